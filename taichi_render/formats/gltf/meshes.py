"""The meshes of the shown nodes. Nodes that show a mesh in the same pose become its instances."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from taichi_render.errors import errors_in
from taichi_render.formats.gltf.accessors import Accessors
from taichi_render.formats.gltf.entries import Document, Entry
from taichi_render.formats.gltf.materials import Look, Materials
from taichi_render.formats.gltf.nodes import Matrices, Nodes, instance_matrices, invertible
from taichi_render.formats.gltf.primitives import Primitive, Rows, stated_triangles
from taichi_render.formats.gltf.skins import joint_matrices, skinned
from taichi_render.limits import MAX_COORDINATE, MAX_INSTANCES, MAX_TRIANGLES
from taichi_render.scene import Mesh


class _Pose(NamedTuple):
    mesh: int
    skin: int | None
    weights: tuple[float, ...]


@dataclass
class _Copies:
    name: str
    matrices: list[Matrices] = field(default_factory=list)
    ends: list[Matrices] = field(default_factory=list)
    primitives: list[Entry] = field(default_factory=list)


def read_meshes(
    document: Document,
    nodes: Nodes,
    later: Nodes | None,
    accessors: Accessors,
    materials: Materials,
) -> list[Mesh]:
    """Those that move are at their `end` as the `later` nodes place them."""
    builder = _Builder(accessors)
    meshes = []
    for pose, copies in _gather(document, nodes, later or nodes, accessors).items():
        placements = _placements(np.concatenate(copies.matrices), np.concatenate(copies.ends))
        joints = None
        if pose.skin is not None and placements:
            joints = joint_matrices(document.at("skins", pose.skin), nodes, accessors)
        if later and (pose.skin is not None or pose.weights):
            document.warn("the bending of skins and morph targets is not blurred")
        for entry in copies.primitives if placements else ():
            look = materials.of_primitive(entry)
            arrays = builder.arrays(entry, look, pose.weights, joints)
            for placement in placements if len(arrays["faces"]) else ():
                with errors_in(entry.place, keys_only=True):
                    keys = arrays | placement
                    meshes.append(Mesh(name=copies.name or None, material=look.name, **keys))
    return meshes


def _placements(starts: Matrices, ends: Matrices) -> list[dict[str, Any]]:
    """One for all the copies that stand still, and one for each that moves."""
    moves = (starts != ends).any(axis=(1, 2))
    still, placements = invertible(starts[~moves]), list[dict[str, Any]]()
    if len(still):
        placements.append({"matrix": still[0]} if len(still) == 1 else {"instances": still})
    for pair in map(invertible, np.stack([starts[moves], ends[moves]], axis=1)):
        if len(pair):
            placements.append({"matrix": pair[0], "end": {"matrix": pair[-1]}})
    return placements


def _gather(
    document: Document, nodes: Nodes, later: Nodes, accessors: Accessors
) -> dict[_Pose, _Copies]:
    """Group the nodes, and check the totals before any mesh is decoded."""
    poses: dict[_Pose, _Copies] = {}
    triangles = instances = 0
    for index in nodes.shown:
        node = nodes.entries[index]
        if "mesh" not in node:
            continue
        mesh = node.follow("mesh", "meshes")
        pose = _pose(node, mesh)
        if pose not in poses:
            counts = {entry: stated_triangles(entry) for entry in mesh.children("primitives")}
            drawn = [entry for entry, count in counts.items() if count]
            poses[pose] = _Copies(node.name or mesh.name, primitives=drawn)
            triangles += sum(counts.values())
        # A skinned mesh is placed by its joints alone.
        own = instance_matrices(node, accessors)
        for moment, matrices in (nodes, poses[pose].matrices), (later, poses[pose].ends):
            matrices.append(moment.world_from_node[index] @ own if pose.skin is None else own)
        instances += len(poses[pose].matrices[-1]) * max(len(poses[pose].primitives), 1)
        if triangles > MAX_TRIANGLES:
            raise mesh.error(f"a scene may have at most {MAX_TRIANGLES:,} triangles")
        if instances > MAX_INSTANCES:
            raise node.error(f"a scene may have at most {MAX_INSTANCES:,} instances")
    return poses


def _pose(node: Entry, mesh: Entry) -> _Pose:
    weights = tuple((node if "weights" in node else mesh).numbers("weights"))
    skin = node.index("skin", "skins") if "skin" in node else None
    if skin is not None:
        primitives = mesh.children("primitives")
        if not any("JOINTS_0" in primitive.child("attributes") for primitive in primitives):
            node.warn("a skin is ignored, since its mesh has no joints")
            skin = None
    return _Pose(node.index("mesh", "meshes"), skin, weights if any(weights) else ())


class _Builder:
    def __init__(self, accessors: Accessors) -> None:
        self._accessors = accessors
        self._primitives: dict[str, Primitive] = {}
        self._flipped: dict[int, tuple[Rows, Rows]] = {}

    def _primitive(self, entry: Entry) -> Primitive:
        """Meshes that differ only in their material share their triangles."""
        key = repr([value for key, value in entry.data.items() if key != "material"])
        if key not in self._primitives:
            self._primitives[key] = Primitive(entry, self._accessors)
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
