"""4×4 matrices that act on column vectors."""

import functools
import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from taichi_render.scene.values import cross, floats

Matrix4 = NDArray[np.float64]


def rotation_about(axis: object, degrees: float) -> NDArray[np.float64]:
    """The 3×3 matrix of a right-handed turn (Rodrigues' formula)."""
    unit = floats(axis) / np.linalg.norm(floats(axis))
    x, y, z = unit.tolist()
    cross = floats([[0, -z, y], [z, 0, -x], [-y, x, 0]])
    angle = math.radians(degrees)
    return floats(np.eye(3) + math.sin(angle) * cross + (1 - math.cos(angle)) * cross @ cross)


def euler_rotation(degrees: object) -> NDArray[np.float64]:
    """The 3×3 matrix that turns about x, then y, then z."""
    if not floats(degrees).any():
        return np.eye(3)
    return _euler_rotation(*floats(degrees).tolist()).copy()


@functools.lru_cache(maxsize=16)
def _euler_rotation(*degrees: float) -> NDArray[np.float64]:
    about_x, about_y, about_z = map(rotation_about, np.eye(3), degrees)
    return about_z @ about_y @ about_x


def affine(linear: object, translation: object = (0, 0, 0)) -> Matrix4:
    matrix = np.eye(4)
    matrix[:3, :3] = floats(linear)
    matrix[:3, 3] = floats(translation)
    return matrix


def shift_by(translation: object) -> Matrix4:
    return affine(np.eye(3), translation)


def turned(vectors: NDArray[Any], matrices: NDArray[Any]) -> NDArray[Any]:
    """As `transformed`, by only the first three rows and columns."""
    axes = np.ascontiguousarray(matrices[..., :3, :3].swapaxes(-1, -2))
    return np.asarray(vectors.astype(np.result_type(vectors, axes), copy=False) @ axes)


def transformed(points: NDArray[Any], matrices: NDArray[Any]) -> NDArray[np.float64]:
    """(n, 3) points under one matrix, or (copies, n, 3) under several."""
    moved = floats(turned(points, matrices))
    for axis in range(3):  # NumPy is slow over a short last axis
        moved[..., axis] += matrices[..., None, axis, 3]
    return moved


def each_transformed(
    points: NDArray[Any], matrices: NDArray[Any], owners: NDArray[Any]
) -> NDArray[np.float64]:
    """(n, 3) points, each under the matrix of its owner."""
    entries, columns = np.ascontiguousarray(matrices[:, :3].T), np.ascontiguousarray(points.T)
    moved = entries[3].take(owners, axis=1)
    for axis, column in enumerate(columns):
        moved += entries[axis].take(owners, axis=1) * column
    return floats(moved.T)


def compose(scale: object, rotate: object, translate: object) -> Matrix4:
    """Scale, then rotate, then translate."""
    return affine(euler_rotation(rotate) * floats(scale), translate)


def compose_all(
    scales: NDArray[Any], degrees: NDArray[Any], translations: NDArray[Any]
) -> NDArray[np.float64]:
    """`compose`, for each row."""
    matrices = np.tile(np.eye(4), (len(scales), 1, 1))
    matrices[:, range(3), range(3)], matrices[:, :3, 3] = scales, translations
    for axis in np.flatnonzero(degrees.any(axis=0)):
        angles, (a, b) = np.radians(degrees[:, axis, None]), ((axis + 1) % 3, (axis + 2) % 3)
        # As in Rodrigues' formula, so that a quarter turn is as exact.
        cos, sin = 1 - (1 - np.cos(angles)), np.sin(angles)
        first, second = matrices[:, [a, b], :3].swapaxes(0, 1)
        matrices[:, a, :3] = cos * first - sin * second
        matrices[:, b, :3] = sin * first + cos * second
    return matrices


def view_axes(forward: object, up: object) -> NDArray[np.float64]:
    """Unit columns that point right, up and forward."""
    right = cross(forward, up)
    axes = np.column_stack([right, cross(right, forward), floats(forward)])
    return floats(axes / np.linalg.norm(axes, axis=0))
