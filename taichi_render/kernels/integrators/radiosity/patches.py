"""From a surface point to its patch, and back.

Each face is the root of a binary tree that halves one edge at a time; the leaves are the patches.
A sphere has the eight faces of an octahedron, and a disk the four of a diamond, blown up to fit.
A patch has two sides, each with its own light. Side 2·i is the front of i, and 2·i + 1 the back;
so too for vertices and pieces.
"""

import taichi as ti

from taichi_render.kernels.geometry.placement import placement_of, point_in_object
from taichi_render.kernels.geometry.ray import Hit, free_ray
from taichi_render.kernels.geometry.surface import Surface, interpolate, surface_at
from taichi_render.kernels.lang.compiler import Expression
from taichi_render.kernels.lang.records import Record
from taichi_render.kernels.lang.types import TINY, Ref, f32, i32, ivec3, vec2, vec3
from taichi_render.kernels.lang.vectors import apply, length, maximum, total
from taichi_render.kernels.layouts import NONE, Shape


class Split(Record):
    edge: i32  # from this corner to the next; NONE in a leaf
    child: i32  # the half that keeps that corner, followed by the other half; in a leaf, the patch


class Patch(Record):
    object: i32
    face: i32  # counted within the object
    first_corner: vec2  # as barycentrics of the face
    second_corner: vec2
    third_corner: vec2
    vertices: ivec3
    piece: i32  # patches that are joined by vertices make one piece
    area: f32


PATCH_BUFFERS = {
    "first_roots": i32,  # for each object, the `Split` of its first face
    "splits": Split,
    "patches": Patch,
}


def patch_at(scene: Expression, side: Expression) -> Expression:
    return scene.patches[side >> 1]


def piece_side(scene: Expression, side: Expression) -> Expression:
    return 2 * patch_at(scene, side).piece + (side & 1)


@ti.func
def corner_weights(barycentric: vec2) -> vec3:
    return vec3(1.0 - barycentric.x - barycentric.y, barycentric)


@ti.func
def _face_of(scene: Ref, surface: Ref) -> tuple[i32, vec3]:
    item = scene.objects[surface.object]
    face, weights = surface.triangle - item.first_triangle, corner_weights(surface.barycentric)
    if ti.static(scene.features.analytic_shapes):
        if surface.triangle == NONE:
            p = point_in_object(placement_of(scene, surface.object, surface.time), surface.position)
            face = ti.select(p.x < 0.0, 1, 0) + ti.select(p.y < 0.0, 2, 0)
            if item.shape == Shape.SPHERE:
                face += ti.select(p.z < 0.0, 4, 0)
                weights = abs(p) / total(abs(p))
            else:
                in_diamond = abs(p.xy) * (length(p.xy) / maximum(total(abs(p.xy)), TINY))
                weights = vec3(in_diamond, 1.0 - total(in_diamond))
    return face, weights


@ti.func
def locate(scene: Ref, surface: Ref) -> tuple[i32, vec3]:
    """The side of a patch on which a point lies, and the weights of its corners there."""
    node, weights = _face_of(scene, surface)
    node += scene.first_roots[surface.object]
    while True:
        split = scene.splits[node]
        node = split.child
        if split.edge == NONE:
            break
        start = vec3(split.edge == 0, split.edge == 1, split.edge == 2)
        end = start.zxy
        of_start, of_end = total(weights * start), total(weights * end)
        if of_start >= of_end:
            weights += (end - start) * of_end
        else:
            weights += (start - end) * of_start
            node += 1
    return 2 * node + ti.select(surface.front, 0, 1), maximum(weights, 0.0)


@ti.func
def surface_on(scene: Ref, side: i32, barycentric: vec2, time: f32) -> Surface:
    """The point of a patch, as a ray that arrived on this side would find it."""
    patch = patch_at(scene, side)
    item = scene.objects[patch.object]
    place = interpolate(patch.first_corner, patch.second_corner, patch.third_corner, barycentric)
    instance = ti.select(item.root == NONE, NONE, patch.object)
    hit = Hit(0.0, place, item.first_triangle + patch.face, instance)
    ray = free_ray(vec3(0.0), vec3(0.0), time)
    if ti.static(scene.features.analytic_shapes):
        if item.shape != Shape.MESH:
            p = corner_weights(place)
            if item.shape == Shape.DISK:
                p = vec3(p.xy * (total(p.xy) / maximum(length(p.xy), TINY)), 0.0)
            p *= 1.0 - 2.0 * vec3(patch.face & 1, patch.face >> 1 & 1, patch.face >> 2)
            placement = placement_of(scene, patch.object, time)
            ray.origin = apply(placement.world_from_object, p) + placement.translation
            hit = Hit(0.0, vec2(0.0), NONE, patch.object)
    surface = surface_at(scene, ray, hit)
    ray.direction = surface.normal * ti.select(surface.front == (side & 1), 1.0, -1.0)
    return surface_at(scene, ray, hit)
