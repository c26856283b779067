"""Paths per second and time to equal error, beside Mitsuba 3 on the same files."""

from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

import taichi_render as tr
from benchmarks import generated
from benchmarks.common import Options, Runs, chosen, geometric_mean, print_header, print_row, times
from benchmarks.mitsuba_process import SAMPLERS, VARIANTS, Mitsuba

PUBLIC_SCENES = ("cornell-box", "veach-mis", "veach-bidir", "staircase2", "staircase")
_GENERATED = {"large-mesh": generated.large_mesh, "many-lights": generated.many_lights}
# staircase2 has a Disney material, which we approximate.
_MEAN_TOLERANCE = defaultdict(lambda: 0.01, {"staircase2": 0.03})
_REGION_TOLERANCE = 0.1


def scene_file(options: Options, name: str) -> Path:
    if name in _GENERATED:
        return _GENERATED[name](options.scratch)
    return options.file(f"bench/{name}.xml") if name in PUBLIC_SCENES else Path(name)


@dataclass
class Comparison:
    ours: Runs
    theirs: dict[tuple[str, str], Runs]
    """By variant and sampler."""
    their_spp: dict[str, int]


def _render_in_turn(options: Options, mitsuba: Mitsuba, path: Path) -> Comparison:
    scene, variants = tr.load(path), VARIANTS.get(options.backend, VARIANTS["cpu"])
    trial = {}
    for variant in variants:
        mitsuba.render(path, variant, "independent", options.spp, 0)  # compiles
        trial[variant] = mitsuba.render(path, variant, "independent", options.spp, 0)[1]
    variant = min(trial, key=trial.__getitem__)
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
    return comparison


def _regions(image: NDArray[Any]) -> NDArray[Any]:
    bands = np.array_split(image, 4)
    return np.array([region.mean() for band in bands for region in np.array_split(band, 4, axis=1)])


def run(options: Options) -> None:
    print_header(
        "Scene",
        "Mpaths/s",
        "Mitsuba's",
        "Ratio",
        "Time to equal error",
        "Mitsuba's best",
        "Mean off by",
    )
    mitsuba, speeds, gains, disagreeing = Mitsuba(options.threads), {}, {}, []
    for name in chosen(options, [*PUBLIC_SCENES, *_GENERATED]):
        comparison = _render_in_turn(options, mitsuba, scene_file(options, name))
        ours, theirs = comparison.ours, comparison.theirs
        truth = np.mean([runs.mean_image() for runs in theirs.values()], axis=0)
        pixels = truth[..., 0].size / 1e6
        speed = pixels * options.spp / ours.seconds
        their_speed = max(
            pixels * comparison.their_spp[s] / r.seconds for (_, s), r in theirs.items()
        )
        # Neither renderer's own noise may sit in the divisor alone.
        divisor = (truth + ours.mean_image()) / 2
        costs = {key: runs.seconds * runs.noise(divisor) for key, runs in theirs.items()}
        best = min(costs, key=costs.__getitem__)
        speeds[name], gains[name] = (
            speed / their_speed,
            costs[best] / (ours.seconds * ours.noise(divisor)),
        )

        offset = ours.mean_image().mean() / truth.mean() - 1
        regions = _regions(ours.mean_image()), _regions(truth)
        agree = np.allclose(*regions, rtol=_REGION_TOLERANCE, atol=0.01 * truth.mean())
        if abs(offset) > _MEAN_TOLERANCE[name] or not agree:
            disagreeing.append(name)
        sooner = f"{times(gains[name])} sooner"
        print_row(
            name, speed, their_speed, times(speeds[name]), sooner, ", ".join(best), f"{offset:+.2%}"
        )
    mitsuba.close()
    if set(PUBLIC_SCENES) <= speeds.keys():
        speed_mean, gain_mean = (
            geometric_mean(r[n] for n in PUBLIC_SCENES) for r in (speeds, gains)
        )
        print_row(
            "geometric mean of the first five", "", "", speed_mean, f"{gain_mean} sooner", "", ""
        )
    if disagreeing:
        raise SystemExit(
            f"the pictures disagree for {', '.join(disagreeing)}; their ratios mean nothing"
        )
