"""The geometry of a turntable."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from taichi_render.scene import Camera, CameraEnd
from taichi_render.scene.transforms import rotation_about, view_axes
from taichi_render.scene.values import floats

Points = NDArray[np.float64]

_SLICES, _SPOKES = 16, 64


def swept(points: Points, center: Points, up: Points) -> Points:
    """Rings round the axis, whose hull holds the points however they are turned about it."""
    across = np.eye(3)[np.argmin(np.abs(up))]
    axes = view_axes(up, across)
    local = (points - center) @ axes
    edges = np.linspace(local[:, 2].min(), local[:, 2].max(), _SLICES + 1)
    slices = np.searchsorted(edges[1:-1], local[:, 2])
    radii = np.zeros(_SLICES + 1)
    for edge in (slices, slices + 1):
        np.maximum.at(radii, edge, np.hypot(local[:, 0], local[:, 1]))
    angles = np.linspace(0, 2 * math.pi, _SPOKES, endpoint=False)[:, None]
    rings = np.broadcast_arrays(radii * np.cos(angles), radii * np.sin(angles), edges)
    return floats(np.stack(rings, axis=-1).reshape(-1, 3) @ axes.T + center)


def orbited(camera: Camera, center: Points, axis: Points, degrees: float) -> Camera:
    """Anticlockwise from above."""
    turn = rotation_about(axis, degrees)

    def turned(pose: Camera) -> dict[str, Any]:
        return {
            "position": tuple(center + turn @ (floats(pose.position) - center)),
            "look_at": tuple(center + turn @ (floats(pose.look_at) - center)),
            "up": tuple(turn @ floats(pose.up)),
        }

    end = camera.end and CameraEnd(**turned(camera.at_end()))
    return camera.model_copy(update=turned(camera) | {"end": end})
