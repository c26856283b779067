"""Testing a ray against all the boxes of a node, or all the primitives of a leaf, at once.

Each test gives one key for each lane: the distance's bits, with the lane in the lowest four.
Positive floats sort as integers do, so the least key says both how near and which.
"""

import functools
import operator
from dataclasses import dataclass

import taichi as ti

from taichi_render.kernels.bvh.ties import delayed, longest_delay, tie_reach
from taichi_render.kernels.geometry.points import swap_slot
from taichi_render.kernels.geometry.surface import shutter_share
from taichi_render.kernels.lang.compiler import (
    CompileTimeObject,
    Expression,
    assign,
    element,
    variable,
    vector,
)
from taichi_render.kernels.lang.structs import Struct
from taichi_render.kernels.lang.types import Ref, f32, i32, ivec3, vec3
from taichi_render.kernels.lang.vectors import dot, max_component, maximum, minimum
from taichi_render.kernels.layouts import NONE

LANE_BITS = 15
MISS = 0x7FFFFFFF

BOX_ROWS = 6
"""A node's rows in `node_bounds`: low x, high x, low y, high y, low z, high z."""
NOWHERE = 1e37
"""Every plane of an empty lane's box."""
TRIANGLE_ROWS = 9
"""A leaf's rows in `leaf_vertices`: x, y and z of the first vertices, the second, the third."""

# Covers the rounding of the slab test (Ize, "Robust BVH Ray Traversal", 2013).
_FAR_SLACK = 1.0 + 2.0**-20


class PreparedRay(Struct):
    """What the tests need of a ray, worked out once."""

    origin: vec3
    backwards: vec3  # −1 / direction. Subtracting a row lets x86 load it in the same instruction.
    t_min: f32
    start: f32  # the least true distance of a hit beyond `t_min`
    reach: f32  # see `ties`
    axes: ivec3  # the order of the axes that makes z the direction's largest
    permuted_origin: vec3
    shear: vec3  # takes the direction to (0, 0, −1), as corners are measured towards the origin
    instance: i32  # whose space it is in
    delays: i32  # the instance's
    skipped_triangle: i32
    bend: f32  # how far vertices have gone on their way


@ti.func
def prepare(scene: Ref, ray: Ref, instance: i32, origin: vec3, direction: vec3) -> PreparedRay:
    """`origin` and `direction` are the ray's in the space of the instance."""
    size = abs(direction)
    backwards = ti.select(direction < 0.0, 1.0, -1.0) / maximum(size, 1e-20)
    x_leads = size.x > maximum(size.y, size.z)
    y_leads = size.y > size.z
    axes = ti.select(x_leads, ivec3(1, 2, 0), ti.select(y_leads, ivec3(2, 0, 1), ivec3(0, 1, 2)))
    o = ti.select(x_leads, origin.yzx, ti.select(y_leads, origin.zxy, origin))
    d = ti.select(x_leads, direction.yzx, ti.select(y_leads, direction.zxy, direction))
    skipped = ti.select(instance == ray.from_instance, ray.from_triangle, NONE)
    shear = vec3(d.x, d.y, -1.0) / d.z
    reach, delays = tie_reach(scene, ray.origin), 0
    start = maximum(ray.t_min - longest_delay(ray.t_min, reach), 0.0)
    if ti.static(scene.features.instances):
        if instance != NONE:
            delays = scene.objects[instance].delays
    bend = 0.0
    if ti.static(scene.features.bending):
        bend = shutter_share(scene, ray.time)
    return PreparedRay(
        origin, backwards, ray.t_min, start, reach, axes, o, shear, instance, delays, skipped, bend
    )


def _row(rows: Expression, number: Expression, width: int) -> Expression:
    return variable(vector([element(rows, number, lane) for lane in range(width)]))


def _leaf_row(scene: Expression, leaf: Expression, number: int) -> Expression:
    """Its triangles' indices (0), or their delays (1)."""
    return _row(element(scene.leaf_triangles, leaf), number, scene.features.layout.leaf_width)


def _keys_of(distances: Expression, hit: Expression) -> Expression:
    lanes = vector(list(range(distances.n)))
    return variable(ti.select(hit, (ti.bit_cast(distances, i32) & ~LANE_BITS) | lanes, MISS))


def first_key_at(distance: Expression) -> Expression:
    """Lesser keys are of nearer things."""
    return ti.bit_cast(distance, i32) & ~LANE_BITS


def last_box_key(key: Expression) -> Expression:
    """Boxes with greater keys lie beyond this key's distance, even allowing for rounding."""
    return key + 2 * LANE_BITS


def _slab(scene: Expression, node: Expression, ray: Expression, axis: int) -> list[Expression]:
    """The distances at which the ray enters and leaves the boxes' extent along one axis."""
    rows, width = element(scene.node_bounds, node), scene.features.layout.node_width
    origin, backwards = element(ray.origin, axis), element(ray.backwards, axis)
    low, high = (
        variable((origin - _row(rows, 2 * axis + side, width)) * backwards) for side in (0, 1)
    )
    return [minimum(low, high), maximum(low, high)]


@ti.func
def box_keys(scene: Ref, node: i32, ray: Ref) -> Expression:
    enter_x, leave_x = _slab(scene, node, ray, 0)
    enter_y, leave_y = _slab(scene, node, ray, 1)
    enter_z, leave_z = _slab(scene, node, ray, 2)
    enter = maximum(maximum(enter_x, enter_y), maximum(enter_z, ray.start))
    return _keys_of(enter, enter <= minimum(minimum(leave_x, leave_y), leave_z) * _FAR_SLACK)


@ti.func
def meets_box(low: vec3, high: vec3, ray: Ref, t_max: f32) -> bool:
    """The same for one box."""
    to_low, to_high = (ray.origin - low) * ray.backwards, (ray.origin - high) * ray.backwards
    enter = maximum(max_component(minimum(to_low, to_high)), ray.start)
    return enter <= minimum(-max_component(-maximum(to_low, to_high)), t_max) * _FAR_SLACK


def _sheared_vertex(
    scene: Expression, leaf: Expression, ray: Expression, corner: int
) -> list[Expression]:
    def coordinate(i: int) -> Expression:
        # An axis is below 3, so `& 3` changes nothing. It lets LLVM load each row as one vector.
        number, width = (element(ray.axes, i) & 3) + 3 * corner, scene.features.layout.leaf_width
        row = _row(element(scene.leaf_vertices, leaf), number, width)
        if scene.features.bending:
            row = row + _row(element(scene.leaf_changes, leaf), number, width) * ray.bend
        return variable(element(ray.permuted_origin, i) - row)

    x, y, z = map(coordinate, range(3))
    return [variable(x - element(ray.shear, 0) * z), variable(y - element(ray.shear, 1) * z), z]


@dataclass
class LeafTest(CompileTimeObject):
    """For each lane of a leaf: its key, and the fields of its `Hit`."""

    keys: Expression
    t: Expression
    u: Expression
    v: Expression
    triangles: Expression


def _edge_products(a: Expression, b: Expression, c: Expression) -> list[list[Expression]]:
    """For the edge opposite each corner, the two terms of its edge function."""
    edges = (b, c), (c, a), (a, b)
    return [[variable(q[0] * p[1]), variable(q[1] * p[0])] for p, q in edges]


def edge_functions(a: Expression, b: Expression, c: Expression) -> list[Expression]:
    """In proportion to the share of each corner in the point where the z axis meets the plane."""
    return [variable(left - right) for left, right in _edge_products(a, b, c)]


def surrounds_axis(a: Expression, b: Expression, c: Expression) -> Expression:
    """Whether the z axis meets a triangle.

    Woop, Benthin and Wald, "Watertight Ray/Triangle Intersection" (2013). We compare the two
    products of an edge function in place of subtracting them: a fused multiply-add would round
    differently for the two triangles at an edge.
    """
    products = _edge_products(a, b, c)
    all_left = functools.reduce(operator.and_, (left >= right for left, right in products))
    all_right = functools.reduce(operator.and_, (left <= right for left, right in products))
    # Both hold only if all three edge functions are 0: a triangle seen edge-on, or an empty lane.
    return all_left ^ all_right


@ti.func
def intersect_sheared(a: Ref, b: Ref, c: Ref, z_scale: f32) -> tuple[bool, bool, f32, f32, f32]:
    """Whether the z axis meets a triangle, and its front; how far on; the shares of `b` and `c`."""
    of_a, of_b, of_c = edge_functions(a, b, c)
    inverse_sum = 1.0 / (of_a + of_b + of_c)
    scale = z_scale * inverse_sum
    t = (of_a * a[2] + of_b * b[2] + of_c * c[2]) * scale
    return (
        surrounds_axis(a, b, c) & (t > 0.0),
        scale < 0.0,
        t,
        of_b * inverse_sum,
        of_c * inverse_sum,
    )


@ti.func
def _intersect_triangles(scene: Ref, leaf: i32, ray: Ref) -> LeafTest:
    a, b, c = [_sheared_vertex(scene, leaf, ray, corner) for corner in ti.static(range(3))]
    delays = _leaf_row(scene, leaf, 1)
    if ti.static(scene.features.instances):
        delays |= ray.delays
    is_met, faces, true_t, u, v = intersect_sheared(a, b, c, ray.shear.z)
    t = delayed(true_t, ray.reach, delays, faces)
    triangles = _leaf_row(scene, leaf, 0)
    wanted = (t > ray.t_min) & (triangles != ray.skipped_triangle)
    return LeafTest(_keys_of(t, is_met & wanted), t, u, v, triangles)


@ti.func
def _intersect_points(scene: Ref, leaf: i32, ray: Ref) -> LeafTest:
    """As `shapes.intersect_sphere`."""
    width = ti.static(scene.features.layout.leaf_width)
    d = -1.0 / ray.backwards
    x, y, z, radius = [_row(scene.point_leaves[leaf], row, width) for row in ti.static(range(4))]
    x, y, z, inverse_a = x - ray.origin.x, y - ray.origin.y, z - ray.origin.z, 1.0 / dot(d, d)
    closest = (x * d.x + y * d.y + z * d.z) * inverse_a
    x, y, z = x - closest * d.x, y - closest * d.y, z - closest * d.z
    discriminant = radius * radius - (x * x + y * y + z * z)
    half_chord = ti.sqrt(maximum(discriminant, 0.0) * inverse_a)
    points = swap_slot(leaf * width + ti.Vector(ti.static(list(range(width)))))
    is_other = points != ray.skipped_triangle
    enters, leaves = closest - half_chord, closest + half_chord
    faces = is_other & (enters > 0.0) & (delayed(enters, ray.reach, ray.delays, True) > ray.t_min)
    true_t = ti.select(faces, enters, leaves)
    t = delayed(true_t, ray.reach, ray.delays, faces)
    is_met = (discriminant > 0.0) & (true_t > 0.0) & (is_other | (closest > 0.0))
    return LeafTest(_keys_of(t, is_met & (t > ray.t_min)), t, true_t, true_t, points)


def _assign_test(target: LeafTest, test: LeafTest) -> None:
    for name, value in vars(test).items():
        assign(getattr(target, name), value)


def _blank_test(width: int) -> LeafTest:
    return LeafTest(*(variable(vector([zero] * width)) for zero in (0, 0.0, 0.0, 0.0, 0)))


@ti.func
def _intersect_either(scene: Ref, leaf: i32, ray: Ref) -> LeafTest:
    test = _blank_test(scene.features.layout.leaf_width)
    if leaf < scene.settings.first_point_leaf:
        _assign_test(test, _intersect_triangles(scene, leaf, ray))
    else:
        _assign_test(test, _intersect_points(scene, leaf - scene.settings.first_point_leaf, ray))
    return test


def intersect_leaf(scene: Expression, leaf: Expression, ray: Expression) -> LeafTest:
    return (_intersect_either if scene.features.points else _intersect_triangles)(scene, leaf, ray)
