"""Binary bounding volume hierarchies, built level by level by a CPU kernel."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from taichi_render.kernels.bvh.build import BINS, HIGH, LOW, WORKERS, split_level
from taichi_render.kernels.lang.arrays import aligned_zeros
from taichi_render.kernels.layouts import NONE

# Past this depth ranges are halved, so that no arrangement of primitives can make a tree deep.
_DEEPEST_HEURISTIC_LEVEL = 40


class BinaryForest(NamedTuple):
    """Several trees. The roots come first, and each level follows the last."""

    order: NDArray[np.int32]
    """The primitives, so arranged that each node holds a range of them."""
    starts: NDArray[np.int32]
    stops: NDArray[np.int32]
    bounds: NDArray[np.float32]
    """(nodes, low and high, 3)."""
    left: NDArray[np.int32]
    """The first child, which the second follows; NONE for a leaf."""
    level_starts: NDArray[np.int64]


BuildForest = Callable[[NDArray[np.float32], NDArray[np.int32], int], BinaryForest]


def empty_boxes(count: int) -> NDArray[np.float32]:
    """Room for primitives' boxes: (count, low and high, x y z and weight)."""
    return aligned_zeros((count, 2, 4), np.float32)


def build_forest(
    boxes: NDArray[np.float32], tree_sizes: NDArray[np.int32], leaf_width: int
) -> BinaryForest:
    """One tree over each run of `boxes`, which is shuffled. No run may be empty."""
    order = np.arange(len(boxes), dtype=np.int32)
    stops = np.cumsum(tree_sizes, dtype=np.int32)
    starts = stops - tree_sizes.astype(np.int32)
    root_low = np.minimum.reduceat(boxes[:, LOW, :3], starts)
    bounds = np.stack([root_low, np.maximum.reduceat(boxes[:, HIGH, :3], starts)], axis=1)

    bins = empty_boxes(WORKERS * 3 * BINS).reshape(-1, 4)
    weights, right_costs = np.zeros((2, WORKERS * 3 * BINS), np.float32)
    levels: list[tuple[NDArray[np.generic], ...]] = []
    level_starts = [0]
    while len(starts):
        middles, child_boxes = np.empty_like(starts), empty_boxes(2 * len(starts))
        split_level(
            boxes.reshape(-1, 4), order, starts, stops, middles, child_boxes.reshape(-1, 4),
            bins, weights, right_costs, leaf_width, len(levels) >= _DEEPEST_HEURISTIC_LEVEL,
        )  # fmt: skip
        is_split = middles != starts
        level_starts.append(level_starts[-1] + len(starts))
        left = np.where(is_split, level_starts[-1] + 2 * (np.cumsum(is_split) - 1), NONE)
        levels.append((starts, stops, bounds, left.astype(np.int32)))
        bounds = child_boxes[np.repeat(is_split, 2), :, :3]
        starts = np.column_stack([starts, middles])[is_split].ravel()
        stops = np.column_stack([middles, stops])[is_split].ravel()
    del boxes  # which the caller need not hold
    starts, stops, bounds, left = (np.concatenate(column) for column in zip(*levels, strict=True))
    return BinaryForest(order, starts, stops, bounds, left, np.array(level_starts))
