"""What makes two scenes the same picture, as hashes that later releases must reproduce.

Only what the user describes counts, and only by its content:

- A key at its default is left out, so a release may add keys without changing any fingerprint.
- Files have been read, and names are replaced by what they name, so nothing depends on a path.
- Numbers count to single precision, as computed ones differ in their last bits between machines.

Any change to this encoding orphans every checkpoint that users hold.
"""

import functools
import hashlib
import json
from typing import Any

import numpy as np
from numpy.typing import NDArray

from taichi_render.scene import Scene
from taichi_render.scene.base import Table
from taichi_render.scene.objects import ObjectBase

Fingerprint = dict[str, str]
"""A hash for each of the scene's tables, so that a refusal can say which differs."""

_IGNORED = frozenset(
    {
        "version",
        "materials",  # these three count where they are used
        "textures",
        "media",
        "camera.name",
        "objects.name",
        "render.spp",  # which samples are taken
        "render.seed",
        "render.guiding",
        "film.tonemap",  # what is done with the finished sums
        "film.exposure",
        "layers",
    }
)
_PICTURES = ("pixels", "image")
_LARGEST_EXACT = 1 << 24
_ROUNDING_NOISE = 1e-12
_VALUES_AT_ONCE = 1 << 20


def fingerprint(scene: Scene) -> Fingerprint:
    """Of a prepared scene."""
    return {key: _hash(value) for key, value in _Describer(scene).table(scene, "").items()}


def differences(first: Fingerprint, second: Fingerprint) -> str:
    """The tables that differ, in words; empty for one scene."""
    keys = sorted(key for key in first.keys() | second.keys() if first.get(key) != second.get(key))
    explained = {
        "film": "film (size, filter, transparency)",
        "objects": "objects (with their materials and textures)",
        "render": "render (integrator, bounces and others)",
    }
    return ", ".join(explained.get(key, key) for key in keys)


def _hash(description: object) -> str:
    text = json.dumps(description, sort_keys=True, separators=(",", ":"))
    return hashlib.sha256(text.encode()).hexdigest()


def _single(values: NDArray[Any]) -> NDArray[np.float32]:
    """Also takes what should have been 0, such as cos 90° and −0, to 0."""
    with np.errstate(over="ignore"):
        return np.where(np.abs(values) <= _ROUNDING_NOISE, 0, values).astype("<f4")


@functools.lru_cache(maxsize=4096)
def _number(value: float) -> str:
    return _single(np.array(value, float)).tobytes().hex()


@functools.cache
def _defaults(kind: type[Table]) -> dict[str, Any]:
    """Of the keys that have one. `type` is what tells two kinds of table apart, so it has none."""
    return {
        key: field.get_default(call_default_factory=True)
        for key, field in kind.model_fields.items()
        if key != "type" and not field.is_required()
    }


class _Describer:
    """Turns values into plain JSON, hashing each array, material and texture once."""

    def __init__(self, scene: Scene) -> None:
        self._named: dict[str, dict[str, Any]] = {
            "material": scene.materials,
            "texture": scene.textures,
            "interior": scene.media,
            "medium": scene.media,
        }
        # A sky's map is computed, and its last bits differ between machines.
        self._ignored = _IGNORED | ({"environment.image"} if scene.environment._sunlight else set())
        self._hashes: dict[tuple[int, bool], str] = {}

    def table(self, table: Table, path: str) -> dict[str, Any]:
        defaults, described = _defaults(type(table)), {}
        for key, value in table:
            place = f"{path}.{key}" if path else key
            if place in self._ignored or (key in defaults and value is defaults[key]):
                continue
            description = self._value(value, key, place)
            if key not in defaults or description != self._value(defaults[key], key, place):
                described[key] = description
        if isinstance(table, ObjectBase) and table._model_from_mesh is not None:
            described["model_from_mesh"] = self._value(table._model_from_mesh.tolist(), "", path)
        return described

    def _value(self, value: Any, key: str, place: str) -> Any:
        match value:
            case str() if key in self._named:
                return self._once(self._named[key][value], key)
            case None | str() | bool():
                return value
            case int() if abs(value) > _LARGEST_EXACT:
                return value
            case int() | float() | np.number():
                return _number(float(value))
            case list() | tuple():
                return [self._value(each, key, place) for each in value]
            case np.ndarray():
                return self._once(value, key)
            case Table():
                return self.table(value, place)
        raise TypeError(f"{place}: a {type(value).__name__} has no fingerprint")

    def _once(self, value: Table | NDArray[Any], key: str) -> str:
        identity = id(value), key in _PICTURES
        if identity not in self._hashes:
            self._hashes[identity] = (
                _hash(self.table(value, key))
                if isinstance(value, Table)
                else _hash_of_array(value, is_picture=key in _PICTURES)
            )
        return self._hashes[identity]


def _hash_of_array(array: NDArray[Any], is_picture: bool) -> str:
    """The width of an integer means something only in a picture, where it says what is white."""
    kind = "<f4" if array.dtype.kind == "f" else "<i8"
    if is_picture and array.dtype.kind == "u":
        kind = f"<u{array.dtype.itemsize}"
    digest = hashlib.sha256(f"{kind}{list(array.shape)}".encode())
    rows = max(_VALUES_AT_ONCE * len(array) // max(array.size, 1), 1)
    for start in range(0, len(array), rows):
        part = array[start : start + rows]
        digest.update((_single(part) if kind == "<f4" else part.astype(kind)).tobytes())
    return digest.hexdigest()
