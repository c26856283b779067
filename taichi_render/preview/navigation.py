"""Moving a staged camera about the point that it looks at. Each function gives a new camera.

Drags are in heights of the picture, right and up, and the scene follows the pointer.
"""

import json
import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from taichi_render.scene import Camera, CameraEnd
from taichi_render.scene.transforms import rotation_about, view_axes
from taichi_render.scene.values import floats

_DEGREES_PER_HEIGHT = 180.0
_LEAST_DEGREES_FROM_POLE = 1.0
_SKY = (0.0, 1.0, 0.0)
# Nearer than this share of its coordinates, float32 could not place the camera.
_LEAST_RELATIVE_DISTANCE = 1e-4
_SIZE_RANGE = (1e-9, 1e9)


def orbit(camera: Camera, right: float, up: float) -> Camera:
    """As on a turntable: the horizon stays level, and the camera stops short of the poles."""
    axes, pole = _axes(camera), floats(camera.up)
    # A model's camera has its own tilted `up`. Unless it is rolled, +Y gives the same picture.
    is_tilted = np.count_nonzero(pole) > 1 and not (camera.end and camera.end.up)
    if is_tilted and abs(axes[1, 0]) < 1e-3 and axes[1, 1] > 1e-3:
        pole = floats(_SKY)
    from_pole = math.degrees(math.acos(np.clip(-axes[:, 2] @ pole / np.linalg.norm(pole), -1, 1)))
    least = min(from_pole, _LEAST_DEGREES_FROM_POLE)
    most = max(from_pole, 180 - _LEAST_DEGREES_FROM_POLE)
    tilt = min(max(from_pole + up * _DEGREES_PER_HEIGHT, least), most) - from_pole
    swing = right * _DEGREES_PER_HEIGHT * (1 if camera.mirrored else -1)
    turn = rotation_about(pole, swing) @ rotation_about(axes[:, 0], tilt)
    pivot = floats(camera.look_at)
    moved = _carried(camera, turn, pivot - turn @ pivot)
    return moved.model_copy(update={"look_at": camera.look_at, "up": _triple(pole)})


def pan(camera: Camera, right: float, up: float, aspect: float) -> Camera:
    """What lies as far away as `look_at` stays under the pointer."""
    height = 2 * camera.tan_half_height(aspect) * _distance(camera)
    if camera.projection == "orthographic":
        height = camera.height or height
    across = np.array([-right if camera.mirrored else right, up])
    return _carried(camera, np.eye(3), _axes(camera)[:, :2] @ across * -height)


def zoom(camera: Camera, factor: float) -> Camera:
    """Show what is at `look_at` this many times larger. What was in focus stays so."""
    low, high = _SIZE_RANGE
    if camera.projection == "orthographic" and camera.height is not None:
        return camera.model_copy(update={"height": min(max(camera.height / factor, low), high)})
    distance = _distance(camera)
    low = max(low, _LEAST_RELATIVE_DISTANCE * np.abs(floats(camera.look_at)).max())
    advance = distance - min(max(distance / factor, min(low, distance)), max(high, distance))
    keys: dict[str, Any] = {"look_at": camera.look_at}
    if camera.focus_distance is not None and camera.focus_distance > advance:
        keys["focus_distance"] = float(camera.focus_distance - advance)
    moved = _carried(camera, np.eye(3), _axes(camera)[:, 2] * advance)
    if moved.end and camera.end:
        keys["end"] = moved.end.model_copy(update={"look_at": camera.end.look_at})
    return moved.model_copy(update=keys)


def with_pivot_at(camera: Camera, depth: float) -> Camera:
    """The same picture, with `look_at` this far along the view axis."""
    keys: dict[str, Any] = {
        "look_at": _triple(floats(camera.position) + _axes(camera)[:, 2] * depth)
    }
    if has_lens(camera):
        keys["focus_distance"] = camera.focus_distance or _distance(camera)
    return camera.model_copy(update=keys)


def has_lens(camera: Camera) -> bool:
    return bool(camera.f_stop or camera.aperture_radius)


def as_toml(camera: Camera) -> str:
    """A table to paste into a scene file."""
    return "\n".join(["[camera]", *_assignments(camera, Camera())])


def _assignments(table: Camera | CameraEnd, defaults: Camera | CameraEnd) -> list[str]:
    changed = {key: value for key, value in table if value != getattr(defaults, key)}
    return [f"{key} = {_written(value)}" for key, value in changed.items() if key != "name"]


def _written(value: Any) -> str:
    if isinstance(value, CameraEnd):
        return "{ " + ", ".join(_assignments(value, CameraEnd())) + " }"
    if isinstance(value, tuple):
        # Eight digits of the largest: all that float32 keeps, without the dust of rounding.
        largest = max(map(abs, value)) or 1.0
        digits = 7 - math.floor(math.log10(largest))
        return "[" + ", ".join(_written(round(float(x), digits) + 0.0) for x in value) + "]"
    return f"{value:.8g}" if isinstance(value, float) else json.dumps(value)


def _carried(camera: Camera, turn: NDArray[np.float64], shift: NDArray[np.float64]) -> Camera:
    """A moving camera's whole path goes along."""

    def points(pose: Camera | CameraEnd) -> dict[str, Any]:
        given = {key: getattr(pose, key) for key in ("position", "look_at")}
        return {key: _triple(turn @ point + shift) for key, point in given.items() if point}

    keys = points(camera)
    if camera.end is not None:
        keys["end"] = camera.end.model_copy(update=points(camera.end))
    return camera.model_copy(update=keys)


def _axes(camera: Camera) -> NDArray[np.float64]:
    return view_axes(floats(camera.look_at) - floats(camera.position), camera.up)


def _distance(camera: Camera) -> float:
    return math.dist(floats(camera.position), floats(camera.look_at))


def _triple(vector: NDArray[np.float64]) -> tuple[float, ...]:
    return tuple(vector.tolist())
