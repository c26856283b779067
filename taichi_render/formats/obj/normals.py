"""Normals for the corners to which an OBJ file gives none."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from taichi_render.formats.obj.corners import MISSING
from taichi_render.formats.obj.statements import Statements
from taichi_render.formats.polygons import Integers, area_vectors
from taichi_render.formats.surfaces import Indexed, Triangles
from taichi_render.normals import corner_angles, summed_normals
from taichi_render.rows import rank_rows

# What holds for a face that is in no smoothing group; the groups are numbered above these.
UNSTATED, FLAT = 0, 1


def smoothing_groups(file: Statements) -> Integers:
    """For each face `UNSTATED`, `FLAT` or its group."""
    values, chosen = file.in_force("s")
    numbers = {"": UNSTATED, "off": FLAT, "0": FLAT, "null": FLAT}
    names = (value.partition("#")[0].strip().lower() for value in values)
    return np.array([numbers.setdefault(name, len(numbers)) for name in names])[chosen]


def given_normals(file: Statements) -> Indexed:
    """The file's normals at unit length. One of no length counts as missing."""
    normals, usable = _normalized(file.normals)
    indices = file.indices[2]
    if not usable.all():
        indices = np.where(usable[indices], indices, MISSING)
    return Indexed(normals, indices)


def complete_normals(
    file: Statements, triangles: Triangles, given: Indexed, groups: Integers, wanted: NDArray[Any]
) -> Indexed:
    """`given`, with normals computed for the missing corners of the `wanted` faces.

    The faces of one group round a vertex are averaged, each weighted by its angle there.
    """
    missing = (given.indices == MISSING) & np.repeat(wanted, file.counts)
    if not missing.any():
        return given
    alone = groups.max() + 1 + np.arange(len(groups))
    groups = np.where(groups == FLAT, alone, groups)
    places, fans = rank_rows(file.indices[0], np.repeat(groups, file.counts))

    vertices = file.indices[0][triangles.corners]
    areas = area_vectors(file.positions, vertices)
    face_normals, _ = _normalized(areas)
    points = [file.positions.take(column, axis=0).astype(np.float64) for column in vertices.T]
    angles, corner_fans = (
        corner_angles(points, np.linalg.norm(areas, axis=1)),
        fans[triangles.corners],
    )
    sums = summed_normals(face_normals, angles, corner_fans, len(places))
    # Where faces stand back to back, their normals cancel; then any one of them will do.
    spares = np.zeros((len(places), 3), dtype=np.float32)
    spares[corner_fans.T] = face_normals
    cancelled = np.linalg.norm(sums, axis=1) < 1e-6
    sums[cancelled] = spares[cancelled]

    rows = np.concatenate([given.rows, _normalized(sums)[0]])
    return Indexed(rows, np.where(missing, len(given.rows) + fans, given.indices))


def _normalized(vectors: NDArray[Any]) -> tuple[NDArray[np.float32], NDArray[np.bool_]]:
    """Unit vectors, and which had a direction; the others are +z."""
    lengths = np.sqrt(np.einsum("ij,ij->i", vectors, vectors, dtype=np.float64))
    usable = lengths > 0
    units = (vectors / np.where(usable, lengths, 1)[:, None]).astype(np.float32)
    units[~usable] = (0, 0, 1)
    return units, usable
