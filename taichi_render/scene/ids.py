"""What the numbers in the id layers stand for. 0 is always the background."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from taichi_render.scene.extent import copies_of
from taichi_render.scene.root import Scene
from taichi_render.scene.summary import own_name

ID_LAYERS = ("object_id", "instance_id", "material_id")

Names = tuple[str | None, ...]


def _copies(scene: Scene) -> list[int]:
    """Of each source: the objects, and then the lights."""
    return [*map(copies_of, scene.objects), *[1] * len(scene.lights)]


def first_ids(scene: Scene, layer: str) -> NDArray[np.int32]:
    """For each `object_id` of a resolved scene, the id of its first copy."""
    if layer == "instance_id":
        return np.cumsum([0, 1, *_copies(scene)], dtype=np.int32)[:-1]
    numbers = {name: number for number, name in enumerate([*scene.materials, None], start=1)}
    names = [*(item.material_name for item in scene.objects), *[None] * len(scene.lights)]
    return np.array([0, *(numbers[name] for name in names)], np.int32)


def names_of_ids(scene: Scene, layers: Iterable[str]) -> dict[str, Names]:
    """For those of these layers that hold ids."""
    return {layer: (None, *_names(scene, layer)) for layer in layers if layer in ID_LAYERS}


def _names(scene: Scene, layer: str) -> list[str | None]:
    if layer == "material_id":
        return [*map(own_name, scene.materials), None]
    names: list[str | None] = [item.name or f"objects.{i}" for i, item in enumerate(scene.objects)]
    names += [f"lights.{index}" for index in range(len(scene.lights))]
    if layer == "instance_id":
        return [
            name for name, count in zip(names, _copies(scene), strict=True) for _ in range(count)
        ]
    return names
