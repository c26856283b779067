"""The scene's objects and area lights as one list of placed shapes."""

import math
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from taichi_render.errors import SceneError, warn
from taichi_render.kernels.layouts import NONE, Shape
from taichi_render.limits import MAX_COORDINATE, MAX_INSTANCES, MAX_TRIANGLES
from taichi_render.pack.geometry import meshes
from taichi_render.pack.geometry.meshes import TriangleMesh
from taichi_render.scene import (
    Box,
    Disk,
    DiskLight,
    Mesh,
    Object,
    Rectangle,
    Scene,
    Sphere,
    SphereLight,
)
from taichi_render.scene.extent import box_corners, copies_of
from taichi_render.scene.lights import AreaLight
from taichi_render.scene.motion import Movement, movement_of, placements_of
from taichi_render.scene.transforms import affine, view_axes
from taichi_render.scene.values import floats

# Copies are traced faster as triangles of their own than as instances, and this many cost little.
COPIED_TRIANGLES = 50_000
_MOTION_STEPS = 32


@dataclass(eq=False)
class Placed:
    """All the copies of one object."""

    item: Object
    """Without the keys that say how it looks."""
    source: int
    """Its place in the scene's objects. An area light's is its place in the lights after those.
    The set's floor has NONE."""
    shape: Shape
    mesh: TriangleMesh | None
    matrices: NDArray[np.float64]
    """`world_from_object` of each copy, when the shutter opens."""
    movement: Movement | None
    instanced: bool = True
    """Otherwise its triangles are stored in world space."""

    def own_bounds(self) -> NDArray[np.float64]:
        if self.mesh is not None:
            return self.mesh.bounds
        return np.outer((-1.0, 1.0), (1.0, 1.0, float(self.shape == Shape.SPHERE)))

    def swept_bounds(self, shutter: tuple[float, float]) -> NDArray[np.float64]:
        """(copies, low and high, 3): all that each copy covers while the shutter is open."""
        if self.movement is None:
            return _bounds_under(self.matrices, self.own_bounds(), self.shape)
        turned = math.radians(abs(self.movement.angle)) * (shutter[1] - shutter[0])
        steps = min(_MOTION_STEPS * math.ceil(turned / math.pi + 1e-9), 4096)
        times = np.linspace(*shutter, steps + 1).tolist()
        poses = np.array([self.movement.at(time) for time in times])
        bounds = _bounds_under(poses, self.own_bounds(), self.shape)
        # Between two steps a corner leaves the straight line by less than this.
        arms = box_corners(*self.own_bounds()) @ poses[:, :3, :3].transpose(0, 2, 1)
        pivots = np.array([self.movement.pivot_at(time) for time in times])
        reach = np.linalg.norm(arms + (poses[:, :3, 3] - pivots)[:, None], axis=-1).max()
        slack = reach * min(turned / steps, 2.0) * (turned / steps / 8 + 1 / steps)
        swept = np.array([bounds[:, 0].min(axis=0) - slack, bounds[:, 1].max(axis=0) + slack])
        return _bounds_under(self.outer_matrices(), swept, Shape.MESH)

    def outer_matrices(self) -> NDArray[np.float64]:
        return np.eye(4)[None] if self.item.instances is None else floats(self.item.instances)


def _bounds_under(
    matrices: NDArray[np.float64], bounds: NDArray[np.float64], shape: Shape
) -> NDArray[np.float64]:
    center = matrices[:, :3, :3] @ bounds.mean(axis=0) + matrices[:, :3, 3]
    half_axes = matrices[:, :3, :3] * (bounds[1] - bounds[0]) / 2
    reach = np.linalg.norm(half_axes, ord=1 if shape == Shape.MESH else 2, axis=2)
    return np.stack([center - reach, center + reach], axis=1)


def light_as_object(light: AreaLight) -> Object:
    if isinstance(light, SphereLight):
        return Sphere(center=light.position, radius=light.radius)
    axis = light.axis()
    axes = view_axes(axis, (0, 1, 0) if abs(axis[1]) < 1 - 1e-9 else (0, 0, -1)) * (-1, 1, 1)
    if isinstance(light, DiskLight):
        return Disk(matrix=affine(axes * light.radius, light.position))
    width, height = floats(light.size) / 2
    return Rectangle(matrix=affine(axes * (width, height, min(width, height)), light.position))


class MeshCache:
    """Keeps the meshes of the latest scene, with their computed normals, while objects move."""

    def __init__(self) -> None:
        # Each item is held too, as its key is made of the ids of its arrays.
        self._made: dict[object, tuple[Mesh, TriangleMesh]] = {}

    def keep_only(self, items: Iterable[Object]) -> None:
        keys = {item.geometry_key() for item in items if isinstance(item, Mesh)}
        self._made = {key: made for key, made in self._made.items() if key in keys}

    def mesh_of(self, item: Object) -> TriangleMesh | None:
        if isinstance(item, Mesh):
            if (key := item.geometry_key()) not in self._made:
                self._made[key] = item, meshes.from_arrays(item)
            return self._made[key][1]
        if isinstance(item, Sphere) and item.segments:
            return meshes.tessellated_sphere(item.segments)
        if isinstance(item, Rectangle | Box):
            return meshes.rectangle() if isinstance(item, Rectangle) else meshes.box()
        return None


def shapes_of(scene: Scene) -> dict[int, Object]:
    """By their `Placed.source`, and with only the keys that geometry depends on."""
    looks = {"material": None, "shading": None}
    shapes = {source: item.model_copy(update=looks) for source, item in enumerate(scene.objects)}
    for source, light in enumerate(scene.lights, start=len(scene.objects)):
        if isinstance(light, AreaLight):
            shapes[source] = light_as_object(light)
    return shapes | ({NONE: scene._props.floor} if scene._props.floor else {})


def place_all(
    shapes: dict[int, Object], shutter: tuple[float, float], cache: MeshCache
) -> list[Placed]:
    if sum(map(copies_of, shapes.values())) > MAX_INSTANCES:
        raise SceneError(f"a scene may have at most {MAX_INSTANCES:,} objects and instances")
    opens, closes = shutter
    cache.keep_only(shapes.values())
    placed = []
    for source, item in shapes.items():
        mesh = cache.mesh_of(item)
        shape = Shape.MESH if mesh else Shape.DISK if isinstance(item, Disk) else Shape.SPHERE
        movement = movement_of(item) if closes > opens else None
        if copies_of(item) and (mesh is None or len(mesh.faces)):
            placed.append(Placed(item, source, shape, mesh, placements_of(item, opens), movement))
    _choose_instances(placed)
    for group in placed:
        _check_placement(group, shutter)
    return [group for group in placed if len(group.matrices)]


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


def _check_placement(group: Placed, shutter: tuple[float, float]) -> None:
    name = f"objects.{group.source}" + (f" ('{group.item.name}')" if group.item.name else "")
    if np.abs(group.swept_bounds(shutter)).max() > MAX_COORDINATE:
        raise SceneError(f"{name} reaches beyond ±{MAX_COORDINATE:g}")
    if not group.instanced:
        return
    matrices = group.matrices
    if group.movement is not None:  # it may be flat for a moment, as it turns inside out
        poses = [group.movement.at(time) for time in np.linspace(*shutter, 4).tolist()]
        matrices = group.outer_matrices() @ max(poses, key=lambda pose: abs(np.linalg.det(pose)))
    solid = np.abs(np.linalg.det(matrices)) > 1e-60
    if not solid.all():
        warn(f"{name} is left out where its transform flattens it")
        group.matrices = group.matrices[solid]
        if group.item.instances is not None:
            group.item = group.item.model_copy(update={"instances": group.outer_matrices()[solid]})
