"""Casting a ray to the first thing that stops it: traversal, textures and cut-outs together.

This is most of a kernel's code, so an integrator should call it from one place.
"""

from dataclasses import dataclass
from enum import IntEnum

import taichi as ti

from taichi_render.kernels.bvh.ties import reaching
from taichi_render.kernels.bvh.traversal import intersect
from taichi_render.kernels.geometry.differentials import Differentials, carry_to_surface
from taichi_render.kernels.geometry.ray import Ray, free_ray, is_found
from taichi_render.kernels.geometry.surface import Surface, object_of, surface_at
from taichi_render.kernels.lang.compiler import CompileTimeObject, Expression, assign, variable
from taichi_render.kernels.lang.types import Ref, f32, i32, vec3
from taichi_render.kernels.layouts import MaterialFlag
from taichi_render.kernels.sampling.sampler import next_random
from taichi_render.kernels.textures.bindings import apply_textures, apply_vertex_colors


class Purpose(IntEnum):
    """What a ray is cast for."""

    SHADOW = 0  # only whether anything is in the way
    SCATTERED = 1
    CAMERA = 2  # as SCATTERED, but it passes culled back faces


@dataclass
class SurfaceInteraction(CompileTimeObject):
    """Where a ray stopped, with the material as it is at that point. Its variables are `si`."""

    surface: Expression
    material: Expression
    coat_normal: Expression
    differentials: Expression


def material_of(scene: Expression, index: Expression) -> Expression:
    """Of an object."""
    return scene.materials[scene.objects[index].material]


@ti.func
def ray_onto(scene: Ref, point: vec3, normal: vec3, error: f32, time: f32) -> Ray:
    """A very short ray that meets a point which lies within `error` of a surface."""
    ray = free_ray(point + normal * (4.0 * error), -normal, time)
    ray.t_max = reaching(scene, point, 8.0 * error)
    return ray


def blank_interaction(scene: Expression) -> SurfaceInteraction:
    """Variables for `examine` to fill."""
    material = scene.materials[0].local_copy()
    return SurfaceInteraction(
        variable(Surface()), material, variable(vec3(0.0)), variable(Differentials())
    )


def finished(scene: Expression, si: SurfaceInteraction) -> SurfaceInteraction:
    """After `examine`. Only a scene whose materials vary over a surface pays for copying them."""
    if scene.features.varying_materials:
        return si
    material = material_of(scene, si.surface.object)
    return SurfaceInteraction(si.surface, material, si.coat_normal, si.differentials)


@ti.func
def copy_material(scene: Ref, surface: Ref, material: Ref) -> None:
    """Fill a local copy with the surface's material, under its vertex colours."""
    material.words = material_of(scene, surface.object).words
    if ti.static(scene.features.vertex_colors):
        apply_vertex_colors(scene, surface, material)


@ti.func
def _stops_ray(scene: Ref, surface: Ref, material: Ref, purpose: i32, random_state: Ref) -> bool:
    stops = True
    if ti.static(scene.features.cutouts):
        if material.opacity_cutoff >= 0.0:
            stops = material.opacity >= material.opacity_cutoff
        elif material.opacity < 1.0:
            stops = next_random(random_state) < material.opacity
    if ti.static(scene.features.culling):
        if purpose == Purpose.CAMERA and not surface.front:
            stops = stops and (material.flags & MaterialFlag.BACK_CULLED) == 0
    return stops


@ti.func
def examine(
    scene: Ref, ray: Ref, hit: Ref, differentials: Ref, purpose: i32, random_state: Ref,
    any_hit: Ref, si: Ref,
) -> bool:  # fmt: skip
    """Fill `si` from the ray's hit, and say whether that settles the ray.

    If not, `ray` and `any_hit` are now those to intersect next.
    """
    features, settled = scene.features, True
    if is_found(hit):
        if not any_hit:
            si.surface = surface_at(scene, ray, hit)
            si.coat_normal = si.surface.shading_normal
            if ti.static(features.footprints):
                si.differentials = carry_to_surface(differentials, ray.direction, si.surface)
            if ti.static(features.varying_materials):
                copy_material(scene, si.surface, si.material)
            if ti.static(features.textures):
                apply_textures(
                    scene, si.surface, si.differentials, random_state, si.material,
                    si.coat_normal,
                )  # fmt: skip
            if ti.static(features.cutouts or features.culling):
                material = finished(scene, si).material
                settled = _stops_ray(scene, si.surface, material, purpose, random_state)
                ray.t_min = hit.t
        elif ti.static(features.cutouts):
            # If this hit is a cut-out, cast again for the nearest hit, and take them in order.
            settled = (material_of(scene, object_of(scene, hit)).flags & MaterialFlag.CUT_OUT) == 0
            assign(any_hit, settled)
    return settled


@ti.func
def cast(
    scene: Ref, whole_ray: Ref, differentials: Ref, purpose: i32, random_state: Ref
) -> tuple[bool, SurfaceInteraction]:
    """Whether the ray was stopped, and where; for a shadow ray only the first means anything."""
    ray, any_hit, si = whole_ray, purpose == Purpose.SHADOW, blank_interaction(scene)
    stopped, settled = False, False
    while not settled:
        hit = intersect(scene, ray, any_hit)
        stopped = is_found(hit)
        settled = examine(scene, ray, hit, differentials, purpose, random_state, any_hit, si)
    return stopped, finished(scene, si)
