"""The studio of each `stage.look`: soft boxes before a backdrop. The camera is towards +z."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from taichi_render.pack.lights.environment import map_directions
from taichi_render.rows import unit_rows
from taichi_render.scene.transforms import view_axes
from taichi_render.scene.values import floats

Values = NDArray[np.float64]


class SoftBox(NamedTuple):
    direction: tuple[float, float, float]
    radius: float
    """In degrees, of a disk of its size."""
    radiance: float
    aspect: float | None = None
    """Its height over its width, unless it is round."""

    def coverage(self, directions: Values) -> Values:
        """With an edge 4° wide."""
        toward = unit_rows(floats(self.direction))
        angle = np.degrees(np.arccos(np.clip(directions @ toward, -1, 1)))
        if self.aspect is not None:
            right, up = np.moveaxis(
                unit_rows(directions @ view_axes(toward, (0, 1, 0))[:, :2]), -1, 0
            )
            squareness = ((right * self.aspect**0.5) ** 6 + (up / self.aspect**0.5) ** 6) ** (1 / 6)
            angle = angle * squareness * 1.11  # which keeps its area
        return np.asarray(np.clip((self.radius - angle) / 4 + 0.5, 0, 1))


class Studio(NamedTuple):
    boxes: tuple[SoftBox, ...]
    backdrop_axis: Values
    backdrop: Callable[[Values], Values]
    """Its radiance, by the cosine of a direction's angle to that axis."""
    rows: int


def _ramp(cosine: Values, start: float, slope: float, low: float, rise: float) -> Values:
    height = np.clip(start + slope * cosine, 0, 1)
    return np.asarray(low + rise * height * height * (3 - 2 * height))


STUDIOS = {
    # Dark where the camera looks, so that a grey model stands out. Key, fill and rim lights.
    "plain": Studio(
        (
            SoftBox((-0.45, 0.75, 0.6), 20.0, 5.2),
            SoftBox((0.95, 0.3, 0.35), 26.0, 0.8),
            SoftBox((0.2, 0.8, -0.6), 16.0, 2.0),
        ),
        np.array([0.0, 0.912, 0.410]),
        lambda cosine: _ramp(cosine, 0.4, 0.73, 0.05, 0.38),
        128,
    ),
    # Bright where the camera looks and dark behind it, which gives metal and glass their edges.
    # What faces the camera or the key light shows about its own colour.
    "product": Studio(
        (
            SoftBox((-0.66, 0.62, 0.56), 17.0, 8.5, 1.0),
            SoftBox((0.85, 0.15, 0.6), 12.0, 2.6, 3.5),
            SoftBox((0.15, 1.0, -0.2), 19.0, 2.2, 0.45),
            SoftBox((-0.1, 0.05, 1.0), 24.0, 0.8, 0.6),
        ),
        unit_rows(np.array([0.0, -0.47, -0.88])),
        lambda cosine: _ramp(cosine, 0.2, 1.45, 0.14, 0.72),
        256,
    ),
}


@functools.cache
def studio_map(look: str) -> NDArray[np.float32]:
    studio = STUDIOS[look]
    directions = map_directions(studio.rows, 2 * studio.rows)
    radiance = studio.backdrop(directions @ studio.backdrop_axis)
    for box in studio.boxes:
        radiance = radiance + box.radiance * box.coverage(directions)
    return np.repeat(radiance[..., None], 3, axis=2).astype(np.float32)
