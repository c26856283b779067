"""From the polygons of an OBJ, PLY or STL file to meshes with one index for each corner."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from taichi_render.errors import SceneError, warn
from taichi_render.formats.polygons import Integers, triangulate_corners
from taichi_render.imaging.color import srgb_to_linear
from taichi_render.limits import MAX_TRIANGLES
from taichi_render.rows import rank_rows


@dataclass(frozen=True)
class Indexed:
    """A vertex attribute: rows of values, and the row at each polygon corner."""

    rows: NDArray[Any]
    indices: Integers


@dataclass(frozen=True)
class Triangles:
    corners: Integers
    """(n, 3): which of the polygons' corners each triangle joins."""
    polygon_ids: NDArray[np.int32]


def cut_polygons(name: str, positions: Indexed, counts: Integers) -> Triangles:
    """The triangles of a file's faces, if it has any and not too many."""
    total = int(np.maximum(counts - 2, 0).sum())
    if total == 0:
        raise SceneError(f"{name}: there is no face with three or more corners to render")
    if total > MAX_TRIANGLES:
        raise SceneError(f"{name}: {total:,} triangles; the limit is {MAX_TRIANGLES:,}")
    if too_small := np.count_nonzero(counts < 3):
        warn(f"{name}: faces with fewer than three corners are left out ({too_small:,})")
    return Triangles(*triangulate_corners(positions.rows, counts, positions.indices))


def linear_colors(encoded: NDArray[Any]) -> NDArray[np.float32]:
    """sRGB rows from 0 to 1 as linear ones. A fourth column is alpha, and already linear."""
    colors: NDArray[np.float32] = np.clip(encoded, 0, 1).astype(np.float32, copy=False)
    colors[:, :3] = srgb_to_linear(colors[:, :3])
    return colors


def guess_full_scale(colors: NDArray[Any]) -> float:
    """White, for colours written with no type: programs use either 0 to 1 or 0 to 255."""
    return 255.0 if colors.max(initial=0) > 2 else 1.0


def mesh_arrays(
    triangles: Triangles, attributes: Mapping[str, Indexed], parts: Integers | None = None
) -> Iterator[tuple[int, dict[str, Any]]]:
    """For each part, one of its polygons and the keys of its `Mesh`.

    `attributes` are named as in `Mesh`, and `parts` holds a label for each polygon. Corners of
    a part share a vertex where all their indices agree.
    """
    corners, polygon_ids = triangles.corners, triangles.polygon_ids
    labels = None if parts is None or parts.min() == parts.max() else parts[polygon_ids]
    cuts = []
    if labels is not None:
        order = np.argsort(labels, kind="stable")
        corners, polygon_ids, labels = corners[order], polygon_ids[order], labels[order]
        cuts = (np.flatnonzero(np.diff(labels)) + 1).tolist()
    corners = corners.ravel()

    columns: list[Integers] = []
    for attribute in attributes.values():
        column = attribute.indices[corners]
        if not any(np.array_equal(column, other) for other in columns):
            columns.append(column)
    if labels is not None:  # as the first column, it numbers each part's vertices in one run
        columns.insert(0, labels.repeat(3))
    places, numbers = rank_rows(*columns)
    vertex_corners, faces = corners[places], numbers.reshape(-1, 3)

    for start, end in zip([0, *cuts], [*cuts, len(faces)], strict=True):
        first, last = faces[start:end].min(), faces[start:end].max()
        arrays = {
            key: attribute.rows.take(attribute.indices[vertex_corners[first : last + 1]], axis=0)
            for key, attribute in attributes.items()
        }
        arrays["faces"] = (faces[start:end] - first).astype(np.int32)
        starts_polygon = np.diff(polygon_ids[start:end], prepend=-1) != 0
        if not starts_polygon.all():
            arrays["polygon_ids"] = np.cumsum(starts_polygon, dtype=np.int32) - 1
        yield int(polygon_ids[start]), arrays
