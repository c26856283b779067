"""Testing a ray against everything in a very small scene.

For SIMD lanes only: each `Quad` is loaded once and tested against all their rays together, which
for a few dozen is quicker than any tree.
"""

import taichi as ti

from taichi_render.kernels.bvh.packets import intersect_sheared, prepare, surrounds_axis
from taichi_render.kernels.bvh.ties import delayed
from taichi_render.kernels.bvh.traversal import intersect_object
from taichi_render.kernels.geometry.ray import Hit
from taichi_render.kernels.lang.compiler import Expression, components, variable, vector
from taichi_render.kernels.lang.types import Ref, vec2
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
    return [variable(x - shear_x * z), variable(y - shear_y * z), z]


@ti.func
def intersect_all(scene: Ref, ray: Ref) -> Hit:
    prepared = prepare(scene, ray, NONE, ray.origin, ray.direction)
    hit = Hit(ray.t_max, vec2(0.0), NONE, NONE)
    for index in range(scene.settings.few_quads):
        quad = scene.quads[index]
        a, b, c, d = [_sheared(p, prepared) for p in ti.static((quad.a, quad.b, quad.c, quad.d))]
        in_first = surrounds_axis(a, b, c)
        corner = [ti.select(in_first, b[axis], d[axis]) for axis in ti.static(range(3))]
        is_met, faces, true_t, u, v = intersect_sheared(a, corner, c, prepared.shear.z)
        t = delayed(true_t, prepared.reach, quad.delays, faces == in_first)
        code = ti.select(in_first, quad.first, quad.second)
        if is_met & (t > ray.t_min) & (t < hit.t) & (code >> 4 != prepared.skipped_triangle):
            hit = Hit(t, vec2(u, v), code, NONE)
    places = ti.Vector([hit.triangle >> 2, hit.triangle]) & 3
    u, v = hit.barycentric.x, hit.barycentric.y
    hit.barycentric = ti.select(places == 0, 1.0 - u - v, ti.select(places == 1, u, v))
    hit.triangle >>= 4
    if ti.static(scene.features.analytic_shapes):
        for index in range(scene.settings.few_objects):
            if scene.objects[index].shape != Shape.MESH:
                on_shape, _, _ = intersect_object(scene, index, ray)
                if on_shape.t < hit.t:
                    hit = on_shape
    return hit
