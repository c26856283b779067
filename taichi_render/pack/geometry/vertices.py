"""The triangles and vertices of all stored meshes, end to end."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from taichi_render.kernels.lang.arrays import aligned_copy
from taichi_render.kernels.layouts import Triangle, Vertex, VertexChange, VertexExtras
from taichi_render.pack.geometry.meshes import TriangleMesh
from taichi_render.rows import SMALL_MESH, unit_rows
from taichi_render.scene.transforms import transformed

Table = NDArray[np.void]

_EXTRAS = {"uvs2", "colors", "tangents"}
_MOST_TOGETHER = 4096


class Stored(NamedTuple):
    """Some copies of a mesh."""

    mesh: TriangleMesh
    first_owner: int
    """An object, or NONE."""
    matrices: NDArray[np.float64]


@dataclass(eq=False)
class MeshTables:
    stored: list[Stored]
    starts: NDArray[Any]
    """The first triangle, vertex and extras of each that is stored; and then their totals."""
    triangles: Table
    vertices: Table
    extras: Table
    changes: Table
    """Empty, unless some mesh bends."""
    version: object = field(default_factory=object)
    moved_since: tuple[object, NDArray[np.bool_]] | None = None
    """The `version` that it was made from, and which of those stored have changed."""


def write_meshes(stored: list[Stored], before: MeshTables | None) -> MeshTables:
    """What is as it was `before` is not worked out again, and a table that is stays that object."""
    sizes = [
        (len(m.faces), len(m.positions), len(m.positions) * (not _EXTRAS.isdisjoint(m.attributes)))
        for m, _, _ in stored
    ]
    copies = np.array([len(each.matrices) for each in stored], int)
    starts = np.cumsum(
        np.vstack([(0, 0, 0), np.reshape(sizes, (-1, 3)) * copies[:, None]]), axis=0, dtype=int
    )
    bends = any("changes" in each.mesh.attributes for each in stored)
    if (
        before is None
        or bends != bool(len(before.changes))
        or not np.array_equal(starts, before.starts)
    ):
        triangles, vertices, extras = starts[-1]
        tables = MeshTables(
            stored, starts, Triangle.zeros(triangles), Vertex.zeros(vertices),
            VertexExtras.zeros(extras), VertexChange.zeros(vertices * bends),
        )  # fmt: skip
        new = moved = list(range(len(stored)))
    else:
        pairs = list(enumerate(zip(stored, before.stored, strict=True)))
        new = [i for i, (a, b) in pairs if a.mesh is not b.mesh or a.first_owner != b.first_owner]
        moved = sorted(
            {*new, *(i for i, (a, b) in pairs if a.matrices.tobytes() != b.matrices.tobytes())}
        )
        tables = replace(before, stored=stored, version=object())
        for name in ["triangles"] * bool(new) + ["vertices", "extras", "changes"] * bool(moved):
            setattr(tables, name, aligned_copy(getattr(before, name)))
        tables.moved_since = before.version, np.isin(range(len(stored)), moved)
    for batch in _batches(stored, new):
        _write_triangles(tables, batch)
    for batch in _batches(stored, moved):
        _write_vertices(tables, batch)
    return tables


def _batches(stored: list[Stored], indices: list[int]) -> Iterator[slice]:
    """Small neighbours of one kind go together, as a call of NumPy costs more than they do."""

    def kind(entry: tuple[int, int]) -> object:
        place, index = entry
        mesh, _, matrices = stored[index]
        if len(matrices) > 1 or len(mesh.positions) > SMALL_MESH:
            return index
        widths = [(key, rows.shape[1]) for key, rows in mesh.attributes.items()]
        return index - place, index // _MOST_TOGETHER, widths

    for _, entries in groupby(enumerate(indices), kind):
        members = [index for _, index in entries]
        yield slice(members[0], members[-1] + 1)


def _write_triangles(tables: MeshTables, batch: slice) -> None:
    stored, starts = tables.stored[batch], tables.starts[batch.start : batch.stop + 1]
    rows = tables.triangles[starts[0, 0] : starts[-1, 0]]
    if len(stored) == 1:
        ((mesh, owner, matrices),) = stored
        copy, rows = np.arange(len(matrices), dtype=np.int32), rows.reshape(len(matrices), -1)
        firsts = (starts[0, 1] + len(mesh.positions) * copy).astype(np.int32)
        rows["vertices"], rows["object"] = mesh.faces + firsts[:, None, None], owner + copy[:, None]
    else:
        counts, faces = np.diff(starts[:, 0]), np.concatenate([each.mesh.faces for each in stored])
        rows["vertices"] = faces + starts[:-1, 1].repeat(counts)[:, None]
        rows["object"] = np.repeat([each.first_owner for each in stored], counts)


def _write_vertices(tables: MeshTables, batch: slice) -> None:
    stored, starts = tables.stored[batch], tables.starts[batch.start : batch.stop + 1]
    meshes = [{"positions": each.mesh.positions, **each.mesh.attributes} for each in stored]
    if len(stored) == 1:
        columns, matrices = meshes[0], stored[0].matrices
    else:  # each vertex is taken for a copy, with a matrix of its own
        columns = {key: np.concatenate([m[key] for m in meshes])[:, None] for key in meshes[0]}
        matrices = np.concatenate([each.matrices for each in stored]).repeat(
            np.diff(starts[:, 1]), 0
        )
    columns, own = _transformed(columns, matrices), slice(*starts[[0, -1], 1])

    vertices = tables.vertices[own].reshape(len(matrices), -1)
    vertices["position"] = columns["positions"]
    vertices["normal"], vertices["uv"] = columns.get("normals", 0), columns.get("uvs", 0)
    if len(tables.changes):
        tables.changes[own].reshape(len(matrices), -1)["position"] = columns.get("changes", 0)
    if _EXTRAS & columns.keys():
        extras = tables.extras[slice(*starts[[0, -1], 2])].reshape(len(matrices), -1)
        extras["uv2"], extras["tangent"] = columns.get("uvs2", 0), columns.get("tangents", 0)
        extras["color"] = 1
        if "colors" in columns:
            colors = np.maximum(columns["colors"], 0)
            extras["color"][..., : colors.shape[-1]] = colors


def _scaled_to_one(matrices: NDArray[np.float64]) -> NDArray[np.float32]:
    """For directions, which need no more than single precision."""
    largest = np.abs(matrices).max(axis=(1, 2), keepdims=True)
    return np.ascontiguousarray(matrices / np.maximum(largest, 1e-300), np.float32)


def _transformed(
    columns: dict[str, NDArray[Any]], matrices: NDArray[np.float64]
) -> dict[str, NDArray[Any]]:
    if not (matrices == np.eye(4)).all():
        axes = matrices[:, :3, :3].transpose(0, 2, 1)
        columns["positions"] = transformed(columns["positions"], matrices)
        if "changes" in columns:
            columns["changes"] = columns["changes"] @ axes
        if "normals" in columns:
            # Cofactors, which a flattening transform has too. Kernels ignore a normal's sign.
            cofactors = np.cross(axes[:, [1, 2, 0]], axes[:, [2, 0, 1]])
            columns["normals"] = columns["normals"] @ _scaled_to_one(cofactors)
        if "tangents" in columns:
            handedness = columns["tangents"][..., 3:] * np.sign(np.linalg.det(axes))[:, None, None]
            along = unit_rows(columns["tangents"][..., :3] @ _scaled_to_one(axes))
            columns["tangents"] = np.concatenate([along, handedness], axis=-1)
    if "normals" in columns:
        columns["normals"] = unit_rows(columns["normals"])
    return columns
