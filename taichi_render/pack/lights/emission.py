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
from taichi_render.pack.sampling.distributions import exact_cdf

_MOST_COLUMNS = 4096


@dataclass
class EmissionTables:
    sources: NDArray[np.void]
    cdfs: NDArray[np.float64]
    count: int
    """Of the sources that shine. If none does, no ray may be drawn from these tables."""


def pack_emission(packed: PackedScene, target: NDArray[Any] | None = None) -> EmissionTables:
    """Distant lights are aimed at the `target` box, by default the whole scene's."""
    low, high = np.asarray(packed.bounds if target is None else target, np.float64)
    clearance = 0.0 if target is None else 1.001 * math.dist(*packed.bounds)
    margin = 1e-4 * math.dist(low, high) + 1e-6 * np.abs(packed.bounds).max()
    low, high = low - margin, high + margin
    pmfs = _pmfs(packed, high - low)

    columns = min(len(pmfs), _MOST_COLUMNS)
    grid = np.pad(pmfs, (0, -len(pmfs) % columns)).reshape(-1, columns)
    sources = Sources.from_fields(
        [{"rows": len(grid), "columns": columns, "low": low, "high": high, "clearance": clearance}]
    )
    cdfs = np.concatenate([exact_cdf(grid.sum(axis=1)), exact_cdf(grid).ravel()])
    return EmissionTables(sources, cdfs, int(np.count_nonzero(pmfs)))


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
