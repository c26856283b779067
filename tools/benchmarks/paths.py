"""Paths per second and time to equal error, beside Mitsuba 3 on the same files."""

import sys
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

import taichi_render as tr
from benchmarks import generated
from benchmarks.common import Options, Runs, chosen, geometric_mean, print_header, print_row, times
from benchmarks.cycles import render_with_cycles
from benchmarks.mitsuba_process import SAMPLERS, VARIANTS, Mitsuba

PUBLIC_SCENES = ("cornell-box", "veach-mis", "veach-bidir", "staircase2", "staircase")
UNGUIDED = {"render.guiding": False}
"""So that a sample is one path."""
_GENERATED = {"large-mesh": generated.large_mesh, "many-lights": generated.many_lights}
# staircase2 has a Disney material, which we approximate.
_TOLERANCE = defaultdict(lambda: 0.01, {"staircase2": 0.03})


def scene_file(options: Options, name: str) -> Path:
    if name in _GENERATED:
        return _GENERATED[name](options.scratch)
    return Path(name) if Path(name).suffix else options.file(f"bench/{name}.xml")


@dataclass
class Comparison:
    ours: Runs
    theirs: dict[tuple[str, str], Runs]
    """By variant and sampler."""
    their_spp: dict[str, int]


def best_variant(options: Options, mitsuba: Mitsuba, path: Path) -> str:
    trial = {}
    for variant in VARIANTS.get(options.backend, VARIANTS["cpu"]):
        # The first render compiles; for choosing a variant a quarter of the samples will do.
        seconds = [
            mitsuba.render(path, variant, "independent", options.spp // 4, 0)[1] for _ in "12"
        ]
        trial[variant] = seconds[-1]
    return min(trial, key=trial.__getitem__)


def _render_in_turn(options: Options, mitsuba: Mitsuba, path: Path) -> Comparison:
    scene, variant = tr.load(path, UNGUIDED), best_variant(options, mitsuba, path)
    for sampler in SAMPLERS:
        mitsuba.render(path, variant, sampler, options.spp, 0)

    comparison = Comparison(Runs([], []), {(variant, s): Runs([], []) for s in SAMPLERS}, {})
    for seed in range(1, options.runs + 1):
        result = options.render(scene, spp=options.spp, seed=seed)
        comparison.ours.add(result.image, result.stats["seconds"]["render"])
        for (_, sampler), runs in comparison.theirs.items():
            # Far apart: with some samplers, neighbouring seeds give related pictures.
            image, seconds, spp = mitsuba.render(
                path, variant, sampler, options.spp, seed * 1_000_003
            )
            runs.add(image, seconds)
            comparison.their_spp[sampler] = spp
    # In media, some of its samplers give NaN or a picture far from its own independent one's.
    plain = comparison.theirs[variant, "independent"].mean_image().mean()
    for sampler in SAMPLERS:
        if not abs(comparison.theirs[variant, sampler].mean_image().mean() / plain - 1) < 0.1:
            print(f"{path.stem}: Mitsuba's {sampler} sampler fails here", file=sys.stderr)
            del comparison.theirs[variant, sampler]
    return comparison


def _regions(image: NDArray[Any]) -> NDArray[Any]:
    """The means of 4 × 4 parts, and last that of the whole."""
    parts = [part for band in np.array_split(image, 4) for part in np.array_split(band, 4, axis=1)]
    return np.array([part.mean() for part in (*parts, image)])


def _agree(name: str, ours: list[NDArray[Any]], theirs: list[NDArray[Any]]) -> bool:
    """Within the scene's tolerance, twice that for a part, and four standard errors."""
    a, b = (np.array([_regions(image) for image in images]) for images in (ours, theirs))
    noise = np.sqrt(np.var(np.concatenate([a, b]), axis=0, ddof=1) * (1 / len(a) + 1 / len(b)))
    tolerance = _TOLERANCE[name] * np.append(np.full(16, 2), 1) * b.mean(axis=0)
    return bool((np.abs(a.mean(axis=0) - b.mean(axis=0)) <= tolerance + 4 * noise).all())


@dataclass
class Figures:
    speed: float
    """Million paths a second."""
    their_speed: float
    sooner: float
    """Their time to an equal error over ours."""
    their_best: str
    offset: float
    """Of our picture's mean from theirs."""


def _figures(options: Options, comparison: Comparison) -> Figures:
    ours, theirs = comparison.ours, comparison.theirs
    truth = np.mean([runs.mean_image() for runs in theirs.values()], axis=0)
    pixels = truth[..., 0].size / 1e6
    speeds = [pixels * comparison.their_spp[s] / runs.seconds for (_, s), runs in theirs.items()]
    # Each renderer's fireflies must count in the divisor as much as the other's.
    costs = {}
    for key, runs in theirs.items():
        divisor = (runs.mean_image() + ours.mean_image()) / 2
        costs[key] = runs.seconds * runs.noise(divisor) / (ours.seconds * ours.noise(divisor))
    best = min(costs, key=costs.__getitem__)
    offset = float(ours.mean_image().mean() / truth.mean() - 1)
    speed = pixels * options.spp / ours.seconds
    return Figures(speed, max(speeds), costs[best], ", ".join(best), offset)


def _beside_cycles(options: Options, name: str, path: Path, ours: Runs) -> str:
    runs = render_with_cycles(options, tr.load(path))
    if runs is None:
        return ""
    if not _agree(name, ours.images, runs.images):
        return f"differs by {runs.mean_image().mean() / ours.mean_image().mean() - 1:+.1%}"
    return times(runs.seconds / ours.seconds)


def run(options: Options) -> None:
    titles = ["Scene", "Mpaths/s", "Mitsuba's", "Ratio", "Equal error, sooner by", "Mitsuba's best"]
    print_header(*titles, "Mean off by", *["Ratio to Cycles"] * bool(options.cycles))
    mitsuba, found, disagreeing = Mitsuba(options.threads), {}, []
    for name in chosen(options, [*PUBLIC_SCENES, *_GENERATED]):
        path = scene_file(options, name)
        comparison = _render_in_turn(options, mitsuba, path)
        their_images = [image for runs in comparison.theirs.values() for image in runs.images]
        if not _agree(name, comparison.ours.images, their_images):
            disagreeing.append(name)
        found[name] = f = _figures(options, comparison)
        cells = [f.speed, f.their_speed, times(f.speed / f.their_speed), times(f.sooner)]
        cells += [f.their_best, f"{f.offset:+.2%}"]
        if options.cycles:
            cells.append(_beside_cycles(options, name, path, comparison.ours))
        print_row(Path(name).stem, *cells)
    mitsuba.close()
    if set(PUBLIC_SCENES) <= found.keys():
        public = [found[name] for name in PUBLIC_SCENES]
        ratio = geometric_mean(f.speed / f.their_speed for f in public)
        print_row(
            "first five, geometric mean", "", "", ratio, geometric_mean(f.sooner for f in public)
        )
    if disagreeing:
        raise SystemExit(f"the pictures of {', '.join(disagreeing)} disagree: ignore those ratios")
