"""The meshes of the shown nodes. Nodes that show a mesh in the same pose become its instances."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from taichi_render.errors import errors_in
from taichi_render.formats.gltf.accessors import Accessors
from taichi_render.formats.gltf.entries import Document, Entry
from taichi_render.formats.gltf.materials import Look, Materials
from taichi_render.formats.gltf.mesh_arrays import MeshBuilder
from taichi_render.formats.gltf.nodes import Nodes, instance_matrices
from taichi_render.formats.gltf.primitives import is_points, stated_triangles
from taichi_render.formats.gltf.skins import joint_matrices
from taichi_render.formats.placing import Matrices, placement_keys
from taichi_render.limits import MAX_INSTANCES, MAX_TRIANGLES
from taichi_render.scene import Mesh, Points


class _Pose(NamedTuple):
    mesh: int
    skin: int | None
    weights: tuple[float, ...]
    end_weights: tuple[float, ...]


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
    builder: MeshBuilder,
    materials: Materials,
) -> list[Mesh | Points]:
    """Those that move or bend are at their end as the `later` nodes pose them."""
    objects: list[Mesh | Points] = []
    for pose, copies in _gather(document, nodes, later or nodes, builder.accessors).items():
        placements = placement_keys(np.concatenate(copies.matrices), np.concatenate(copies.ends))
        joints: list[Matrices | None] = [None, None]
        if pose.skin is not None and placements:
            skin = document.at("skins", pose.skin)
            joints = [
                joint_matrices(skin, at, builder.accessors) if at else None for at in (nodes, later)
            ]
        bends = later and (pose.skin is not None or pose.weights != pose.end_weights)
        for entry in copies.primitives if placements else ():
            look = materials.of_primitive(entry)
            arrays = builder.arrays(entry, look, pose.weights, joints[0])
            if bends:
                end = builder.arrays(entry, look, pose.end_weights, joints[1])
                arrays["end_vertices"] = end["vertices"]
            kind: type[Mesh | Points] = Mesh
            if is_points(entry):
                kind, arrays = Points, _as_points(entry, arrays, look)
            for placement in placements if kind is Points or len(arrays["faces"]) else ():
                with errors_in(entry.place, keys_only=True):
                    keys: dict[str, Any] = arrays | placement | {"interior": look.interior}
                    objects.append(kind(name=copies.name or None, material=look.name, **keys))
    return objects


def _as_points(entry: Entry, arrays: dict[str, Any], look: Look) -> dict[str, Any]:
    """The `faces` of points have one corner each."""
    if "end_vertices" in arrays:
        entry.warn("points that a skin or a morph target moves are not blurred")
    if look.uv_sets:
        entry.warn("a texture is wrapped round each point, whatever its coordinates")
    used, keys = arrays["faces"][:, 0], {"vertices": "positions", "colors": "colors"}
    return {ours: arrays[key][used] for key, ours in keys.items() if key in arrays}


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
        pose = _pose(node, mesh, nodes.weights[index], later.weights.get(index, ()))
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


def _pose(node: Entry, mesh: Entry, *weights: tuple[float, ...]) -> _Pose:
    skin = node.index("skin", "skins") if "skin" in node else None
    if skin is not None:
        primitives = mesh.children("primitives")
        if not any("JOINTS_0" in primitive.child("attributes") for primitive in primitives):
            node.warn("a skin is ignored, since its mesh has no joints")
            skin = None
    return _Pose(node.index("mesh", "meshes"), skin, *weights)
