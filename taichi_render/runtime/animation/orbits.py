"""The geometry of a turntable."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from taichi_render.scene import Camera, CameraEnd, Environment
from taichi_render.scene.transforms import euler_rotation, rotation_about, view_axes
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


def orbited(camera: Camera, degrees: float) -> Camera:
    """About the line through `look_at` along `up`, anticlockwise from above."""
    turn, center = rotation_about(camera.up, degrees), floats(camera.look_at)

    def turned(pose: Camera) -> dict[str, Any]:
        return {
            "position": tuple(center + turn @ (floats(pose.position) - center)),
            "look_at": tuple(center + turn @ (floats(pose.look_at) - center)),
            "up": tuple(turn @ floats(pose.up)),
        }

    end = camera.end and CameraEnd(**turned(camera.at_end()))
    return camera.model_copy(update=turned(camera) | {"end": end})


def turned_environment(environment: Environment, axis: object, degrees: float) -> Environment:
    whole = rotation_about(axis, degrees) @ environment.world_from_environment()
    # With the turn about x taken out first, the other two are well defined at any angle.
    about_x = math.degrees(math.atan2(whole[2, 1], whole[2, 2]))
    rest = whole @ euler_rotation((-about_x, 0, 0))
    about_y, about_z = np.degrees(np.arctan2((-rest[2, 0], -rest[0, 1]), (rest[2, 2], rest[1, 1])))
    return environment.model_copy(update={"rotation": (about_x, float(about_y), float(about_z))})
