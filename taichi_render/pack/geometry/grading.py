"""Cutting huge triangles smaller towards the origin.

A hit is rounded by the size of its triangle, and so is the gap that the next ray must start with.
On a ground 20 km wide that is 2 cm, more than the whole of a small thing that stands on it.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from taichi_render.pack.geometry.meshes import TriangleMesh
from taichi_render.scene.transforms import Matrix4, transformed

EDGE_PER_DETAIL = 2048
"""With edges so much longer than the smallest object, the gap is a 500th of that object."""
_EDGE_PER_DISTANCE = 8
"""Far from the origin the coordinates are rounded anyway."""
_MOST_FACES = 1 << 16
_HASH = np.array([1.0, np.pi, np.sqrt(7)])


def halved(corners: NDArray[Any], edge: NDArray[Any]) -> NDArray[Any]:
    """Two triangles for each of (n, 3, columns), cut across the edge that starts at this corner."""
    halves = np.repeat(corners, 2, axis=0)
    first, end = np.arange(0, len(halves), 2), (edge + 1) % 3
    halves[first, end] = halves[first + 1, edge] = (halves[first, edge] + halves[first, end]) / 2
    return halves


def edge_lengths(corners: NDArray[Any]) -> NDArray[np.float64]:
    edges = np.roll(corners, -1, axis=-2) - corners
    return np.asarray(np.linalg.norm(edges.astype(np.float64), axis=-1))


def _distances(corners: NDArray[Any]) -> NDArray[Any]:
    """From the origin to each triangle's box."""
    return np.asarray(np.maximum(corners.min(axis=1), -corners.max(axis=1)).max(axis=1))


def _bisected(corners: NDArray[Any], sources: NDArray[Any], longest: float) -> tuple[Any, Any]:
    """The first three columns are in world space. An edge is cut in every triangle that has it."""
    cut_edges = np.zeros(0)
    while True:
        points = corners[..., :3]
        lengths, keys = edge_lengths(points), ((points + np.roll(points, -1, 1)) * _HASH).sum(-1)
        is_huge = lengths.max(axis=1) > np.maximum(longest, _EDGE_PER_DISTANCE * _distances(points))
        if len(corners) < _MOST_FACES:
            cut_edges = np.union1d(cut_edges, keys[is_huge, lengths[is_huge].argmax(axis=1)])
        due = lengths * np.isin(keys, cut_edges)
        if not (cut := due.any(axis=1)).any():
            return corners, sources
        corners = np.concatenate([corners[~cut], halved(corners[cut], due[cut].argmax(axis=1))])
        sources = np.concatenate([sources[~cut], np.repeat(sources[cut], 2)])


def graded(mesh: TriangleMesh, matrix: Matrix4, longest: float) -> TriangleMesh:
    """The same surface, with no edge near the origin longer than `longest`."""
    world = transformed(mesh.positions, matrix)
    points = world[mesh.faces]
    lengths = edge_lengths(points).max(axis=1)
    # Only these can be cut, or lie next to one that is.
    near = np.flatnonzero((lengths > longest) & (_distances(points) < 2 * lengths))
    columns = {"world": world, "positions": mesh.positions, **mesh.attributes}
    corners = np.concatenate([rows[mesh.faces[near]] for rows in columns.values()], axis=-1)
    corners, sources = _bisected(corners, near, longest)
    if len(sources) == len(near):
        return mesh
    ends = np.cumsum([rows.shape[1] for rows in columns.values()])
    added = dict(
        zip(columns, np.split(corners.reshape(-1, ends[-1]), ends[:-1], axis=1), strict=True)
    )
    new_faces = len(world) + np.arange(3 * len(sources), dtype=np.int32).reshape(-1, 3)
    kept = np.delete(np.arange(len(mesh.faces)), near)
    sources = np.concatenate([kept, sources])
    order = np.argsort(sources, kind="stable")
    return TriangleMesh(
        np.concatenate([mesh.positions, added["positions"]]),
        np.concatenate([mesh.faces[kept], new_faces])[order],
        (sources if mesh.polygons is None else mesh.polygons[sources])[order].astype(np.int32),
        {k: np.concatenate([v, added[k]], dtype=np.float32) for k, v in mesh.attributes.items()},
    )
