"""A scene as it is now, safe from what its owner does to it later."""

from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

from taichi_render.scene.base import Table
from taichi_render.scene.root import Scene
from taichi_render.scene.values import present_values

_IMMUTABLE = frozenset({type(None), bool, int, float, str, tuple})


class Snapshots:
    """Takes one after another. What has not changed is the very object of the last one.

    Later work can then tell by identity what it must do again, even after a change in place.
    """

    def __init__(self, copies: bool) -> None:
        """Without `copies` only Taichi data is read, which is enough for a scene used at once."""
        self._copies, self._latest = copies, cast(Scene | None, None)
        self._arrays: dict[int, NDArray[Any]] = {}
        """By the ids of their originals."""

    def take(self, scene: Scene) -> Scene:
        self._earlier_arrays, self._arrays = self._arrays, {}
        self._tables: dict[int, Table] = {}
        snapshot: Scene = self._of(scene, self._latest)
        self._latest, self._earlier_arrays, self._tables = snapshot, {}, {}
        return snapshot

    def _of(self, value: Any, before: Any) -> Any:
        if isinstance(value, np.ndarray):
            if id(value) not in self._arrays:
                self._arrays[id(value)] = self._of_array(value, before)
            return self._arrays[id(value)]
        if isinstance(value, Table):
            if id(value) not in self._tables:  # a material that objects share stays one
                self._tables[id(value)] = self._of_table(value, before)
            return self._tables[id(value)]
        if isinstance(value, dict):
            return self._of_dict(value, before if isinstance(before, dict) else None)
        if isinstance(value, list):
            earlier = dict(enumerate(before)) if isinstance(before, list) else None
            items = self._of_dict(dict(enumerate(value)), earlier)
            return before if items is earlier else list(items.values())
        return before if type(value) is type(before) and value == before else value

    def _of_dict(self, entries: dict[Any, Any], before: dict[Any, Any] | None) -> dict[Any, Any]:
        earlier, is_same = before or {}, before is not None and list(entries) == list(before)
        own = dict(entries)
        for key, value in entries.items():
            if type(value) not in _IMMUTABLE:
                own[key] = self._of(value, earlier.get(key))
                is_same = is_same and own[key] is earlier[key]
            elif is_same:
                is_same = type(value) is type(earlier[key]) and value == earlier[key]
        return earlier if is_same else own

    def _of_table(self, table: Table, before: Any) -> Table:
        earlier: Table | None = before if type(before) is type(table) else None
        keys = self._of_dict(table.__dict__, earlier.__dict__ if earlier else None)
        private = self._of_dict(table.private(), earlier.private() if earlier else None)
        is_same = (
            earlier and keys is earlier.__dict__ and (not private or private is earlier.private())
        )
        if earlier and is_same and table.model_fields_set == earlier.model_fields_set:
            return earlier
        return table.with_state(keys, private)

    def _of_array(self, original: NDArray[Any], before: Any) -> NDArray[Any]:
        array = present_values(original)
        if not self._copies or _is_immutable(array):
            return array
        array = np.ascontiguousarray(array)
        for kept in self._earlier_arrays.get(id(original)), before:
            if isinstance(kept, np.ndarray) and _holds(kept, array):
                return kept
        return np.ndarray(array.shape, array.dtype, array.tobytes())


def _is_immutable(array: NDArray[Any]) -> bool:
    """As what was read from a file often is."""
    owner: Any = array
    while isinstance(owner, np.ndarray | memoryview):
        owner = owner.obj if isinstance(owner, memoryview) else owner.base
    return isinstance(owner, bytes) and not array.flags.writeable


def _holds(kept: NDArray[Any], array: NDArray[Any]) -> bool:
    if (kept.dtype, kept.shape) != (array.dtype, array.shape):
        return False
    if isinstance(kept.base, bytes) and len(kept.base) == kept.nbytes and kept.flags.c_contiguous:
        return kept.base.startswith(cast(bytes, array))  # Python's way to a plain memcmp
    return np.array_equal(kept, array)
