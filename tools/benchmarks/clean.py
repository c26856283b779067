"""The time to a clean picture of `path` and `hybrid`, beside Mitsuba 3. Training and bias count."""

import statistics
from pathlib import Path

import numpy as np

import taichi_render as tr
from benchmarks.common import Options, Runs, chosen, geometric_mean, print_header, print_row, times
from benchmarks.mitsuba_process import SAMPLERS, Mitsuba
from benchmarks.paths import PUBLIC_SCENES, UNGUIDED, best_variant, scene_file
from benchmarks.truth import Truth, unbiased_truth
from taichi_render.scene.overrides import with_overrides

SPP = 256
SCENES = (*PUBLIC_SCENES, "caustics")
_OURS = {
    "unguided": UNGUIDED,
    "path": {},
    "hybrid": {"render.integrator": "hybrid"},
}


def _their_cost(runs: Runs, others: list[Runs]) -> float:
    """Mitsuba is judged by its own other renders, as some of its materials differ from ours."""
    images = [image for each in others for image in each.images]
    truth = Truth(np.mean(images[::2], axis=0), np.mean(images[1::2], axis=0))
    return runs.seconds * statistics.mean(map(truth.error, runs.images))


def _sooner(options: Options, mitsuba: Mitsuba, file: Path) -> tuple[dict[str, float], str]:
    """For each of ours, Mitsuba's error × time over its own; and Mitsuba's best sampler."""
    truth, variant = (
        unbiased_truth(options, file, options.reference_spp),
        best_variant(options, mitsuba, file),
    )
    scenes = {name: with_overrides(tr.load(file), keys) for name, keys in _OURS.items()}
    ours, theirs = ({name: Runs([], []) for name in names} for names in (scenes, SAMPLERS))
    for sampler in SAMPLERS:
        mitsuba.render(file, variant, sampler, SPP, 0)
    for seed in range(1, options.runs + 1):
        for name, scene in scenes.items():
            result = options.render(scene, spp=SPP, seed=seed)
            ours[name].add(result.image, result.stats["seconds"]["render"])
        for number, (sampler, runs) in enumerate(theirs.items()):
            runs.add(
                *mitsuba.render(file, variant, sampler, SPP, (5 * seed + number) * 1_000_003)[:2]
            )
    costs = {
        sampler: _their_cost(runs, [each for each in theirs.values() if each is not runs])
        for sampler, runs in theirs.items()
    }
    best = min(costs, key=costs.__getitem__)
    return {
        name: costs[best] / (runs.seconds * statistics.mean(map(truth.error, runs.images)))
        for name, runs in ours.items()
    }, best


def run(options: Options) -> None:
    print_header("Scene", "path, unguided", "path", "hybrid", "Mitsuba's best sampler")
    mitsuba, found = Mitsuba(options.threads), {}
    for name in chosen(options, SCENES):
        found[name], best = _sooner(options, mitsuba, scene_file(options, name))
        print_row(name, *map(times, found[name].values()), best)
    mitsuba.close()
    if set(PUBLIC_SCENES) <= found.keys():
        means = (geometric_mean(found[name][ours] for name in PUBLIC_SCENES) for ours in _OURS)
        print_row("first five, geometric mean", *means, "")
