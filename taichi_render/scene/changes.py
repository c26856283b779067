"""How one prepared scene differs from the one before it."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from taichi_render.scene import Camera, Film, Scene
from taichi_render.scene.base import Table

View = dict[str, Any]

_RENDER_KEYS_OF_VIEW = ("spp", "seed", "scene_time")
_CAMERA, _FILM = Camera.model_construct(), Film.model_construct()


def same(a: Any, b: Any) -> bool:
    """`==`, for tables and containers that hold arrays."""
    if a is b:
        return True
    if isinstance(a, np.ndarray) or isinstance(b, np.ndarray):
        return _same_arrays(np.asarray(a), np.asarray(b))
    if isinstance(a, Table) and isinstance(b, Table):
        return same(a.__dict__, b.__dict__) and same(a.private(), b.private())
    if isinstance(a, dict) and isinstance(b, dict):
        return a.keys() == b.keys() and all(same(a[key], b[key]) for key in a)
    if isinstance(a, list | tuple) and isinstance(b, list | tuple):
        return len(a) == len(b) and all(map(same, a, b))
    return bool(a == b)


def _same_arrays(a: NDArray[Any], b: NDArray[Any]) -> bool:
    if a.dtype != b.dtype or a.shape != b.shape:
        return False
    # Large ones that differ nearly always do so in a sample.
    step = len(a) // 64 + 1 if a.ndim else 0
    return (not step or np.array_equal(a[::step], b[::step])) and np.array_equal(a, b)


def view_of(scene: Scene) -> View:
    """What says how the scene is looked at, and not what is in it. It is small enough to send."""
    return {
        "camera": scene.camera,
        "film": scene.film,
        "render": {key: getattr(scene.render, key) for key in _RENDER_KEYS_OF_VIEW},
        "environment": {"rotation": scene.environment.rotation},
    }


def with_view(scene: Scene, view: View) -> Scene:
    tables = {
        name: getattr(scene, name).model_copy(update=keys) if isinstance(keys, dict) else keys
        for name, keys in view.items()
    }
    return scene.model_copy(update=tables)


def without_view(scene: Scene) -> Scene:
    """For stages that need neither the film nor where the camera stands."""
    keys = {"name": scene.camera.name, "shutter": scene.camera.shutter}
    return scene.model_copy(update={"camera": _CAMERA.model_copy(update=keys), "film": _FILM})


def shutter_of_objects(scene: Scene) -> tuple[float, float]:
    """The times that the geometry depends on. They are 0 if nothing moves."""
    return scene.shutter() if any(item.moves for item in scene.objects) else (0.0, 0.0)


def only_view_changed(before: Scene, after: Scene) -> bool:
    """If so, an integrator keeps what it has prepared, and a cluster's workers keep the scene."""
    moved = with_view(before, view_of(after))
    is_same = same(moved.__dict__ | {"layers": after.layers}, after.__dict__)
    old, new = before._props, after._props
    is_same &= same((old.floor, old.walls, old.is_indoors), (new.floor, new.walls, new.is_indoors))
    return is_same and (
        before.shutter() == after.shutter()
        or shutter_of_objects(before) == shutter_of_objects(after)
    )


def only_camera_changed(before: Scene, after: Scene) -> bool:
    """As `only_view_changed`, and in no way that a table of the camera or the sky depends on."""

    def tabulated(scene: Scene) -> object:
        up = scene.stage.up_vector() @ scene.environment.world_from_environment()
        return scene.film.filter, scene.camera.pinhole_diameter is None, np.round(up, 3)

    if after.environment.medium is not None:  # it reaches to the camera
        return False
    return only_view_changed(before, after) and same(tabulated(before), tabulated(after))
