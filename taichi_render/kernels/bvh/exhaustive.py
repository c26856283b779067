"""Testing a ray against everything in a very small scene.

For SIMD lanes only: each `Quad` is loaded once and tested against all their rays together, which
for a few dozen is quicker than any tree. A group whose box no ray meets is passed over.
"""

import taichi as ti

from taichi_render.kernels.bvh.packets import edge_functions, meets_box, prepare, surrounds_axis
from taichi_render.kernels.bvh.ties import delayed
from taichi_render.kernels.bvh.traversal import intersect_object
from taichi_render.kernels.geometry.ray import Hit
from taichi_render.kernels.lang.compiler import Expression, assign, components, variable, vector
from taichi_render.kernels.lang.types import Ref, vec2
from taichi_render.kernels.lang.vectors import dot
from taichi_render.kernels.layouts import NONE, Shape


def _sheared(position: Expression, ray: Expression) -> list[Expression]:
    first, second, third = components(position)
    last_axis = components(ray.axes)[2]
    x, y, z = components(
        ti.select(
            last_axis == 0,
            vector([second, third, first]),
            ti.select(last_axis == 1, vector([third, first, second]), position),
        )
        - ray.permuted_origin
    )
    shear_x, shear_y, _ = components(ray.shear)
    return [variable(x - shear_x * z), variable(y - shear_y * z)]


def _in_pairs(numbers: Expression) -> list[list[Expression]]:
    return [components(numbers)[first : first + 2] for first in range(0, numbers.n, 2)]


@ti.func
def _intersect_quad(quad: Ref, ray: Ref, prepared: Ref, hit: Ref, corners: Ref) -> None:
    a, b, c, d = [_sheared(p, prepared) for p in ti.static((quad.a, quad.b, quad.c, quad.d))]
    in_first = surrounds_axis(a, b, c)
    # From the plane, so that the division need not wait for the test of the edges.
    slope = dot(quad.normal, ray.direction)
    true_t = dot(quad.normal, quad.a - ray.origin) / slope
    t = delayed(true_t, prepared.reach, quad.delays, slope < 0.0)
    is_met = (in_first | surrounds_axis(a, d, c)) & (true_t > 0.0)
    code = ti.select(in_first, quad.first, quad.second)
    is_met &= (t > ray.t_min) & (code >> 4 != prepared.skipped_triangle) & (t < hit.t)
    hit.t, hit.triangle = ti.select(is_met, t, hit.t), ti.select(is_met, code, hit.triangle)
    own = vector([*a, *b, *c]), vector([*a, *d, *c])
    assign(corners, ti.select(is_met, ti.select(in_first, own[0], own[1]), corners))


@ti.func
def intersect_all(scene: Ref, ray: Ref) -> Hit:
    prepared = prepare(scene, ray, NONE, ray.origin, ray.direction)
    hit = Hit(ray.t_max, vec2(0.0), NONE, NONE)
    corners = vector([0.0, 0.0, 1.0, 0.0, 0.0, 1.0])  # the nearest triangle's, sheared
    for number in range(scene.settings.quad_groups):
        group = scene.quad_groups[number]
        if meets_box(group.low, group.high, prepared, hit.t):
            for index in range(group.first, group.stop):
                _intersect_quad(scene.quads[index], ray, prepared, hit, corners)
    places = ti.Vector([hit.triangle >> 2, hit.triangle]) & 3
    of_first, of_second, of_third = edge_functions(*_in_pairs(corners))
    u, v = vec2(of_second, of_third) * (1.0 / (of_first + of_second + of_third))
    hit.barycentric = ti.select(places == 0, 1.0 - u - v, ti.select(places == 1, u, v))
    hit.triangle >>= 4
    if ti.static(scene.features.analytic_shapes):
        for index in range(scene.settings.few_objects):
            if scene.objects[index].shape != Shape.MESH:
                on_shape, _, _ = intersect_object(scene, index, ray)
                if on_shape.t < hit.t:
                    hit = on_shape
    return hit
