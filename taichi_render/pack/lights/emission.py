"""The tables from which `kernels.lights.emission` chooses where a ray starts."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from taichi_render.imaging.color import luminance
from taichi_render.kernels.layouts import EmitterKind, LampKind
from taichi_render.kernels.lights.emission import Sources
from taichi_render.pack.packing import PackedScene

_MOST_COLUMNS = 4096
_RANDOM_STEPS = 1 << 24


@dataclass
class EmissionTables:
    sources: NDArray[np.void]
    cdfs: NDArray[np.float64]
    is_dark: bool
    """If so, no ray may be drawn from these tables."""


def pack_emission(packed: PackedScene) -> EmissionTables:
    low, high = packed.bounds.astype(np.float64)
    margin = 1e-4 * math.dist(low, high) + 1e-6 * np.abs(packed.bounds).max()
    low, high = low - margin, high + margin
    pmfs = _pmfs(packed, high - low)

    columns = min(len(pmfs), _MOST_COLUMNS)
    grid = np.pad(pmfs, (0, -len(pmfs) % columns)).reshape(-1, columns)
    sources = Sources.from_fields(
        [{"rows": len(grid), "columns": columns, "low": low, "high": high}]
    )
    cdfs = np.concatenate([_exact_cdf(grid.sum(axis=1)), _exact_cdf(grid).ravel()])
    return EmissionTables(sources, cdfs, is_dark=not pmfs.any())


def _pmfs(packed: PackedScene, box: NDArray[np.float64]) -> NDArray[np.float64]:
    """Of each source. Half go by flux, and half evenly to the local lights, suns and environment.

    By flux alone, a sky over a closed room would leave the lamp inside it no rays.
    """
    emitters, lamps = packed.arrays["emitters"], packed.arrays["lamps"]
    faces = np.roll(box, 1) * np.roll(box, 2)
    is_sun = lamps["kind"] == LampKind.DIRECTIONAL

    sides = np.where(emitters["kind"] == EmitterKind.SPHERE, 4, 1) * (1 + emitters["two_sided"])
    local = packed.light_bounds.intensity * np.concatenate([np.pi * sides, _solid_angles(lamps)])
    suns = np.pi * luminance(lamps["color"]) * (np.abs(lamps["direction"]) @ faces) * is_sun
    sky = 2 * np.pi * packed.environment_brightness * faces.sum()

    fluxes = np.zeros((3, len(local) + 1))
    fluxes[0, :-1], fluxes[1, len(emitters) : -1], fluxes[2, -1] = local, suns, sky
    fluxes = fluxes[fluxes.any(axis=1)]
    if not len(fluxes):
        return np.zeros(1)
    evenly = (fluxes / fluxes.sum(axis=1, keepdims=True)).mean(axis=0)
    return np.asarray((evenly + fluxes.sum(axis=0) / fluxes.sum()) / 2)


def _solid_angles(lamps: NDArray[np.void]) -> NDArray[Any]:
    """That each lamp fills, roughly."""
    cutoff, exponent = lamps["cutoff"].astype(np.float64), lamps["exponent"]
    spread = np.minimum(2 * np.sin(cutoff / 2) ** 2, np.where(exponent, 1 / (exponent + 1), 2))
    return 2 * np.pi * np.where(lamps["kind"] == LampKind.SPOT, spread, 2)


def _exact_cdf(weights: NDArray[np.float64]) -> NDArray[np.float64]:
    """Along the last axis, in whole steps of a random number, so that the pmf is exact.

    No weight above zero is rounded away.
    """
    weights = np.where(weights.any(axis=-1, keepdims=True), weights, 1.0)
    sums = np.cumsum(weights, axis=-1)
    reserved = np.cumsum(weights > 0, axis=-1)
    steps = np.rint(sums / sums[..., -1:] * (_RANDOM_STEPS - reserved[..., -1:])) + reserved
    return np.asarray(np.insert(steps, 0, 0, axis=-1) / _RANDOM_STEPS)
