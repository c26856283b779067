"""Joining checkpoints of one scene."""

from collections.abc import Sequence
from pathlib import Path

from taichi_render.errors import SceneError, warn
from taichi_render.runtime.checkpoints.fingerprint import differences
from taichi_render.runtime.checkpoints.format import Checkpoint, read_checkpoint
from taichi_render.runtime.film.ledger import Ledger, united
from taichi_render.runtime.result import Result


def merge_checkpoints(paths: Sequence[Path]) -> Checkpoint:
    """Sums and counts are added, so every sample weighs the same. The first says how it is shown.

    The files are read one at a time, so any number of them fit in memory.
    """
    merged = read_checkpoint(paths[0])
    ledgers = {paths[0]: merged.ledger}
    for path in paths[1:]:
        part = read_checkpoint(path)
        differing = differences(merged.fingerprint, part.fingerprint)
        if differing or part.sums.counts.shape != merged.sums.counts.shape:
            raise SceneError(
                f"{paths[0]} and {path} are of two scenes, which differ in {differing or 'size'}"
            )
        for earlier, ledger in ledgers.items():
            if shared := ledger.shared_with(part.ledger):
                raise SceneError(
                    f"{earlier} and {path} both hold samples {shared.first} to {shared.stop - 1} "
                    f"of seed {shared.seed}; render each part with its own --seed or --first-sample"
                )
        ledgers[path] = part.ledger
        joined = Ledger(united(merged.ledger.ranges + part.ledger.ranges))
        sums = merged.sums.plus(part.sums)
        merged = Checkpoint(merged.fingerprint, sums, joined, None, merged.display)
    return merged


def picture_of(checkpoint: Checkpoint, tonemap: str | None, exposure: float | None) -> Result:
    """By default it is shown as its scene was."""
    sums, display = checkpoint.sums, checkpoint.display
    if display.has_layers:
        warn(
            "the scene's layers are left out; to have them, merge into an .npz, "
            "and render the scene with that as its --checkpoint"
        )
    sums.warn_of_discarded()
    spp, seeds = int(sums.counts.max()), sorted({each.seed for each in checkpoint.ledger.ranges})
    return Result(
        *sums.picture(display.transparent),
        spp,
        stats={},
        tonemap=tonemap or display.tonemap,
        exposure=display.exposure if exposure is None else exposure,
        _metadata=display.metadata | {"spp": str(spp), "seed": ",".join(map(str, seeds))},
    )
