"""The way from where something is at time 0 to where it is at time 1."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import compress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from taichi_render.scene.objects import Mesh, ObjectBase, Pose, Sphere
from taichi_render.scene.transforms import (
    Matrix4,
    affine,
    compose_all,
    euler_rotation,
    rotation_about,
)
from taichi_render.scene.values import ORIGIN, floats

Vector = NDArray[np.float64]

_ONES = (1.0, 1.0, 1.0)


def axis_and_angle(rotation: NDArray[np.float64]) -> tuple[Vector, float]:
    """The shorter turn that a rotation matrix makes, in degrees."""
    axis = np.linalg.svd(rotation - np.eye(3))[2][-1]
    skew = (rotation - rotation.T)[[2, 0, 1], [1, 2, 0]]
    return axis, math.degrees(math.atan2(skew @ axis, np.trace(rotation) - 1))


@dataclass(frozen=True)
class Movement:
    """At time t a point p goes to pivot(t) + turn(axis, t·angle)·inner(t)·p.

    So a turn keeps the object rigid, while its place and its size change linearly.
    """

    inner: tuple[Matrix4, Matrix4]
    pivot: tuple[Vector, Vector]
    axis: Vector
    angle: float

    def pivot_at(self, time: float) -> Vector:
        return self.pivot[0] + (self.pivot[1] - self.pivot[0]) * time

    def at(self, time: float) -> Matrix4:
        inner = self.inner[0] + (self.inner[1] - self.inner[0]) * time
        return affine(rotation_about(self.axis, self.angle * time), self.pivot_at(time)) @ inner


def shape_matrix(item: ObjectBase) -> Matrix4:
    """From the unit shape to the object before its transform."""
    if item._model_from_mesh is not None:
        return item._model_from_mesh
    return affine(item.radius * np.eye(3), item.center) if isinstance(item, Sphere) else np.eye(4)


def _rotation_of(pose: Pose) -> NDArray[np.float64]:
    if pose.matrix is None:
        return euler_rotation(pose.rotate or ORIGIN)
    left, _, right = np.linalg.svd(pose.world_from_object()[:3, :3])
    return floats(left @ right * np.sign(np.linalg.det(left @ right)))


def _turn_between(start: Pose, end: Pose) -> tuple[Vector, float]:
    if start.matrix is None and end.matrix is None:
        first = floats(start.rotate or ORIGIN)
        change = floats(end.rotate or ORIGIN) - first
        if np.count_nonzero(change) == 1:  # then the angle is known, even past half a turn
            which = int(np.flatnonzero(change)[0])
            later_turns = euler_rotation(first * (np.arange(3) > which))
            return later_turns[:, which], float(change[which])
    return axis_and_angle(_rotation_of(end) @ _rotation_of(start).T)


def _end_pose(item: ObjectBase, end: Pose) -> Pose:
    if end.matrix is not None and item.matrix is None:
        return end
    if end.matrix is not None or item.matrix is None or item.has_parts():
        keys = ("scale", "rotate", "translate", "matrix")
        return Pose(**{key: getattr(end, key) or getattr(item, key) for key in keys})
    start, rotation = floats(item.matrix), _rotation_of(item)
    stretch = rotation.T @ start[:3, :3] if end.scale is None else np.diag(floats(end.scale))
    rotation = rotation if end.rotate is None else euler_rotation(end.rotate)
    return Pose(matrix=affine(rotation @ stretch, end.translate or start[:3, 3]))


def movement_of(item: ObjectBase) -> Movement | None:
    """None for an object that stands still."""
    if item.end is None:
        return None
    end = _end_pose(item, item.end)
    first, last = item.world_from_object(), end.world_from_object()
    axis, angle = _turn_between(item, end)
    if abs(angle) < 1e-9 and np.array_equal(first, last):
        return None
    unturned = rotation_about(axis, -angle) @ last[:3, :3]
    inner = affine(first[:3, :3]) @ shape_matrix(item), affine(unturned) @ shape_matrix(item)
    return Movement(inner, (first[:3, 3], last[:3, 3]), axis, angle)


def placements_of(item: ObjectBase, time: float) -> NDArray[np.float64]:
    """`world_from_object` for each copy of the unit shape or mesh: (copies, 4, 4)."""
    movement = movement_of(item)
    own = movement.at(time) if movement else item.world_from_object() @ shape_matrix(item)
    return own[None] if item.instances is None else floats(item.instances) @ own


def _is_plain(item: ObjectBase) -> bool:
    return (
        item.end is None and item.instances is None and item.private()["_model_from_mesh"] is None
    )


def all_placements(items: Sequence[ObjectBase], time: float) -> list[NDArray[np.float64]]:
    """`placements_of` each, with the single, still ones worked out together."""
    are_plain = list(map(_is_plain, items))
    plain = list(compress(items, are_plain))
    parts = [
        (each.scale or _ONES, each.rotate or ORIGIN, each.translate or ORIGIN) for each in plain
    ]
    matrices = compose_all(*floats(parts).reshape(-1, 3, 3).swapaxes(0, 1))
    if given := [index for index, item in enumerate(plain) if item.matrix is not None]:
        matrices[given] @= floats([plain[index].matrix for index in given])
    if spheres := {index: item for index, item in enumerate(plain) if isinstance(item, Sphere)}:
        shapes = floats([((each.radius,) * 3, ORIGIN, each.center) for each in spheres.values()])
        matrices[list(spheres)] @= compose_all(*shapes.swapaxes(0, 1))
    singles = iter(matrices[:, None])
    return [
        next(singles) if is_plain else placements_of(item, time)
        for item, is_plain in zip(items, are_plain, strict=True)
    ]


def vertices_at(mesh: Mesh, time: float) -> NDArray[Any]:
    assert mesh.vertices is not None
    if mesh.end_vertices is None or not time:
        return mesh.vertices
    return floats(mesh.vertices + (floats(mesh.end_vertices) - mesh.vertices) * time)
