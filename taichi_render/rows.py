"""Work on arrays with one row for each vertex, corner or triangle."""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

Indices = NDArray[Any]

SMALL_MESH = 512
"""Meshes of up to so many faces and vertices are worked on together, to save calls of NumPy."""

# The share of a model's size by which float32 may move a vertex before that can be seen.
_VISIBLE_ROUNDING = 1e-4


def rounding_shows(coordinate: Any, size: Any) -> Any:
    """Whether float32 is too coarse for a model of this size, this far from the origin."""
    return (np.spacing(np.float32(coordinate)) > _VISIBLE_ROUNDING * size) & (size > 0)


def compact_positions(positions: NDArray[Any]) -> NDArray[np.floating]:
    """As float32, unless that would show, as it does in map coordinates."""
    if positions.dtype != np.float32 and len(positions):
        bounds = bounds_of(positions)
        if rounding_shows(np.abs(bounds).max(), np.ptp(bounds, axis=0).max()):
            return positions.astype(np.float64, copy=False)
    return positions.astype(np.float32, copy=False)


def bounds_of(points: NDArray[Any]) -> NDArray[np.float64]:
    """(low and high, 3). By columns, which is ten times as quick as NumPy's own way."""
    columns = np.moveaxis(points, -1, 0)
    return np.array([(column.min(), column.max()) for column in columns], np.float64).T


def bounds_of_runs(points: NDArray[Any], counts: Any) -> NDArray[np.float64]:
    """(runs, low and high, 3). No run may be empty."""
    starts = np.cumsum(counts) - counts
    sides = [extreme.reduceat(points, starts) for extreme in (np.minimum, np.maximum)]
    return np.stack(sides, axis=1, dtype=np.float64)


def in_parts(count: int, size: int = 1 << 15) -> Iterator[slice]:
    """Work on so many rows at a time stays in the cache, and takes little memory."""
    return (slice(start, start + size) for start in range(0, count, size))


def split_rows(rows: NDArray[Any], counts: Any) -> list[NDArray[Any]]:
    """Views of one run after another."""
    return [rows[a:b] for a, b in pairwise([0, *np.cumsum(counts, dtype=int).tolist()])]


def unit_rows(rows: NDArray[Any]) -> NDArray[Any]:
    """Scaled to length 1 along the last axis. Rows of zeros stay zero."""
    lengths = np.sqrt(np.einsum("...i,...i->...", rows, rows))[..., None]
    return np.asarray(rows / np.where(lengths == 0, lengths.dtype.type(np.inf), lengths))


def area_normals(corners: NDArray[Any]) -> NDArray[np.float64]:
    """For (n, 3, 3) triangle corners, normals whose length is the area."""
    (x, y, z), (u, v, w) = ((corners[:, i] - corners[:, 0]).T.astype(np.float64) for i in (1, 2))
    return np.asarray(np.stack([y * w - z * v, z * u - x * w, x * v - y * u], axis=1) / 2)


def sum_rows(
    rows: NDArray[Any], groups: Indices, count: int, dtype: DTypeLike = np.float64
) -> NDArray[Any]:
    """The sum of the rows in each group, of which there are at least `count`."""
    sums = [np.bincount(groups, column, minlength=count) for column in rows.T]
    return np.stack(sums, axis=1, dtype=dtype)


def number_rows(*columns: NDArray[Any]) -> tuple[Indices, Indices]:
    """Number the distinct rows of a table of 32-bit or 64-bit columns, in no particular order.

    Gives one place of each distinct row, and the number of the row at each place.
    """
    bits = [np.ascontiguousarray(column).view(f"u{column.itemsize}") for column in columns]
    mixed = np.zeros(len(bits[0]), np.uint64)
    for column in bits:
        mixed = (mixed ^ (mixed >> np.uint64(29)) ^ column) * np.uint64(0x9E3779B97F4A7C15)
    order = np.argsort(mixed)
    starts = np.zeros(len(order), bool)
    starts[:1] = True
    for column in bits:  # compared in full, so rows whose hashes collide stay apart
        in_order = column[order]
        starts[1:] |= in_order[1:] != in_order[:-1]
    numbers = np.empty(len(order), np.int32)
    numbers[order] = np.cumsum(starts, dtype=np.int32) - 1
    return order[starts], numbers


def rank_rows(*columns: Indices) -> tuple[Indices, Indices]:
    """Like `number_rows`, for integers from −1 up, with the numbers in the rows' sorted order."""
    keys, span = np.zeros(len(columns[0]), dtype=np.int64), 1
    for column in columns:
        radix = int(column.max(initial=0)) + 2
        if span * radix >= 1 << 63:
            keys, span = np.unique(keys, return_inverse=True)[1], len(keys)
        keys, span = keys * radix + column + 1, span * radix
    if span <= 4 * len(keys):  # few enough to mark each off, with no sort
        seen = np.zeros(span, dtype=bool)
        seen[keys] = True
        numbers = (np.cumsum(seen) - 1)[keys]
    else:
        numbers = np.unique(keys, return_inverse=True)[1]
    places = np.empty(numbers.max(initial=-1) + 1, dtype=np.intp)
    places[numbers] = np.arange(len(keys))
    return places, numbers
