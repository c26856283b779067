"""How one prepared scene differs from the one before it."""

from typing import Any

import numpy as np

from taichi_render.scene import Scene
from taichi_render.scene.base import Table

View = dict[str, Any]

_RENDER_KEYS_OF_VIEW = ("spp", "seed", "scene_time")


def same(a: Any, b: Any) -> bool:
    """`==`, for tables and containers that hold arrays."""
    if a is b:
        return True
    if isinstance(a, np.ndarray) or isinstance(b, np.ndarray):
        return np.asarray(a).dtype == np.asarray(b).dtype and np.array_equal(a, b)
    if isinstance(a, Table) and isinstance(b, Table):
        return same((dict(a), a.__pydantic_private__), (dict(b), b.__pydantic_private__))
    if isinstance(a, dict) and isinstance(b, dict):
        return a.keys() == b.keys() and all(same(a[key], b[key]) for key in a)
    if isinstance(a, list | tuple) and isinstance(b, list | tuple):
        return len(a) == len(b) and all(map(same, a, b))
    return bool(a == b)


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


def shutter_of_objects(scene: Scene) -> tuple[float, float]:
    """The times that the geometry depends on. They are 0 if nothing moves."""
    return scene.shutter() if any(item.end for item in scene.objects) else (0.0, 0.0)


def only_view_changed(before: Scene, after: Scene) -> bool:
    """If so, an integrator keeps what it has prepared, and a cluster's workers keep the scene."""
    moved = with_view(before, view_of(after))
    is_same = same(dict(moved) | {"layers": after.layers}, dict(after))
    return is_same and shutter_of_objects(before) == shutter_of_objects(after)
