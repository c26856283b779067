"""Wide trees without their boxes, which can be fitted again when primitives have moved."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from taichi_render.kernels.bvh.packets import NOWHERE
from taichi_render.kernels.features import BvhLayout
from taichi_render.kernels.lang.arrays import aligned_zeros
from taichi_render.kernels.layouts import NONE
from taichi_render.pack.bvh.binary import BinaryForest
from taichi_render.pack.bvh.wide import collapse
from taichi_render.rows import in_parts

Boxes = NDArray[np.float32]
"""(6, n): the low sides, and the high sides negated, so that a minimum joins them."""

# The triangle test rounds by the size of its triangles, so it can claim a ray just outside them.
BOX_PADDING = 2.0**-22
_MOST_GROWTH = 1.35
"""Of a tree's cost by refitting. Beyond it a new tree is built."""


class Fitted(NamedTuple):
    node_bounds: NDArray[np.float32]
    """As `kernels.bvh.packets` reads them."""
    sizes: NDArray[np.float32]
    """The squared diagonal of each node, and then of each leaf."""
    bounds: NDArray[np.float32]
    """Of the first tree: (low and high, 3)."""


@dataclass(eq=False)
class Hierarchy:
    """Its members are numbered: the nodes, then the leaves, then the objects, then nothing."""

    members: NDArray[np.int32]
    """(nodes, lanes)."""
    levels: list[NDArray[Any]]
    """The nodes of each, from the deepest up."""
    primitives: NDArray[np.int32]
    """(leaves, lanes), with NONE in those that are empty."""
    tree_sizes: list[int]
    object_count: int
    depths: NDArray[np.int32]
    first_sizes: NDArray[np.float32] | None = None

    def children(
        self, objects: NDArray[Any], first_node: int = 0, first_leaf: int = 0
    ) -> NDArray[np.int32]:
        """As `kernels.bvh.traversal` reads them. `objects` has the row of each of its own."""
        nodes, leaves = np.arange(len(self.members)), np.arange(len(self.primitives))
        codes = [first_node + nodes, ~(2 * (first_leaf + leaves)), ~(2 * objects + 1), [NONE]]
        return np.concatenate(codes).astype(np.int32)[self.members].ravel()

    def fit(self, leaves: Boxes, objects: Boxes) -> Fitted:
        (count, width), nothing = self.members.shape, np.full((6, 1), np.inf, np.float32)
        boxes = np.concatenate([np.empty((6, count), np.float32), leaves, objects, nothing], axis=1)
        rows = aligned_zeros((count, 3, 2, width), np.float32)
        for nodes in (level[part] for level in self.levels for part in in_parts(len(level), 4096)):
            lanes = boxes.take(self.members[nodes].T, axis=1)
            boxes[:, nodes] = lanes.min(axis=1)
            is_empty = np.isinf(lanes[0])
            lanes -= BOX_PADDING * np.where(is_empty, 0, -(lanes[:3] + lanes[3:]).min(axis=0))
            lanes[3:] *= -1
            lanes[:, is_empty] = NOWHERE
            rows[nodes] = lanes.reshape(2, 3, width, -1).transpose(3, 1, 0, 2)
        own = boxes[:, : count + len(self.primitives)]
        sizes = ((own[:3] + own[3:]) ** 2).sum(axis=0)
        if self.first_sizes is None:
            self.first_sizes = np.maximum(sizes, max(1e-12 * sizes.max(), 1e-30))
        return Fitted(rows.reshape(-1, width), sizes, np.array([own[:3, 0], -own[3:, 0]]))

    def has_degraded(self, fitted: Fitted) -> bool:
        """By how much each box has grown since the build, weighted by the leaves that it holds."""
        assert self.first_sizes is not None
        weights = np.ones(len(fitted.sizes) + self.object_count + 1, np.float32)
        weights[-1] = 0
        for nodes in self.levels:
            weights[nodes] = weights[self.members[nodes].T].sum(axis=0)
        growth = np.maximum(fitted.sizes / self.first_sizes.astype(float), 1)
        return bool(np.average(growth, weights=weights[: len(growth)]) > _MOST_GROWTH)


def hierarchy_of(binary: BinaryForest, layout: BvhLayout, object_count: int) -> Hierarchy:
    """The first primitives are so many objects, each filling a leaf. The others count from 0."""
    wide = collapse(binary, layout.node_width)
    is_leaf = (wide.sources != NONE) & (wide.children == NONE)
    ends = wide.sources[is_leaf]
    first = binary.order[binary.starts[ends]]
    is_object = first < object_count
    packets, node_count = ends[~is_object], len(wide.sources)
    members = np.where(
        wide.sources == NONE, node_count + len(packets) + object_count, wide.children
    )
    members[is_leaf] = node_count + np.where(
        is_object, len(packets) + first, np.cumsum(~is_object) - 1
    )

    primitives = aligned_zeros((len(packets), layout.leaf_width), np.int32)
    for part in in_parts(len(packets)):
        places: NDArray[Any] = binary.starts[packets[part], None] + np.arange(
            layout.leaf_width, dtype=np.int32
        )
        is_used = places < binary.stops[packets[part], None]
        primitives[part] = np.where(
            is_used, binary.order.take(places, mode="clip") - object_count, NONE
        )
    levels = [np.flatnonzero(wide.levels == level) for level in range(wide.levels.max(), 0, -1)]
    trees = slice(binary.level_starts[1])
    sizes = (binary.stops[trees] - binary.starts[trees]).tolist()
    return Hierarchy(members, levels, primitives, sizes, object_count, wide.depths)


def filled_lanes(primitives: NDArray[np.int32]) -> tuple[NDArray[np.int32], NDArray[np.bool_]]:
    """(lanes, leaves), with a leaf's first primitive in its empty lanes; and which are in use."""
    lanes = np.ascontiguousarray(primitives.T)
    return np.where(lanes == NONE, lanes[0], lanes), lanes != NONE
