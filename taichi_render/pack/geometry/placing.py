"""The scene's objects and area lights as one list of placed shapes."""

from collections import Counter
from typing import Any

import numpy as np

from taichi_render.errors import SceneError, warn
from taichi_render.kernels.layouts import NONE, Shape
from taichi_render.limits import MAX_INSTANCES, MAX_TRIANGLES
from taichi_render.pack.geometry import meshes
from taichi_render.pack.geometry.clouds import Cloud, cloud_of
from taichi_render.pack.geometry.from_arrays import all_from_arrays
from taichi_render.pack.geometry.meshes import TriangleMesh
from taichi_render.pack.geometry.placed import Placed, all_matrices
from taichi_render.scene import (
    Box,
    Disk,
    DiskLight,
    Mesh,
    Object,
    Points,
    Rectangle,
    RectangleLight,
    Scene,
    Sphere,
    SphereLight,
)
from taichi_render.scene.advice import may_bend
from taichi_render.scene.extent import copies_of, triangles_in
from taichi_render.scene.lights import AreaLight
from taichi_render.scene.motion import all_placements, movement_of, vertices_at
from taichi_render.scene.transforms import affine, view_axes
from taichi_render.scene.values import floats

# Copies are traced faster as triangles of their own than as instances, and this many cost little.
COPIED_TRIANGLES = 50_000


def light_as_object(light: AreaLight) -> Object:
    if isinstance(light, SphereLight):
        return Sphere(center=light.position, radius=light.radius)
    axis = light.axis()
    level = (0, 1, 0) if abs(axis[1]) < 1 - 1e-9 else (0, 0, -1)
    up = light.up if isinstance(light, RectangleLight) else None
    axes = view_axes(axis, up or level) * (-1, 1, 1)
    if isinstance(light, DiskLight):
        return Disk(matrix=affine(axes * light.radius, light.position))
    width, height = floats(light.size) / 2
    return Rectangle(matrix=affine(axes * (width, height, min(width, height)), light.position))


class MeshCache:
    """Keeps the latest scene's meshes and clouds, with computed normals, while objects move."""

    def __init__(self) -> None:
        # Each item is held too, as its key is made of the ids of its arrays.
        self._made: dict[object, tuple[Object, TriangleMesh | Cloud]] = {}

    def bodies_of(
        self, items: list[Object], shutter: tuple[float, float]
    ) -> list[TriangleMesh | Cloud | None]:
        keys = [
            (item.geometry_key(), item.moves and shutter)
            if isinstance(item, Mesh | Points)
            else None
            for item in items
        ]
        wanted = {key: item for key, item in zip(keys, items, strict=True) if key is not None}
        made = self._made = {key: self._made[key] for key in wanted.keys() & self._made.keys()}
        new = {key: item for key, item in wanted.items() if key not in made}
        made |= {
            key: (item, cloud_of(item)) for key, item in new.items() if isinstance(item, Points)
        }
        new_meshes = {key: item for key, item in new.items() if isinstance(item, Mesh)}
        bodies = all_from_arrays(list(new_meshes.values()), shutter)
        made |= zip(new_meshes, zip(new_meshes.values(), bodies, strict=True), strict=True)
        return [
            made[key][1] if key else _fixed_mesh(item)
            for key, item in zip(keys, items, strict=True)
        ]


def _fixed_mesh(item: Object) -> TriangleMesh | None:
    if isinstance(item, Sphere) and item.segments:
        return meshes.tessellated_sphere(item.segments)
    if isinstance(item, Rectangle | Box):
        return meshes.rectangle() if isinstance(item, Rectangle) else meshes.box()
    return None


def shapes_of(scene: Scene) -> dict[int, Object]:
    """By their `Placed.source`, and with only the keys that geometry depends on."""
    shapes = {source: _bare(scene, item) for source, item in enumerate(scene.objects)}
    for source, light in enumerate(scene.lights, start=len(scene.objects)):
        if isinstance(light, AreaLight):
            shapes[source] = light_as_object(light)
    return shapes | ({NONE: scene._props.floor} if scene._props.floor else {})


def _bare(scene: Scene, item: Object) -> Object:
    keys: dict[str, Any] = {"material": None, "shading": None, "interior": None}
    if isinstance(item, Mesh) and item.moves and not may_bend(scene, item):
        keys |= {"vertices": vertices_at(item, scene.shutter()[0]), "end_vertices": None}
    elif item.material is None and item.shading is None and item.interior is None:
        return item
    return item.with_state(item.__dict__ | keys, item.private())


def _is_empty(item: Object) -> bool:
    if isinstance(item, Points):
        return not len(item.positions) * copies_of(item)
    return not copies_of(item) or (isinstance(item, Mesh) and not triangles_in(item))


def place_all(
    shapes: dict[int, Object], shutter: tuple[float, float], cache: MeshCache
) -> list[Placed]:
    if sum(map(copies_of, shapes.values())) > MAX_INSTANCES:
        raise SceneError(f"a scene may have at most {MAX_INSTANCES:,} objects and instances")
    shapes = {source: item for source, item in shapes.items() if not _is_empty(item)}
    (opens, closes), items, placed = shutter, list(shapes.values()), []
    bodies, placements = cache.bodies_of(items, shutter), all_placements(items, opens)
    for source, item, body, matrices in zip(shapes, items, bodies, placements, strict=True):
        movement = movement_of(item) if closes > opens else None
        if isinstance(body, Cloud):
            placed.append(Placed(item, source, Shape.POINTS, None, matrices, movement, body))
        else:
            shape = Shape.MESH if body else Shape.DISK if isinstance(item, Disk) else Shape.SPHERE
            placed.append(Placed(item, source, shape, body, matrices, movement))
    _choose_instances(placed)
    instanced = [group for group in placed if group.instanced]
    is_any_flat = (np.abs(np.linalg.det(all_matrices(instanced))) <= 1e-60).any()
    for group in instanced:
        if group.movement or is_any_flat:
            _leave_out_flattened(group, shutter)
    return [group for group in placed if len(group.matrices)]


def name_of(group: Placed) -> str:
    return f"objects.{group.source}" + (f" ('{group.item.name}')" if group.item.name else "")


def _choose_instances(placed: list[Placed]) -> None:
    copies: Counter[TriangleMesh] = Counter()
    moving = {group.mesh for group in placed if group.movement}
    for group in placed:
        if group.mesh is not None:
            copies[group.mesh] += len(group.matrices) if group.movement is None else 0
    if sum(len(mesh.faces) for mesh in copies) > MAX_TRIANGLES:
        raise SceneError(f"a scene may have at most {MAX_TRIANGLES:,} triangles, instances aside")
    costs = {mesh: len(mesh.faces) * (n - (mesh not in moving)) for mesh, n in copies.items()}
    budget, copied = COPIED_TRIANGLES, set()
    for mesh in sorted(costs, key=costs.__getitem__):
        if costs[mesh] <= budget:
            budget -= costs[mesh]
            copied.add(mesh)
    for group in placed:
        group.instanced = group.mesh not in copied or group.movement is not None


def _leave_out_flattened(group: Placed, shutter: tuple[float, float]) -> None:
    matrices = group.matrices
    if group.movement is not None:  # it may be flat for a moment, as it turns inside out
        poses = [group.movement.at(time) for time in np.linspace(*shutter, 4).tolist()]
        matrices = group.outer_matrices() @ max(poses, key=lambda pose: abs(np.linalg.det(pose)))
    solid = np.abs(np.linalg.det(matrices)) > 1e-60
    if not solid.all():
        warn(f"{name_of(group)} is left out where its transform flattens it")
        group.matrices = group.matrices[solid]
        if group.item.instances is not None:
            group.item = group.item.model_copy(update={"instances": group.outer_matrices()[solid]})
