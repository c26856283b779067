"""Collapsing binary trees into wide ones with the least total area of nodes.

The dynamic programme of Ylitie, Karras and Laine, "Efficient Incoherent Ray Traversal on GPUs
Through Compressed Wide BVHs" (2017), run on a whole level at a time.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from taichi_render.kernels.layouts import NONE
from taichi_render.pack.bvh.binary import BinaryForest


class WideForest(NamedTuple):
    """The root of tree i is node i. A node comes after its parent."""

    sources: NDArray[np.int32]
    """(nodes, width): the binary node in each lane, or NONE."""
    children: NDArray[np.int32]
    """(nodes, width): the wide node in each lane; NONE for a leaf or an empty lane."""
    depths: NDArray[np.int32]
    """The number of levels in each tree."""
    levels: NDArray[np.int32]
    """Of each node. A root's is 1."""


def _plan(forest: BinaryForest, width: int) -> NDArray[np.uint8]:
    """For each number of lanes and each node, how many its left child gets; 0 to take just one."""
    x, y, z = (forest.bounds[:, 1] - forest.bounds[:, 0]).T
    area = x * y + y * z + z * x
    del x, y, z
    cost = np.zeros((width + 1, len(area)), np.float32)
    left_lanes = np.zeros((width + 1, len(area)), np.uint8)
    edges = np.union1d(forest.level_starts, range(0, len(area), 1 << 14))  # a little at a time
    for start, stop in reversed(list(pairwise(edges))):
        nodes = start + np.flatnonzero(forest.left[start:stop] != NONE)
        left, right = cost[:, forest.left[nodes]], cost[:, forest.left[nodes] + 1]
        for lanes in range(width, 1, -1):
            shared = left[1:lanes] + right[lanes - 1 : 0 : -1]
            least, choice = shared.min(axis=0), shared.argmin(axis=0) + 1
            if lanes == width:
                cost[1, nodes] = alone = area[nodes] + least
            cost[lanes, nodes] = np.minimum(least, alone)
            left_lanes[lanes, nodes] = np.where((least <= alone) | (lanes == width), choice, 0)
    return left_lanes


def collapse(forest: BinaryForest, width: int) -> WideForest:
    left_lanes = _plan(forest, width)
    trees = int(forest.level_starts[1])
    most_nodes = trees + int((forest.left != NONE).sum())
    sources = np.full((most_nodes, width), NONE, np.int32)
    children = sources.copy()
    depths, levels, count = np.ones(trees, np.int32), np.ones(most_nodes, np.int32), trees

    # For each binary node of a level: its wide node, first lane, lanes, tree and wide depth.
    owner, tree = np.arange(trees), np.arange(trees)
    lane, lanes, depth = np.zeros(trees, int), np.full(trees, width), np.ones(trees, np.int32)
    for start, stop in pairwise(forest.level_starts):
        nodes = np.arange(start, stop)
        takes_lane, is_inner = left_lanes[lanes, nodes] == 0, forest.left[nodes] != NONE
        sources[owner[takes_lane], lane[takes_lane]] = nodes[takes_lane]

        opens = np.flatnonzero(takes_lane & is_inner)
        children[owner[opens], lane[opens]] = opened = count + np.arange(len(opens))
        count += len(opens)
        owner[opens], lane[opens], lanes[opens] = opened, 0, width
        depth[opens] += 1
        levels[opened] = depth[opens]
        np.maximum.at(depths, tree[opens], depth[opens])

        to_left = left_lanes[lanes, nodes]
        owner, tree, depth = (np.repeat(column[is_inner], 2) for column in (owner, tree, depth))
        lane = np.column_stack([lane, lane + to_left])[is_inner].ravel()
        lanes = np.column_stack([to_left, lanes - to_left])[is_inner].ravel()
    return WideForest(
        sources[:count].copy(), children[:count].copy(), depths, levels[:count].copy()
    )
