"""Stream traversal: `traversal.intersect` for a whole batch of rays, which take turns. CPU only.

One ray's walk is a chain of cache misses and unpredictable branches. Here each ray waits in the
queue for the kind of step that it needs next, and each queue is worked off by a loop with no
branch in it. So the processor overlaps the steps of many rays, and their waits for memory.
"""

import functools
import operator
from typing import Any

import taichi as ti

from taichi_render.kernels.bvh.packets import (
    MISS,
    PreparedRay,
    box_keys,
    first_key_at,
    intersect_leaf,
    last_box_key,
    prepare,
)
from taichi_render.kernels.bvh.traversal import intersect_object, leaf_index
from taichi_render.kernels.geometry.ray import Ray
from taichi_render.kernels.lang.compiler import (
    CompileTimeObject,
    Expression,
    assign,
    components,
    element,
    long_zeros,
    variable,
    vector,
)
from taichi_render.kernels.lang.simd.banks import Bank
from taichi_render.kernels.lang.simd.routines import never_wrapping
from taichi_render.kernels.lang.structs import Struct
from taichi_render.kernels.lang.types import Ref, i32
from taichi_render.kernels.lang.vectors import lowest_lane
from taichi_render.kernels.layouts import NONE

# An entry of `scene.stacks` is a node's remaining keys, then its children. A level's entries for
# all rays stand together.
STACK_ROWS = 2
KEYS, CHILDREN = range(STACK_ROWS)
# An entry of `scene.leaf_hits` is these rows, with a column for each triangle.
U, V, TRIANGLE, INSTANCE = range(4)
HITS_PER_RAY = 2
"""One holds the leaf with the nearest hit, and the other is written to. They trade places."""

_FLOATS_IN_CACHE_LINE = 16


def _is_less(a: Expression, b: Expression) -> Expression:
    """1 or 0, for integers that are not negative. LLVM would turn a comparison into a branch."""
    return ti.bit_shr(a - b, 31)


def _any_less(keys: Expression, limit: Expression) -> Expression:
    return ti.cast(
        functools.reduce(operator.or_, components(ti.select(keys < limit, 1, 0))) != 0, i32
    )


def _joined(*rows: Expression) -> Expression:
    """One store of a long vector needs its address worked out only once."""
    return vector([word for row in rows for word in components(ti.bit_cast(row, i32))])


def _on_stack(scene: Any, entry: Expression, row: int) -> Expression:
    return element(scene.stacks, never_wrapping(STACK_ROWS * entry) + row)


def _touch(rows: Expression) -> Expression:
    """A word from each cache line of a node or a leaf. Taichi has no prefetch."""
    count, width = rows.get_shape()
    firsts = (element(rows, row, 0) for row in range(0, count, _FLOATS_IN_CACHE_LINE // width))
    return functools.reduce(operator.xor, (ti.bit_cast(first, i32) for first in firsts))


class Queue(CompileTimeObject):
    """Rays that wait for one kind of step."""

    def __init__(self, size: int) -> None:
        self.slots, self.count = long_zeros(i32, size), variable(0)

    def add(self, slot: Expression, wanted: Expression = 1) -> None:
        """`wanted` is 1 or 0. To avoid a branch, the slot is written either way."""
        assign(element(self.slots, self.count), slot)
        assign(self.count, self.count + wanted)

    def take_all(self) -> Expression:
        """Empty it, and give its length. A loop may read it while adding back what it has read."""
        count = variable(self.count)
        assign(self.count, 0)
        return count


class Progress(Struct):
    """Where one ray is on its way through the tree."""

    child: i32  # that it waits to visit
    top: i32  # its stack's first free entry
    floor: i32  # its stack's top when it entered the present instance
    nearest: i32  # the key of the nearest hit so far
    spare_hit: i32  # its entry of `scene.leaf_hits` that may be overwritten
    any_hit: i32


class Walks(CompileTimeObject):
    """The state of a batch of rays, each in a slot."""

    def __init__(self, scene: Any, size: int, first_slot: Expression) -> None:
        self.size, self.first_slot = size, variable(first_slot)
        self.has_objects = scene.features.instances or scene.features.analytic_shapes
        self.rays, self.prepared, self.progress = (
            Bank(k, size) for k in (Ray, PreparedRay, Progress)
        )
        self.child, self.top, self.floor, self.nearest, self.spare_hit, self.any_hit = (
            self.progress.columns
        )
        self.at_nodes, self.at_leaves, self.at_objects, self.going_back = (
            Queue(size) for _ in range(4)
        )
        self.first_bottom = variable(self.first_slot * scene.features.stack_depth)

    def waiting(self) -> Expression:
        return (
            self.at_nodes.count
            + self.at_leaves.count
            + self.at_objects.count
            + self.going_back.count
        )

    def has_entries(self, top: Expression) -> Expression:
        return _is_less(self.first_bottom + (self.size - 1), top)


@ti.func
def _go_on(scene: Ref, walks: Ref, slot: i32, top: i32, keys: Ref, children: Ref) -> None:
    """Queue the ray for the nearest of a node's children, and leave the others' keys."""
    nearest, limit = lowest_lane(keys), last_box_key(walks.nearest[slot])
    rest = ti.select(keys == nearest, MISS, keys)
    child = children[nearest & (keys.n - 1)]
    assign(_on_stack(scene, top, KEYS), rest)
    walks.top[slot] = top + _any_less(rest, limit) * walks.size
    walks.child[slot] = child

    within = _is_less(nearest, limit)
    at_leaf = within & ti.bit_shr(child, 31)
    walks.at_nodes.add(slot, within ^ at_leaf)
    walks.going_back.add(slot, (within ^ 1) & walks.has_entries(top))
    if ti.static(walks.has_objects):
        walks.at_objects.add(slot, at_leaf & ~child)
        at_leaf &= child
    walks.at_leaves.add(slot, at_leaf)


@ti.func
def _visit_node(scene: Ref, walks: Ref, slot: i32) -> None:
    node, top = walks.child[slot], walks.top[slot]
    keys, children = box_keys(scene, node, walks.prepared[slot]), scene.node_children[node]
    assign(_on_stack(scene, top, CHILDREN), children)
    _go_on(scene, walks, slot, top, keys, children)


@ti.func
def _go_back(scene: Ref, walks: Ref, slot: i32) -> None:
    if ti.static(scene.features.instances):
        if walks.top[slot] == walks.floor[slot]:  # what is left is the scene's, not the instance's
            ray = walks.rays[slot]
            walks.prepared.store(slot, prepare(scene, ray, NONE, ray.origin, ray.direction))
            walks.floor[slot] = NONE
    top = walks.top[slot] - walks.size
    keys = _on_stack(scene, top, KEYS)
    _go_on(scene, walks, slot, top, keys, _on_stack(scene, top, CHILDREN))


@ti.func
def _visit_leaf(scene: Ref, walks: Ref, slot: i32) -> None:
    index, ray = leaf_index(walks.child[slot]), walks.prepared[slot]
    leaf = intersect_leaf(scene, index, ray)
    key, earlier, spare = lowest_lane(leaf.keys), walks.nearest[slot], walks.spare_hit[slot]
    instances = vector([ray.instance] * leaf.keys.n)
    scene.leaf_hits[spare] = _joined(leaf.u, leaf.v, leaf.triangles, instances)
    nearer = _is_less(key, earlier)
    walks.nearest[slot], walks.spare_hit[slot] = ti.min(key, earlier), spare ^ nearer
    walks.going_back.add(slot, walks.has_entries(walks.top[slot]) & ~(nearer & walks.any_hit[slot]))


@ti.func
def _visit_object(scene: Ref, walks: Ref, slot: i32) -> None:
    index, ray = leaf_index(walks.child[slot]), walks.rays[slot]
    hit, origin, direction = intersect_object(scene, index, ray)
    goes_back = walks.has_entries(walks.top[slot])
    if first_key_at(hit.t) < walks.nearest[slot]:
        walks.nearest[slot], kept = first_key_at(hit.t), walks.spare_hit[slot] ^ 1
        true_t = ti.bit_cast(hit.barycentric.x, i32)
        for row, value in ti.static(((U, true_t), (TRIANGLE, NONE), (INSTANCE, index))):
            scene.leaf_hits[kept][row * scene.features.layout.leaf_width] = value
        goes_back &= ~walks.any_hit[slot]
    if ti.static(scene.features.instances):
        if scene.objects[index].root != NONE:
            walks.prepared.store(slot, prepare(scene, ray, index, origin, direction))
            walks.child[slot], walks.floor[slot] = scene.objects[index].root, walks.top[slot]
            walks.at_nodes.add(slot)
            goes_back = 0
    walks.going_back.add(slot, goes_back)


@ti.func
def _fetch_ahead(scene: Ref, walks: Ref) -> i32:
    """Prefetch. A loop this short keeps many more loads in flight than the visits could."""
    touched = 0
    for entry in range(walks.at_leaves.count):
        leaf = leaf_index(walks.child[walks.at_leaves.slots[entry]])
        is_of_triangles = True
        if ti.static(scene.features.points):
            is_of_triangles = leaf < scene.settings.first_point_leaf
            if not is_of_triangles:
                touched ^= _touch(scene.point_leaves[leaf - scene.settings.first_point_leaf])
        if is_of_triangles:
            touched ^= _touch(scene.leaf_vertices[leaf]) ^ scene.leaf_triangles[leaf][0, 0]
    for entry in range(walks.at_nodes.count):
        node = walks.child[walks.at_nodes.slots[entry]]
        touched ^= _touch(scene.node_bounds[node]) ^ scene.node_children[node][0]
    return touched


@ti.func
def walk_all(scene: Ref, walks: Ref) -> None:
    """Until every ray that was queued at the root has its answer."""
    touched = 0
    while walks.waiting() > 0:
        if scene.settings.large_bvh:
            touched ^= _fetch_ahead(scene, walks)
        for entry in range(walks.at_leaves.take_all()):
            _visit_leaf(scene, walks, walks.at_leaves.slots[entry])
        for entry in range(walks.at_nodes.take_all()):
            _visit_node(scene, walks, walks.at_nodes.slots[entry])
        if ti.static(walks.has_objects):
            for entry in range(walks.at_objects.take_all()):
                _visit_object(scene, walks, walks.at_objects.slots[entry])
        for entry in range(walks.going_back.take_all()):
            _go_back(scene, walks, walks.going_back.slots[entry])
    # Used, or LLVM would drop the prefetch loads.
    scene.stacks[STACK_ROWS * walks.first_bottom][0] = touched
