"""Grids in 16 bits, and their majorants; see `kernels.media.grid`."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from taichi_render.kernels.media.grid import LEVELS
from taichi_render.pack.pool import Pool
from taichi_render.rows import in_parts
from taichi_render.scene import Medium

_CELLS_ACROSS = 32
"""Of majorants, at most. More would cost as much to step through as they save."""
_ONE = np.ones((1, 1, 1), np.float32)


@dataclass(eq=False)
class Grids:
    words: NDArray[np.int32]
    keys: list[dict[str, Any]]
    """For each pair of grids, its fields of `Volume`, with places counted from `words`."""
    peaks: list[float]
    """The density that is stored as 1."""
    density_channels: int
    albedo_channels: int


def grids_of(medium: Medium) -> tuple[Any, ...]:
    """Of a resolved medium: its density and its albedo, or nothing if it is homogeneous."""
    if medium.density is None and medium.albedo is None:
        return ()
    return medium.density, medium.albedo


def _channels(grids: list[Any]) -> int:
    return max((math.prod(grid.shape[3:]) for grid in grids if grid is not None), default=0)


def _levels(grid: NDArray[Any], peak: float, channels: int) -> NDArray[np.uint16]:
    """With room for an even number of them."""
    count = math.prod(grid.shape[:3]) * channels
    levels = np.zeros(count + count % 2, np.uint16)
    own = levels[:count].reshape(*grid.shape[:3], channels)
    for part in in_parts(len(grid), max((1 << 17) * len(grid) // grid.size, 1)):
        roots = np.sqrt(np.divide(grid[part], peak or 1, dtype=np.float32))
        own[part] = (roots * LEVELS + 0.5).reshape(*roots.shape[:3], -1)
    return levels


def _block_maxima(levels: NDArray[np.uint16], blocks: list[int]) -> NDArray[np.uint16]:
    """Each with the voxels around it, which interpolation reaches."""
    for axis, block in enumerate(blocks):
        rows = np.moveaxis(levels, axis, 0)
        starts = range(0, len(rows), block)
        levels = np.stack(
            [rows[max(i - 1, 0) : i + block + 1].max(axis=0) for i in starts], axis=axis
        )
    return np.asarray(levels.max(axis=3))


def pack_grids(pairs: list[tuple[Any, ...]]) -> Grids:
    """All densities get the same channels, and all albedos, so that a kernel need not ask."""
    density_channels = max(_channels([density for density, _ in pairs]), bool(pairs))
    albedo_channels = _channels([albedo for _, albedo in pairs])
    pool, all_keys, peaks = Pool("grids", np.int32), [], []
    for density, albedo in ([_ONE if grid is None else grid for grid in pair] for pair in pairs):
        peaks.append(float(density.max()))
        levels, size = _levels(density, peaks[-1], density_channels), density.shape[:3]
        blocks = [max(math.ceil(side / _CELLS_ACROSS), min(side, 2)) for side in size]
        maxima = _block_maxima(
            levels[: math.prod(size) * density_channels].reshape(*size, -1), blocks
        )
        keys = {
            "density": pool.add(levels.view(np.int32)),
            "density_size": size,
            "majorants": pool.add(np.pad(maxima.ravel(), (0, maxima.size % 2)).view(np.int32)),
            "majorant_size": maxima.shape,
            "cells_across": np.divide(size, blocks),
            "albedo": pool.add(_levels(albedo, 1, albedo_channels).view(np.int32)),
            "albedo_size": albedo.shape[:3],
        }
        all_keys.append(keys)
    return Grids(pool.joined(), all_keys, peaks, int(density_channels), albedo_channels)
