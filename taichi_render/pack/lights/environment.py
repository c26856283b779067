"""The environment: its map, and the tables that sample it."""

import functools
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
# Soft boxes: the direction to each, its angular radius in degrees, and its radiance.
STUDIO_LAMPS = (
    ((-0.45, 0.75, 0.6), 20.0, 5.2),
    ((0.95, 0.3, 0.35), 26.0, 0.8),
    ((0.2, 0.8, -0.6), 16.0, 2.0),
)
# Away from where the camera looks, so that a grey model stands out against the dark side.
BACKDROP_AXIS = np.array([0.0, 0.912, 0.410])


def backdrop_radiance(cosine: NDArray[np.float64]) -> NDArray[np.float64]:
    """By the cosine of a direction's angle to `BACKDROP_AXIS`."""
    height = np.clip(0.4 + 0.73 * cosine, 0, 1)
    return 0.05 + 0.38 * height * height * (3 - 2 * height)


@functools.cache
def studio_map() -> NDArray[np.float32]:
    """A grey backdrop, lighter above, with a key light, a fill light and a rim light."""
    latitude = np.pi * (0.5 - (np.arange(128) + 0.5) / 128)[:, None]
    longitude = 2 * np.pi * ((np.arange(256) + 0.5) / 256 - 0.5)
    level = np.cos(latitude)
    directions = np.dstack(
        np.broadcast_arrays(level * np.sin(longitude), np.sin(latitude), -level * np.cos(longitude))
    )
    radiance = backdrop_radiance(directions @ BACKDROP_AXIS)
    for direction, radius, brightness in STUDIO_LAMPS:
        toward = floats(direction) / np.linalg.norm(direction)
        angle = np.degrees(np.arccos(np.clip(directions @ toward, -1, 1)))
        radiance = radiance + brightness * np.clip((radius - angle) / 4 + 0.5, 0, 1)
    return np.repeat(radiance[..., None], 3, axis=2).astype(np.float32)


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
    cdfs = np.concatenate([cdf(weights.sum(axis=1)), cdf(weights).ravel()], dtype=np.float32)
    return EnvironmentMap(images.records(), images.texels.joined(), cdfs, cells.shape, brightness)
