"""The error of photon mapping beside that of path tracing, after the same time.

The error counts blur and missing light as well as noise, so it needs the true picture. That of
veach-bidir is Mitsuba's. No path tracer can render the caustics scene, so there it is a much longer
photon render with another seed and a smaller radius.
"""

import statistics
from typing import Any

import numpy as np
from numpy.typing import NDArray

import taichi_render as tr
from benchmarks.common import Options, print_header, print_row, relative_mse, times
from taichi_render.imaging.pictures import read_picture
from taichi_render.scene.overrides import with_overrides

_SECONDS = 2.0
_TRUTH_SECONDS = 60.0
_CAUSTICS = {"film.width": 192, "film.height": 132}
_TRUTH_RADIUS = 0.015
_OUTLIERS = 0.005
"""The share of the pixels that the second figure leaves out: fireflies, the reference's too."""


def _without_outliers(image: NDArray[Any], truth: NDArray[Any]) -> float:
    misses = np.abs(image - truth).sum(axis=-1) / (truth.sum(axis=-1) + truth.mean())
    kept = misses <= np.quantile(misses, 1 - _OUTLIERS)
    return relative_mse(image[kept], truth[kept])


def _errors(options: Options, scene: tr.Scene, integrator: str, truth: NDArray[Any]) -> list[float]:
    scene = with_overrides(scene, {"render.integrator": integrator})
    images = [
        options.render(scene, time=_SECONDS, seed=1 + run).image for run in range(options.runs)
    ]
    measures = (relative_mse, _without_outliers)
    return [statistics.median(measure(image, truth) for image in images) for measure in measures]


def _compare(options: Options, name: str, scene: tr.Scene, truth: NDArray[Any]) -> None:
    path, photon = (_errors(options, scene, integrator, truth) for integrator in ("path", "photon"))
    for pixels, of_path, of_photon in zip(
        ("all", f"best {1 - _OUTLIERS:.1%}"), path, photon, strict=True
    ):
        print_row(name, pixels, of_path, of_photon, f"{times(of_path / of_photon)} less")


def run(options: Options) -> None:
    print_header("Scene", "Pixels", f"Relative MSE of path in {_SECONDS:g} s", "Of photon", "Ratio")
    caustics = with_overrides(tr.load("caustics"), _CAUSTICS)
    sharper = with_overrides(caustics, {"render.photon_radius": _TRUTH_RADIUS})
    _compare(options, "caustics", caustics, options.render(sharper, time=_TRUTH_SECONDS).image)

    converged = options.file("bench/veach-bidir.exr")
    truth = read_picture(converged, converged.name).linear()[..., :3]
    _compare(options, "veach-bidir", tr.load(options.file("bench/veach-bidir.xml")), truth)
