"""Shapes, groups of them and their instances."""

from collections.abc import Iterator
from functools import cache
from typing import Any

import numpy as np

from taichi_render.errors import errors_in
from taichi_render.formats.mitsuba import solids
from taichi_render.formats.mitsuba.bsdfs import Surface
from taichi_render.formats.mitsuba.materials import Materials
from taichi_render.formats.mitsuba.meshes import MeshFiles
from taichi_render.formats.mitsuba.plugins import Plugin
from taichi_render.formats.mitsuba.values import frame_around
from taichi_render.formats.quadrics import SPHERE_TURN, Arrays
from taichi_render.formats.shading_frames import with_right_handed_tangents
from taichi_render.limits import MAX_INSTANCES
from taichi_render.scene import Disk, Mesh, Object, Rectangle, Sphere
from taichi_render.scene.transforms import Matrix4, affine

_MESH_FILES = ("obj", "ply", "serialized")
_ANALYTIC = ("rectangle", "disk", "sphere", "cube", "cylinder")


def read_shapes(scene: Plugin, materials: Materials) -> list[Object]:
    placements: dict[Plugin, list[Matrix4]] = {}
    single = []
    for shape in _members(scene, set()):
        if shape.type == "instance":
            group = shape.child("shape")
            if group is None or group.type != "shapegroup":
                raise shape.error("it needs a <ref> to a shapegroup")
            placements.setdefault(group, []).append(shape.transform())
        elif shape.type != "shapegroup":
            single.append(shape)
    builder = _Builder(materials)
    objects = [builder.build(shape) for shape in single]
    copies = 0
    for group, matrices in placements.items():
        instances = np.array([matrix for matrix in matrices if _has_volume(group, matrix)])
        for shape in _members(group, set()):
            if shape.type in ("instance", "shapegroup"):
                raise shape.error("Mitsuba does not allow it inside a shapegroup")
            copies += len(instances)
            if copies > MAX_INSTANCES:
                raise group.error(f"a scene may have at most {MAX_INSTANCES:,} instances")
            if len(instances):
                objects.append(builder.build(shape, instances=instances))
    return [item for item in objects if item is not None]


def _members(parent: Plugin, seen: set[Plugin]) -> Iterator[Plugin]:
    """Each shape once, though it is referred to again."""
    for shape in parent.children("shape"):
        if shape not in seen:
            seen.add(shape)
            if shape.type == "merge":
                yield from _members(shape, seen)
            else:
                yield shape


def _has_volume(shape: Plugin, matrix: Matrix4) -> bool:
    if np.linalg.det(matrix) == 0:
        shape.warn("a transform with a scale of 0 leaves nothing to see")
        return False
    return True


class _Builder:
    def __init__(self, materials: Materials) -> None:
        self._materials = materials
        self._files = MeshFiles()
        self._solid = cache(lambda make: make())  # shapes of one kind share their arrays

    def build(self, shape: Plugin, **keys: Any) -> Object | None:
        if shape.type not in (*_MESH_FILES, *_ANALYTIC):
            shape.replace("this shape is not supported, and is left out")
            return None
        shape.skip("silhouette_sampling_weight")
        material, surface, keys["interior"] = self._materials.of_shape(shape, _v_flipped(shape))
        keys |= {"name": shape.id, "material": material, "flip_normals": shape.flag("flip_normals")}
        keys["matrix"] = shape.transform() @ _own_transform(shape)
        with errors_in(shape.place, keys_only=True):
            item = self._geometry(shape, surface, keys)
        return item if _has_volume(shape, keys["matrix"]) else None

    def _geometry(self, shape: Plugin, surface: Surface, keys: dict[str, Any]) -> Object:
        match shape.type:
            case "sphere":
                return Sphere(**keys)
            case "rectangle":
                return Rectangle(**keys)
            case "disk" if not any(hasattr(value, "texture") for value in surface.keys.values()):
                return Disk(**keys)
            case "disk":
                arrays = self._solid(solids.polar_disk)
            case "cube":
                arrays = self._solid(solids.cube)
            case "cylinder":
                arrays = self._solid(solids.cylinder)
            case _:
                arrays, by_winding = self._files.load(shape)
                # Mitsuba moves the vertices first, so a mirror turns their winding inside out.
                keys["flip_normals"] ^= bool(by_winding and np.linalg.det(keys["matrix"]) < 0)
                _check_colors_and_materials(shape, surface, arrays)
        if "normal_map" in surface.keys:
            arrays = with_right_handed_tangents(arrays)
        if not surface.vertex_colors:
            arrays = arrays | {"colors": None}
        return Mesh(**arrays, **keys)


def _v_flipped(shape: Plugin) -> bool:
    if shape.type in ("obj", "ply"):
        return shape.flag("flip_tex_coords", shape.type == "obj")
    return shape.type == "sphere"


def _own_transform(shape: Plugin) -> Matrix4:
    if shape.type == "sphere":
        return affine(SPHERE_TURN * shape.positive("radius", 1.0), shape.vector("center"))
    if shape.type == "cylinder":
        start, radius = shape.vector("p0"), shape.positive("radius", 1.0)
        axis = shape.vector("p1", (0, 0, 1)) - start
        length = float(np.linalg.norm(axis))
        if length == 0:
            raise shape.error("'p0' and 'p1' are the same point")
        return affine(frame_around(axis / length) * (radius, radius, length), start)
    return np.eye(4)


def _check_colors_and_materials(shape: Plugin, surface: Surface, arrays: Arrays) -> None:
    if surface.vertex_colors and arrays["colors"] is None:
        shape.warn("its material reads vertex colours, but the mesh has none")
    # Mitsuba 0.x falls back on an OBJ file's own materials; later versions never read them.
    wants_mtl = shape.source.legacy and shape.type == "obj" and shape.flag("load_materials", True)
    if wants_mtl and not shape.child("bsdf") and shape.file().with_suffix(".mtl").is_file():
        shape.warn("MTL files are not read here; give the shape a <bsdf>")
