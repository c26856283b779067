"""A primitive's arrays in one pose, under the names that our objects give them."""

from typing import Any

import numpy as np

from taichi_render.formats.gltf.accessors import Accessors
from taichi_render.formats.gltf.entries import Entry
from taichi_render.formats.gltf.materials import Look
from taichi_render.formats.gltf.primitives import Primitive, Rows
from taichi_render.formats.gltf.skins import skinned
from taichi_render.formats.placing import Matrices
from taichi_render.limits import MAX_COORDINATE


class MeshBuilder:
    def __init__(self, accessors: Accessors) -> None:
        self.accessors = accessors
        self._primitives: dict[str, Primitive] = {}
        self._flipped: dict[int, tuple[Rows, Rows]] = {}

    def _primitive(self, entry: Entry) -> Primitive:
        """Meshes that differ only in their material share their triangles."""
        key = repr([value for key, value in entry.data.items() if key != "material"])
        if key not in self._primitives:
            self._primitives[key] = Primitive(entry, self.accessors)
        return self._primitives[key]

    def arrays(
        self, entry: Entry, look: Look, weights: tuple[float, ...], joints: Matrices | None
    ) -> dict[str, Any]:
        """The keys of a `Mesh` that describe its geometry."""
        primitive = self._primitive(entry)
        arrays: dict[str, Any] = {"faces": primitive.faces}
        for key, name in _sources(primitive, look).items():
            rows = primitive.morphed(name, weights)
            if _is_finite(rows):
                arrays[key] = rows
            elif key == "vertices":
                raise entry.error(f"a position is not a finite number within ±{MAX_COORDINATE:g}")
            else:
                entry.warn(f"values of {name} that are not finite are replaced by 0")
                arrays[key] = np.where(np.abs(rows) <= MAX_COORDINATE, rows, 0)
        for key in arrays.keys() & {"uvs", "uvs2"}:
            arrays[key] = self._with_v_up(arrays[key])
        if "colors" in arrays and not look.uses_alpha and arrays["colors"].shape[1] == 4:
            arrays["colors"] = arrays["colors"][:, :3]
        if "normals" not in arrays:
            arrays["smooth"] = False
        return arrays if joints is None else skinned(arrays, primitive, joints)

    def _with_v_up(self, uvs: Rows) -> Rows:
        if id(uvs) not in self._flipped:
            flipped = uvs.copy()
            flipped[:, 1] = 1 - uvs[:, 1]
            self._flipped[id(uvs)] = (uvs, flipped)  # holding `uvs` keeps its id in use
        return self._flipped[id(uvs)][1]


def _sources(primitive: Primitive, look: Look) -> dict[str, str]:
    """Which attribute gives each of our arrays."""
    sources = {"vertices": "POSITION", "normals": "NORMAL", "colors": "COLOR_0"}
    if "NORMAL" in primitive:  # without normals, the specification has tangents ignored
        sources["tangents"] = "TANGENT"
    for key, number in zip(("uvs", "uvs2"), look.uv_sets or [0], strict=False):
        sources[key] = f"TEXCOORD_{number}"
        if look.uv_sets and sources[key] not in primitive:
            primitive.entry.warn(f"a material's textures need {sources[key]}, which its mesh lacks")
    return {key: name for key, name in sources.items() if name in primitive}


def _is_finite(rows: Rows) -> bool:
    return bool(rows.min(initial=0) >= -MAX_COORDINATE and rows.max(initial=0) <= MAX_COORDINATE)
