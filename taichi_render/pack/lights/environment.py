"""The environment: its map, and the tables that sample it."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from taichi_render.imaging.color import luminance
from taichi_render.pack.sampling.distributions import cdf
from taichi_render.pack.textures.images import ImagePacker, linear_rgba
from taichi_render.scene import Environment
from taichi_render.scene.values import floats

_MOST_COLUMNS = 1024


def _cell_brightness(brightness: NDArray[Any]) -> NDArray[np.float64]:
    """The mean over each sampling cell of the map as it is interpolated, bottom row first."""
    cells = brightness[::-1].astype(np.float64)
    cells = (np.roll(cells, 1, axis=1) + 6 * cells + np.roll(cells, -1, axis=1)) / 8
    padded = np.pad(cells, ((1, 1), (0, 0)), mode="edge")
    cells = (padded[:-2] + 6 * cells + padded[2:]) / 8
    for axis, most in enumerate((_MOST_COLUMNS // 2, _MOST_COLUMNS)):
        size = cells.shape[axis]
        if size > most:
            starts = np.arange(most) * size // most
            counts = np.expand_dims(np.diff(starts, append=size), 1 - axis)
            cells = np.add.reduceat(cells, starts, axis=axis) / counts
    return cells


def environment_color(environment: Environment) -> NDArray[np.float64]:
    """Its radiance, or the tint of its map."""
    default = float(environment.shows_studio() or environment.image is not None)
    return np.ones(3) * floats(environment.color or default) * environment.intensity


@dataclass(eq=False)
class EnvironmentMap:
    images: NDArray[np.void]
    texels: NDArray[np.int32]
    cdfs: NDArray[np.float32]
    """That of the rows of cells, then each row's."""
    cells: tuple[int, ...] = (0, 0)
    """How many rows and columns."""
    brightness: float = 0.0
    """The mean luminance."""
    shares: NDArray[np.float32] | None = None
    """Of each cell in that."""


def pack_environment_map(pixels: Any, color: NDArray[Any], mip_mapped: bool) -> EnvironmentMap:
    """It is empty if `pixels` is None."""
    images = ImagePacker()
    if pixels is None:
        return EnvironmentMap(images.records(), images.texels.joined(), np.zeros(0, np.float32))
    rgba = np.maximum(linear_rgba(pixels, srgb=pixels.dtype.kind != "f"), 0)
    cells = _cell_brightness(luminance(rgba[..., :3] * color.astype(np.float32)))
    row_areas = -np.diff(np.cos(np.linspace(0, np.pi, len(cells) + 1))) / 2
    brightness = float(cells.mean(axis=1) @ row_areas)
    # BSDF sampling finds even light well, so NEE favours the cells that are brighter than the mean
    # (Karlík et al., "MIS Compensation", 2019). Forward tracing needs every cell to keep some.
    weights = np.maximum(cells - 0.8 * brightness, 0.2 * cells) * row_areas[:, None]
    (images.add_mip_map if mip_mapped else images.add)(rgba, srgb=False)
    shares = (cells * row_areas[:, None]).astype(np.float32)
    return EnvironmentMap(
        images.records(), images.texels.joined(), _cdfs(weights), cells.shape, brightness, shares
    )


def _cdfs(weights: NDArray[Any]) -> NDArray[np.float32]:
    return np.concatenate([cdf(weights.sum(axis=1)), cdf(weights).ravel()], dtype=np.float32)


def map_directions(rows: int, columns: int) -> NDArray[np.float64]:
    """Of the centre of each texel, top row first."""
    latitude = np.pi * (0.5 - (np.arange(rows) + 0.5) / rows)[:, None]
    longitude = 2 * np.pi * ((np.arange(columns) + 0.5) / columns - 0.5)
    level = np.cos(latitude)
    return np.dstack(
        np.broadcast_arrays(level * np.sin(longitude), np.sin(latitude), -level * np.cos(longitude))
    )


def floor_cdfs(sky: EnvironmentMap, up: NDArray[Any]) -> NDArray[np.float32]:
    """As `cdfs`, but by the light that each cell gives a floor. `up` is in the map's own axes."""
    assert sky.shares is not None
    return _cdfs(sky.shares * np.maximum(map_directions(*sky.cells)[::-1] @ up, 0))
