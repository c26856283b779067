"""An arrangement as `Geometry`, with the small changes that keep float32 from spoiling it."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from taichi_render.pack.geometry.arrangement import Arrangement, for_each_copy
from taichi_render.pack.geometry.arrays import Geometry, spread_triangles, write_geometry
from taichi_render.pack.geometry.grading import EDGE_PER_DETAIL, edge_lengths, graded

_MOST_MEASURED, _MEASURED_FACES = 4096, 15


def pack_geometry(
    before: Geometry | None, arrangement: Arrangement, swelling: NDArray[Any], keep_faces: bool
) -> Geometry:
    """Each object grows by its share in `swelling`. Unless `keep_faces`, huge ones are cut up."""
    if swelling.any():
        arrangement = _swollen(arrangement, swelling)
    geometry = write_geometry(arrangement, before)
    sizes = np.ptp(geometry.bounds, axis=1).sum(axis=1)
    longest = min(EDGE_PER_DETAIL * _finest_detail(geometry, sizes), sizes.max(initial=0))
    cut = {}
    owners = for_each_copy(geometry.placed, range(len(geometry.placed)))
    for index in () if keep_faces else np.unique(owners[sizes > longest]).tolist():
        group = geometry.placed[index]
        is_single = not group.instanced and len(group.matrices) == 1
        if group.mesh and is_single and getattr(group.item, "end_vertices", None) is None:
            mesh = graded(group.mesh, group.matrices[0], longest)
            if mesh is not group.mesh:
                cut[group] = replace(group, mesh=mesh)
    if cut:
        placed = [cut.get(group, group) for group in arrangement.placed]
        geometry = write_geometry(replace(arrangement, placed=placed), None)
    geometry.longest_edge = longest
    return geometry


def _swollen(arrangement: Arrangement, swelling: NDArray[Any]) -> Arrangement:
    """About the centre of each one's box."""
    centers, placed, stop = arrangement.bounds.mean(axis=1), [], 0
    for group in arrangement.placed:
        rows = slice(stop, stop := stop + len(group.matrices))
        if swelling[rows].any():
            growth = np.eye(4) + swelling[rows, None, None] * np.diag([1, 1, 1, 0])
            growth[:, :3, 3] = -swelling[rows, None] * centers[rows]
            item = group.item.model_copy(update={"instances": growth @ group.outer_matrices()})
            group = replace(group, item=item, matrices=growth @ group.matrices)
        placed.append(group)
    bounds = arrangement.bounds + (arrangement.bounds - centers[:, None]) * swelling[:, None, None]
    return replace(arrangement, placed=placed, bounds=bounds)


def _finest_detail(geometry: Geometry, sizes: NDArray[Any]) -> float:
    """The size of the smallest object. A mesh's is judged without its own ground, if it has one."""
    meshes = np.flatnonzero(geometry.face_counts)
    meshes = meshes[:: len(meshes) // _MOST_MEASURED + 1]
    _, corners = spread_triangles(geometry, meshes, _MEASURED_FACES)
    edges = np.median(edge_lengths(corners).max(axis=1).reshape(-1, _MEASURED_FACES), axis=1)
    details = np.concatenate([sizes / 3, edges * np.sqrt(geometry.face_counts[meshes]) / 4])
    return float(details[details > 0].min(initial=np.inf))
