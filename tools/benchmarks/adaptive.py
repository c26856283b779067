"""Time to equal error with a noise level, beside even sampling."""

import math
import statistics
from typing import Any

import numpy as np
from numpy.typing import NDArray

import taichi_render as tr
from benchmarks.common import Options, chosen, print_header, print_row, times

_SIZE = {"film.width": 192, "film.height": 144}
_LEVELS = (0.05, 0.02)
_MOST_SPP = 512
_REFERENCE_SPP = 2048
_DARK = 0.01


def still_life() -> tr.Scene:
    """A lit floor is easy. Glass, brushed metal, their shadows and their caustics are hard."""
    return tr.Scene(
        camera=tr.Camera(position=(0, 3.5, 7), look_at=(0, 0.5, 0), fov=35),
        environment=tr.Environment(color=(0.1, 0.12, 0.16)),
        materials={
            "floor": tr.Diffuse(color=0.6),
            "glass": tr.Dielectric(roughness=0.15),
            "gold": tr.Conductor(metal="gold", roughness=0.3),
        },
        lights=[tr.SphereLight(position=(-3, 5, -2), radius=1.6, intensity=12)],
        objects=[
            tr.Rectangle(material="floor", scale=30, rotate=(-90, 0, 0)),
            tr.Sphere(material="glass", center=(-0.7, 0.6, 0.3), radius=0.6),
            tr.Sphere(material="gold", center=(0.7, 0.5, -0.3), radius=0.5),
        ],
    )


def _scene(name: str) -> tr.Scene:
    if name != "still-life":
        return tr.load(name, _SIZE)
    return still_life().replace(
        film=tr.Film(width=_SIZE["film.width"], height=_SIZE["film.height"])
    )


def _measure(
    options: Options, scene: tr.Scene, references: list[NDArray[Any]], **keys: Any
) -> tuple[float, float, list[tr.Result]]:
    """The relative MSE, bias included, and the seconds.

    The product of the differences from two independent references has none of their noise in it.
    """
    results = [options.render(scene, seed=seed, **keys) for seed in range(options.runs)]
    first, second = references
    weights = 1 / (((first + second) / 2) ** 2 + _DARK)
    errors = [np.mean((r.image - first) * (r.image - second) * weights) for r in results]
    seconds = statistics.median(result.stats["seconds"]["render"] for result in results)
    return float(np.mean(errors)), seconds, results


def run(options: Options) -> None:
    print_header(
        "Scene", "--noise", "Mean spp", "Relative MSE", "Brightness", "Seconds",
        "Even spp for that error", "Time beside even",
    )  # fmt: skip
    for name in chosen(options, ("still-life", "cornell-box")):
        scene = _scene(name)
        references = [
            options.render(scene, spp=_REFERENCE_SPP, seed=1000 + n).image for n in (0, 1)
        ]
        counts = [_MOST_SPP >> halvings for halvings in range(6)]
        even = np.log([_measure(options, scene, references, spp=spp)[:2] for spp in counts])
        for level in _LEVELS:
            error, seconds, results = _measure(
                options, scene, references, spp=_MOST_SPP, noise=level
            )
            # An error below all of theirs counts as their lowest, which errs in their favour.
            even_spp, even_seconds = (
                math.exp(np.interp(math.log(error), even[:, 0], values))
                for values in (np.log(counts), even[:, 1])
            )
            brightness = np.mean([result.image for result in results]) / np.mean(references)
            mean_spp = statistics.mean(result.stats["mean_spp"] for result in results)
            print_row(
                name, level, round(mean_spp), error, f"{brightness:.4f}", seconds,
                round(even_spp), times(seconds / even_seconds),
            )  # fmt: skip
