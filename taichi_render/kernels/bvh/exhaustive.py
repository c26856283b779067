"""Testing a ray against everything in a very small scene.

For SIMD lanes only: each triangle is loaded once and tested against all their rays together, which
for a few dozen is quicker than any tree.
"""

import taichi as ti

from taichi_render.kernels.bvh.packets import intersect_sheared, prepare
from taichi_render.kernels.bvh.traversal import intersect_object
from taichi_render.kernels.geometry.ray import Hit
from taichi_render.kernels.geometry.surface import corners_of
from taichi_render.kernels.lang.compiler import Expression, components, vector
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
    return [x - shear_x * z, y - shear_y * z, z]


@ti.func
def intersect_all(scene: Ref, ray: Ref) -> Hit:
    prepared = prepare(scene, ray, NONE, ray.origin, ray.direction)
    hit = Hit(ray.t_max, vec2(0.0), NONE, NONE)
    for triangle in range(scene.settings.few_triangles):
        a, b, c = [
            _sheared(corner.position, prepared) for corner in ti.static(corners_of(scene, triangle))
        ]
        delays = scene.objects[scene.triangles[triangle].object].delays
        is_met, t, u, v = intersect_sheared(a, b, c, prepared, delays)
        if is_met & (t < hit.t) & (triangle != prepared.skipped_triangle):
            hit = Hit(t, vec2(u, v), triangle, NONE)
    if ti.static(scene.features.analytic_shapes):
        for index in range(scene.settings.few_objects):
            if scene.objects[index].shape != Shape.MESH:
                on_shape, _, _ = intersect_object(scene, index, ray)
                if on_shape.t < hit.t:
                    hit = on_shape
    return hit
