"""What a scene leaves out: a camera that frames it, and light to see it by."""

import math

import numpy as np
from numpy.typing import NDArray

from taichi_render.errors import key_error
from taichi_render.scene.camera import Camera, check_view
from taichi_render.scene.extent import box_corners, outline_points
from taichi_render.scene.root import Scene
from taichi_render.scene.transforms import view_axes
from taichi_render.scene.values import floats

_THREE_QUARTER_VIEW = (0.55, 0.45, 1.0)
_FRONT_VIEW = (0.0, 0.0, 1.0)
_MARGIN = 1.1
_FRONT_MARGIN = 1.02


def stage(scene: Scene) -> Scene:
    """The same resolved scene, with its camera placed and `environment.studio` decided."""
    environment = scene.environment
    own_light = holds_own_light(scene)
    if environment.studio is None:
        given = environment.color is not None or environment.image is not None
        is_dark = scene._needs_studio or not own_light
        environment = environment.model_copy(update={"studio": is_dark and not given})
    camera = _framed(scene, from_front=own_light and not environment.studio)
    return scene.model_copy(update={"environment": environment, "camera": camera})


def holds_own_light(scene: Scene) -> bool:
    used = {item.material for item in scene.objects}
    glowing = (material.emits() for name, material in scene.materials.items() if name in used)
    return bool(scene.lights) or any(glowing)


def _framed(scene: Scene, from_front: bool) -> Camera:
    camera, aspect = scene.camera, scene.film.width / scene.film.height
    needs_height = camera.projection == "orthographic" and camera.height is None
    if camera.position and camera.look_at and not needs_height:
        return camera
    points = outline_points(scene)
    if not len(points) or not np.ptp(points, axis=0).any():
        lone_point = points[0] if len(points) else np.zeros(3)
        points = box_corners(lone_point - 1, lone_point + 1)
    center = (points.min(axis=0) + points.max(axis=0)) / 2
    look_at = center if camera.look_at is None else floats(camera.look_at)
    if camera.position is not None:
        position = floats(camera.position)
    else:
        size = np.ptp(points, axis=0).max()
        position = look_at + _view_direction(points, camera, from_front) * size
    try:
        check_view(position, look_at, camera.up)
    except ValueError as error:
        raise key_error((("camera",), f"looking at {look_at.tolist()}: {error}")) from None

    axes = view_axes(look_at - position, camera.up)
    seen = (points - look_at) @ axes
    margin = _FRONT_MARGIN if from_front else _MARGIN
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


def _view_direction(
    points: NDArray[np.float64], camera: Camera, from_front: bool
) -> NDArray[np.float64]:
    """From the scene to the camera. A flat model is never seen edge-on."""
    size = np.ptp(points, axis=0)
    edge_on = size[:2].min() < 1e-3 * size.max()
    along_up = not np.cross(_FRONT_VIEW, floats(camera.up)).any()
    return floats(_FRONT_VIEW if from_front and not (edge_on or along_up) else _THREE_QUARTER_VIEW)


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
