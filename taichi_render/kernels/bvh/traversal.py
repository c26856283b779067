"""Walking the tree, nearest box first.

`node_children` holds for each lane of a node the index of another node, or the complement of a
leaf's code: twice the index of a packet of triangles or points, or one more than twice that of an
object (a sphere, a disk, or an instance with its own tree). Node 0 is the scene's root.

The stack holds one entry a level: a node, with the keys of its children that are still to visit.
So it needs only the tree's depth, which `pack` measures and compiles in.
"""

import taichi as ti

from taichi_render.kernels.bvh.packets import (
    LANE_BITS,
    MISS,
    box_keys,
    first_key_at,
    intersect_leaf,
    last_box_key,
    prepare,
)
from taichi_render.kernels.bvh.ties import delayed, tie_reach
from taichi_render.kernels.geometry.placement import placement_of, point_in_object
from taichi_render.kernels.geometry.ray import Hit
from taichi_render.kernels.geometry.shapes import intersect_disk, intersect_sphere
from taichi_render.kernels.lang.compiler import Expression, uninitialised
from taichi_render.kernels.lang.types import FAR, Ref, i32, u1, vec2, vec3
from taichi_render.kernels.lang.vectors import apply, lowest_lane
from taichi_render.kernels.layouts import NONE, Shape


def leaf_index(child: Expression) -> Expression:
    return ~child >> 1


@ti.func
def intersect_object(scene: Ref, index: i32, ray: Ref) -> tuple[Hit, vec3, vec3]:
    """The hit if it is a sphere or a disk, or else one at FAR; and the ray in its space."""
    placement, item = placement_of(scene, index, ray.time), scene.objects[index]
    origin = point_in_object(placement, ray.origin)
    direction, hit = (
        apply(placement.object_from_world, ray.direction),
        Hit(FAR, vec2(0.0), NONE, index),
    )
    if ti.static(scene.features.analytic_shapes):
        if item.shape == Shape.SPHERE or item.shape == Shape.DISK:
            enters, leaves, is_own = -FAR, -FAR, ray.from_instance == index
            if item.shape == Shape.SPHERE:
                enters, leaves = intersect_sphere(origin, direction, is_own)
            elif not is_own:
                enters, leaves = intersect_disk(origin, direction)
            reach = tie_reach(scene, ray.origin)
            for true_t, faces in ti.static(((leaves, False), (enters, True))):
                t = delayed(true_t, reach, item.delays, faces)
                if true_t > 0.0 and t > ray.t_min:
                    hit.t, hit.barycentric = t, vec2(true_t, 0.0)
    return hit, origin, direction


@ti.func
def intersect(scene: Ref, ray: Ref, any_hit: u1) -> Hit:
    """The nearest hit between the ray's `t_min` and `t_max`, or with `any_hit` the first found."""
    width, depth = ti.static(scene.features.layout.node_width, scene.features.stack_depth)
    # The keys and then the nodes. AMD's compiler would keep two smaller arrays in registers.
    stack = uninitialised(i32, depth * (width + 1))
    nodes_at = ti.static(depth * width)
    size, floor = 0, 0  # entries below `floor` belong to the tree above this instance

    hit = Hit(ray.t_max, vec2(0.0), NONE, NONE)
    instance, root = NONE, 0
    origin, direction = ray.origin, ray.direction
    searching = True
    while searching:  # once for each space that the ray enters or returns to
        prepared = prepare(scene, ray, instance, origin, direction)
        node, keys = root, ti.Vector([MISS] * width)
        if root != NONE:
            keys = box_keys(scene, root, prepared)
        root = NONE
        while True:
            nearest, limit = lowest_lane(keys), last_box_key(first_key_at(hit.t))
            if nearest > limit:
                if size == floor:
                    break
                size -= 1
                node = stack[nodes_at + size]
                keys = ti.Vector([stack[size * width + lane] for lane in ti.static(range(width))])
            else:
                keys = ti.select(keys == nearest, MISS, keys)
                child = scene.node_children[node][nearest & LANE_BITS]
                stack[nodes_at + size] = node
                for lane in ti.static(range(width)):
                    stack[size * width + lane] = keys[lane]
                found, index = False, leaf_index(child)
                if child >= 0:
                    size += ti.select(lowest_lane(keys) <= limit, 1, 0)
                    node, keys = child, box_keys(scene, child, prepared)
                elif child & 1:
                    leaf = intersect_leaf(scene, index, prepared)
                    key = lowest_lane(leaf.keys)
                    found, lane = key < first_key_at(hit.t), key & LANE_BITS
                    if found:
                        place = vec2(leaf.u[lane], leaf.v[lane])
                        hit = Hit(leaf.t[lane], place, leaf.triangles[lane], instance)
                elif ti.static(scene.features.instances or scene.features.analytic_shapes):
                    on_shape, origin, direction = intersect_object(scene, index, ray)
                    found = on_shape.t < hit.t
                    if found:
                        hit = on_shape
                    if ti.static(scene.features.instances):
                        if scene.objects[index].root != NONE:
                            size += 1
                            instance, root, floor = index, scene.objects[index].root, size
                            break
                if found and any_hit:
                    instance = NONE
                    break

        searching = False
        if ti.static(scene.features.instances):
            searching = instance != NONE
            if root == NONE:
                instance, floor = NONE, 0
                origin, direction = ray.origin, ray.direction
    return hit
