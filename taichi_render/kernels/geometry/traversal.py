"""Walking the tree, nearest box first.

`node_children` holds for each lane of a node the index of another node, or the complement of a
leaf's code: twice the index of a packet of triangles, or one more than twice that of an object
(a sphere, a disk, or an instance of a mesh with its own tree). Node 0 is the scene's root.

The stack holds one entry a level: a node, with the keys of its children that are still to visit.
So it needs only the tree's depth, which `pack` measures and compiles in.
"""

import taichi as ti

from taichi_render.kernels.geometry.lanes import (
    LANE_BITS,
    MISS,
    box_keys,
    hit_triangles,
    last_key_within,
    prepare,
)
from taichi_render.kernels.geometry.placement import placement_of, point_in_object
from taichi_render.kernels.geometry.ray import Hit
from taichi_render.kernels.geometry.shapes import disk_distance, sphere_distance
from taichi_render.kernels.layouts import NONE, Shape
from taichi_render.kernels.vectors import Ref, apply, f32, i32, lowest_lane, u1, vec2, vec3


@ti.func
def _hit_shape(shape: i32, origin: vec3, direction: vec3, t_min: f32, item: i32, hit: Ref) -> bool:
    t = 0.0
    if shape == Shape.SPHERE:
        t = sphere_distance(origin, direction, t_min)
    else:
        t = disk_distance(origin, direction, t_min)
    nearer = t < hit.t
    if nearer:
        hit = Hit(t, vec2(0.0), NONE, item)
    return nearer


@ti.func
def intersect(scene: Ref, ray: Ref, any_hit: u1) -> Hit:
    """The nearest hit between the ray's `t_min` and `t_max`, or with `any_hit` the first found."""
    width, depth = ti.static(scene.features.layout.node_width, scene.features.stack_depth)
    stack_keys = ti.Matrix.zero(i32, depth, width)
    stack_nodes = ti.Vector.zero(i32, depth)
    size, floor = 0, 0  # entries below `floor` belong to the tree above this instance

    hit = Hit(ray.t_max, vec2(0.0), NONE, NONE)
    instance, root = NONE, 0
    origin, direction = ray.origin, ray.direction
    searching = True
    while searching:  # once for each space that the ray enters or returns to
        prepared = prepare(origin, direction)
        skipped = ti.select(instance == ray.from_instance, ray.from_triangle, NONE)
        node, keys = root, ti.Vector([MISS] * width)
        if root != NONE:
            keys = box_keys(scene, root, prepared, ray.t_min)
        root = NONE
        while True:
            nearest = lowest_lane(keys)
            limit = last_key_within(hit.t)
            if nearest > limit:
                if size == floor:
                    break
                size -= 1
                node = stack_nodes[size]
                keys = ti.Vector([stack_keys[size, lane] for lane in ti.static(range(width))])
            else:
                keys = ti.select(keys == nearest, MISS, keys)
                child = scene.node_children[node * width + (nearest & LANE_BITS)]
                stack_nodes[size] = node
                for lane in ti.static(range(width)):
                    stack_keys[size, lane] = keys[lane]
                if child >= 0:
                    size += ti.select(lowest_lane(keys) <= limit, 1, 0)
                    node = child
                    keys = box_keys(scene, child, prepared, ray.t_min)
                else:
                    found, index = False, ~child >> 1
                    is_packet = True
                    if ti.static(scene.features.instances or scene.features.analytic_shapes):
                        is_packet = (~child & 1) == 0
                        if not is_packet:
                            item = scene.objects[index]
                            placement = placement_of(scene, index, ray.time)
                            origin = point_in_object(placement, ray.origin)
                            direction = apply(placement.object_from_world, ray.direction)
                            if ti.static(scene.features.instances):
                                if item.shape == Shape.MESH:
                                    size += 1
                                    instance, root, floor = index, item.root, size
                                    break
                            if ti.static(scene.features.analytic_shapes):
                                found = _hit_shape(
                                    item.shape, origin, direction, ray.t_min, index, hit
                                )
                    if is_packet:
                        found = hit_triangles(
                            scene, index, prepared, ray.t_min, skipped, instance, hit
                        )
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
