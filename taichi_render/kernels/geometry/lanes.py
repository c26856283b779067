"""Testing a ray against all the boxes of a node, or all the triangles of a leaf, at once.

Each test gives one key for each lane: the distance's bits, with the lane in the lowest three.
Positive floats sort as integers do, so the least key says both how near and which.
"""

import taichi as ti

from taichi_render.kernels.compiler import Expression, variable, vector
from taichi_render.kernels.structs import Struct
from taichi_render.kernels.vectors import (
    Ref,
    f32,
    i32,
    ivec3,
    larger,
    lowest_lane,
    smaller,
    vec2,
    vec3,
)

LANE_BITS = 7
MISS = 0x7FFFFFFF

BOX_ROWS = 6
"""A node's rows in `node_bounds`: low x, high x, low y, high y, low z, high z."""
TRIANGLE_ROWS = 9
"""A leaf's rows in `leaf_vertices`: x, y and z of the first vertices, the second, the third."""

# Covers the rounding of the slab test (Ize, "Robust BVH Ray Traversal", 2013).
_FAR_SLACK = 1.0 + 2.0**-20


class PreparedRay(Struct):
    """What the tests need of a ray, worked out once."""

    origin: vec3
    inverse_direction: vec3
    near_rows: ivec3  # the planes that it meets first
    axes: ivec3  # the order of the axes that makes z the direction's largest
    permuted_origin: vec3
    shear: vec3  # takes the direction to (0, 0, 1)


@ti.func
def prepare(origin: vec3, direction: vec3) -> PreparedRay:
    size = larger(direction, 0.0 - direction)
    inverse = ti.select(direction < 0.0, -1.0, 1.0) / larger(size, 1e-20)
    near_rows = ti.select(direction < 0.0, ivec3(1, 3, 5), ivec3(0, 2, 4))
    x_leads = size.x > larger(size.y, size.z)
    y_leads = size.y > size.z
    axes = ti.select(x_leads, ivec3(1, 2, 0), ti.select(y_leads, ivec3(2, 0, 1), ivec3(0, 1, 2)))
    o = ti.select(x_leads, origin.yzx, ti.select(y_leads, origin.zxy, origin))
    d = ti.select(x_leads, direction.yzx, ti.select(y_leads, direction.zxy, direction))
    return PreparedRay(origin, inverse, near_rows, axes, o, vec3(d.x, d.y, 1.0) / d.z)


def keys_of(distances: Expression, hit: Expression) -> Expression:
    lanes = vector(list(range(distances.n)))
    return variable(ti.select(hit, (ti.bit_cast(distances, i32) & ~LANE_BITS) | lanes, MISS))


def last_key_within(distance: Expression) -> Expression:
    return ti.bit_cast(distance * _FAR_SLACK, i32) | LANE_BITS


@ti.func
def box_keys(scene: Ref, node: i32, ray: Ref, t_min: f32) -> Expression:
    """The slab test."""
    rows, first = scene.node_bounds, node * BOX_ROWS
    enter_x = (rows[first + ray.near_rows.x] - ray.origin.x) * ray.inverse_direction.x
    enter_y = (rows[first + ray.near_rows.y] - ray.origin.y) * ray.inverse_direction.y
    enter_z = (rows[first + ray.near_rows.z] - ray.origin.z) * ray.inverse_direction.z
    outward = ray.inverse_direction * _FAR_SLACK
    leave_x = (rows[first + (ray.near_rows.x ^ 1)] - ray.origin.x) * outward.x
    leave_y = (rows[first + (ray.near_rows.y ^ 1)] - ray.origin.y) * outward.y
    leave_z = (rows[first + (ray.near_rows.z ^ 1)] - ray.origin.z) * outward.z
    enter = larger(larger(enter_x, enter_y), larger(enter_z, t_min))
    return keys_of(enter, enter <= smaller(smaller(leave_x, leave_y), leave_z))


@ti.func
def _sheared_vertex(
    scene: Ref, first_row: i32, ray: Ref
) -> tuple[Expression, Expression, Expression]:
    rows = scene.leaf_vertices
    z = rows[first_row + ray.axes.z] - ray.permuted_origin.z
    x = (rows[first_row + ray.axes.x] - ray.permuted_origin.x) - ray.shear.x * z
    y = (rows[first_row + ray.axes.y] - ray.permuted_origin.y) - ray.shear.y * z
    return x, y, z


@ti.func
def hit_triangles(
    scene: Ref, leaf: i32, ray: Ref, t_min: f32, skipped: i32, instance: i32, hit: Ref
) -> bool:
    """Put the leaf's nearest triangle into `hit`, if it is nearer than what is there.

    Woop, Benthin and Wald, "Watertight Ray/Triangle Intersection" (2013). We compare the two
    products of an edge function in place of subtracting them: a fused multiply-add would round
    differently for the two triangles at an edge.
    """
    ax, ay, az = _sheared_vertex(scene, leaf * TRIANGLE_ROWS, ray)
    bx, by, bz = _sheared_vertex(scene, leaf * TRIANGLE_ROWS + 3, ray)
    cx, cy, cz = _sheared_vertex(scene, leaf * TRIANGLE_ROWS + 6, ray)
    a_left, a_right = cx * by, cy * bx
    b_left, b_right = ax * cy, ay * cx
    c_left, c_right = bx * ay, by * ax
    all_left = (a_left >= a_right) & (b_left >= b_right) & (c_left >= c_right)
    all_right = (a_left <= a_right) & (b_left <= b_right) & (c_left <= c_right)
    a, b, c = a_left - a_right, b_left - b_right, c_left - c_right
    inverse_sum = 1.0 / (a + b + c)
    t = (a * az + b * bz + c * cz) * ray.shear.z * inverse_sum
    triangles = scene.leaf_triangles[leaf]
    # Both sides at once is a triangle seen edge-on, or an empty lane.
    inside = all_left ^ all_right
    nearest = lowest_lane(keys_of(t, inside & (t > t_min) & (t < hit.t) & (triangles != skipped)))
    if nearest != MISS:
        lane = nearest & LANE_BITS
        hit.t = t[lane]
        hit.barycentric = vec2(b[lane], c[lane]) * inverse_sum[lane]
        hit.triangle = triangles[lane]
        hit.instance = instance
    return nearest != MISS
