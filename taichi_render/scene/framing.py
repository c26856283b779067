"""A camera that shows given points."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from taichi_render.errors import key_error
from taichi_render.rows import bounds_of
from taichi_render.scene.camera import Camera, check_view
from taichi_render.scene.extent import box_corners
from taichi_render.scene.root import Scene
from taichi_render.scene.transforms import view_axes
from taichi_render.scene.values import floats

Points = NDArray[np.float64]

_THREE_QUARTER_VIEW = (0.55, 0.45, 1.0)
_FRONT_VIEW = (0.0, 0.0, 1.0)
_PRODUCT_FOV = 30.0


class View(NamedTuple):
    direction: Points
    """From the scene to the camera, in the set's own axes."""
    margin: float


def _towards(azimuth: float, elevation: float) -> Points:
    across, up = math.radians(azimuth), math.radians(min(max(elevation, -89.99), 89.99))
    return floats([math.sin(across) * math.cos(up), math.sin(up), math.cos(across) * math.cos(up)])


def _plain_view(size: Points, along_up: bool, from_front: bool) -> View:
    """A flat model is never seen edge-on."""
    edge_on = size[:2].min() < 1e-3 * size.max()
    direction = _FRONT_VIEW if from_front and not (edge_on or along_up) else _THREE_QUARTER_VIEW
    return View(floats(direction), 1.02 if from_front else 1.1)


def _product_view(size: Points) -> View:
    """The thinner a model is along an axis, the more nearly it is seen along that."""
    width, height, depth = size / size.max()
    azimuth = np.interp(math.atan2(depth, width), np.radians([3, 30, 60, 87]), [8, 32, 42, 70])
    elevation = np.interp(height, [0.02, 0.3, 1], [50, 24, 17])
    if min(width, depth) < 0.15 * height:
        elevation = 9
    return View(_towards(float(azimuth), float(elevation)), 1.17)


def _view(scene: Scene, camera: Camera, points: Points, from_front: bool) -> View:
    axes = scene.stage.world_from_set()
    size = np.abs(np.ptp(bounds_of(points), axis=0) @ axes)
    view = _plain_view(size, not np.cross(axes[:, 2], floats(camera.up)).any(), from_front)
    if scene.stage.look == "product" and not from_front:
        view = _product_view(size)
    if camera.azimuth is None and camera.elevation is None:
        return view
    x, y, z = view.direction
    azimuth, elevation = np.degrees([math.atan2(x, z), math.atan2(y, math.hypot(x, z))])
    azimuth = azimuth if camera.azimuth is None else camera.azimuth
    elevation = elevation if camera.elevation is None else camera.elevation
    return View(_towards(azimuth, elevation), view.margin)


def has_file_camera(scene: Scene) -> bool:
    return scene.camera.look_at is not None and scene.camera.look_at == scene._file.look_at


def open_camera(scene: Scene) -> Camera:
    """The scene's, without the keys that framing is to choose."""
    camera, keys = scene.camera, dict[str, Any]()
    is_aimed = camera.azimuth is not None or camera.elevation is not None
    if has_file_camera(scene) and (is_aimed or camera.frame is not None):
        keys = dict.fromkeys(("position", "look_at", "far", "height", "focus_distance"))
        keys |= {"near": 0.0, "up": scene.stage.up_vector()}
    else:
        keys = dict.fromkeys(["position"] * is_aimed + ["look_at"] * (camera.frame is not None))
    if "up" not in camera.model_fields_set and scene.stage.up == "z":
        keys["up"] = scene.stage.up_vector()
    has_lens = camera.fov or camera.focal_length or camera.projection == "orthographic"
    if scene.stage.look == "product" and camera.position is None and not has_lens:
        keys["fov"] = _PRODUCT_FOV
    return camera.model_copy(update=keys)


def open_keys(camera: Camera) -> list[str]:
    keys = ["position", "look_at", *(["height"] * (camera.projection == "orthographic"))]
    return [key for key in keys if getattr(camera, key) is None]


def framed(scene: Scene, camera: Camera, points: Points, from_front: bool) -> Camera:
    """`camera`, with its `open_keys` chosen."""
    aspect, needs_height = scene.aspect(), "height" in open_keys(camera)
    points = np.asfortranarray(points)  # NumPy is then quick over its columns
    if not len(points) or not np.ptp(points, axis=0).any():
        lone_point = points[0] if len(points) else np.zeros(3)
        points = box_corners(lone_point - 1, lone_point + 1)
    center = (points.min(axis=0) + points.max(axis=0)) / 2
    direction, margin = _view(scene, camera, points, from_front)
    look_at = center if camera.look_at is None else floats(camera.look_at)
    if camera.position is not None:
        position = floats(camera.position)
    else:
        size = np.ptp(points, axis=0).max()
        position = look_at + scene.stage.world_from_set() @ direction * size
    try:
        check_view(position, look_at, camera.up)
    except ValueError as error:
        raise key_error((("camera",), f"looking at {look_at.tolist()}: {error}")) from None

    axes = view_axes(look_at - position, camera.up)
    seen = (axes.T @ (points - look_at).T).T
    if camera.position is None:
        slopes = camera.tan_half_height(aspect) * np.array([aspect, 1]) / margin
        shift, distance = _fit(seen, slopes, may_shift=camera.look_at is None)
        if camera.projection == "orthographic" and camera.look_at is None:
            shift = (seen[:, :2].min(axis=0) + seen[:, :2].max(axis=0)) / 2
        seen[:, :2] -= shift
        look_at = look_at + axes[:, :2] @ shift
        position = look_at - axes[:, 2] * distance
    update: dict[str, object] = {"position": tuple(position), "look_at": tuple(look_at)}
    if needs_height:
        half_sizes = np.abs(seen[:, :2]).max(axis=0) / (aspect, 1)
        update["height"] = 2 * margin * float(half_sizes.max()) or 1.0
    return camera.model_copy(update=update)


def _fit(
    seen: NDArray[np.float64], slopes: NDArray[np.float64], may_shift: bool
) -> tuple[NDArray[np.float64], float]:
    """The sideways shift and the distance of the nearest camera whose view holds every point."""
    allowed = seen[:, 2:] * slopes
    above, below = (seen[:, :2] - allowed).max(axis=0), (-seen[:, :2] - allowed).max(axis=0)
    shift = (above - below) / 2 if may_shift else np.zeros(2)
    distance = float((np.maximum(above - shift, below + shift) / slopes).max())
    clearance = 0.05 * math.hypot(*np.ptp(seen, axis=0))
    return shift, max(distance, clearance - float(seen[:, 2].min()), clearance)
