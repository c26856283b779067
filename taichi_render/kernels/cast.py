"""Casting a ray to the first thing that stops it: traversal, textures and all that it may pass.

This is most of a kernel's code, so an integrator should call it from one place.
"""

from enum import IntFlag

import taichi as ti

from taichi_render.kernels.bvh.ties import RANK_DELAY, reaching, tie_reach
from taichi_render.kernels.bvh.traversal import intersect
from taichi_render.kernels.features import Features
from taichi_render.kernels.geometry.differentials import carry_to_surface
from taichi_render.kernels.geometry.ray import Ray, free_ray, is_found
from taichi_render.kernels.geometry.surface import object_of, surface_at
from taichi_render.kernels.interaction import (
    SurfaceInteraction,
    blank_interaction,
    copy_material,
    finished,
    material_of,
    with_own_material,
)
from taichi_render.kernels.lang.compiler import assign
from taichi_render.kernels.lang.types import Ref, f32, i32, vec3
from taichi_render.kernels.lang.vectors import dot, max_component, maximum, mean, minimum
from taichi_render.kernels.layouts import MaterialFlag
from taichi_render.kernels.materials.shading import pane_transmittance, straight_transmittance
from taichi_render.kernels.media.dispersion import keep_one_wavelength
from taichi_render.kernels.media.medium import AIR, across, body_of, is_inside, meet_body
from taichi_render.kernels.sampling.sampler import next_random
from taichi_render.kernels.textures.bindings import apply_textures
from taichi_render.kernels.textures.normals import brushing_direction

_MOST_PASSING_A_GLOW = 0.9
_UNSCATTERED = 0.75
"""For the set's floor: the share of light that a face of glass does not bend away."""


class Purpose(IntFlag):
    """What a ray is cast for. Any ray passes cut-outs and the false surfaces of bodies."""

    NEAREST = 0
    ANY_HIT = 1  # only whether anything is in the way
    CAMERA = 2  # it passes culled back faces
    TO_LIGHT = 4  # it passes panes, and takes their tint
    SAMPLED = 8  # it passes panes by chance: it is the partner in MIS of a ray that passes them
    CAUGHT = 16  # a catcher's shadow ray: it also passes glass, unbent, and other catchers
    SHADOW = ANY_HIT | TO_LIGHT


@ti.func
def ray_onto(scene: Ref, point: vec3, normal: vec3, error: f32, time: f32) -> Ray:
    """A very short ray that meets a point which lies within `error` of a surface."""
    ray = free_ray(point + normal * (4.0 * error), -normal, time)
    ray.t_max = reaching(scene, point, 8.0 * error)
    return ray


@ti.func
def is_culled(scene: Ref, medium: Ref, si: Ref) -> bool:
    """For the camera. From within a body it sees that body's surface."""
    culled = not si.surface.front and (si.material.flags & MaterialFlag.BACK_CULLED) != 0
    if ti.static(scene.features.bodies):
        culled = culled and not is_inside(scene, medium, si.surface)
    return culled


@ti.func
def _is_there(material: Ref, random_state: Ref) -> bool:
    is_there = True
    if material.opacity_cutoff >= 0.0:
        is_there = material.opacity >= material.opacity_cutoff
    elif material.opacity < 1.0:
        is_there = next_random(random_state) < material.opacity
    return is_there


@ti.func
def _passes_pane(
    scene: Ref, ray: Ref, si: Ref, purpose: i32, random_state: Ref, weight: Ref
) -> bool:
    passed, passes = pane_transmittance(scene, si, -ray.direction), False
    emits = (si.material.flags & MaterialFlag.EMITS) != 0
    if purpose & Purpose.TO_LIGHT:
        # A ray that is sent to read a glowing pane ends just behind it.
        is_goal = emits and reaching(scene, ray.origin, si.surface.distance * 1.0003) > ray.t_max
        passes = max_component(passed) > 0.0 and not is_goal
        assign(weight, ti.select(passes, weight * passed, weight))
    else:
        pmf = minimum(mean(passed), ti.select(emits, _MOST_PASSING_A_GLOW, 1.0))
        passes = next_random(random_state) < pmf
        assign(weight, weight * ti.select(passes, passed / pmf, 1.0 / (1.0 - pmf)))
        si.flags |= ti.select(pmf > 0.0, int(MaterialFlag.PASSED_OVER), 0)
    return passes


@ti.func
def _lets_light_in(scene: Ref, wall: Ref, purpose: i32) -> bool:
    """From outside, the walls that the camera looks through do. From inside, all but the floor."""
    front = wall.normal * ti.select(wall.front, 1.0, -1.0)
    lets_in = dot(front, scene.settings.camera_position - wall.position) < 0.0
    if scene.settings.is_indoors:
        is_below = dot(scene.settings.up, scene.settings.camera_position - wall.position) > 0.0
        is_floor = is_below and abs(dot(front, scene.settings.up)) > 0.99
        lets_in = purpose >= Purpose.TO_LIGHT and not is_floor
    return lets_in


@ti.func
def _passes_unbent(scene: Ref, ray: Ref, si: Ref, behind: f32, weight: Ref) -> bool:
    """`behind` is the distance of the surface that the ray passed before."""
    flags, passes = si.material.flags, False
    if ti.static(scene.features.transmission):
        if flags & MaterialFlag.REFRACTS:
            passed = straight_transmittance(scene, si, ray.direction, scene.features.materials)
            if ti.static(scene.features.sky_floor):
                passed *= _UNSCATTERED
            if ti.static(scene.features.absorption):
                if not si.surface.front:
                    passed *= ti.exp(si.material.absorption * -ti.max(ray.t_min - behind, 0.0))
            assign(weight, weight * passed)
            passes = max_component(passed) > 0.0
    return passes or (flags & MaterialFlag.CATCHER) != 0


@ti.func
def _stops_ray(
    scene: Ref, ray: Ref, t: f32, si: Ref, purpose: i32, random_state: Ref, medium: Ref, weight: Ref
) -> bool:
    features, stops, behind = scene.features, True, ray.t_min
    if ti.static(features.passable_surfaces or features.culling):
        ray.t_min = t
    if ti.static(features.cutouts):
        stops = _is_there(si.material, random_state)
    if ti.static(features.culling):
        if purpose & Purpose.CAMERA:
            stops = stops and not is_culled(scene, medium, si)
    if ti.static(features.walls):
        if si.material.flags & MaterialFlag.WALL and not purpose & Purpose.CAMERA:
            stops = stops and not _lets_light_in(scene, si.surface, purpose)
    if ti.static(features.catchers_see_through):
        if stops and purpose & Purpose.CAUGHT:
            stops = not _passes_unbent(scene, ray, si, behind, weight)
    if ti.static(features.bodies):
        if stops:
            if ti.static(features.dispersion):
                if si.material.dispersion > 0.0:
                    assign(weight, weight * keep_one_wavelength(medium, random_state))
            stops = meet_body(scene, medium, si)
            if ti.static(features.nesting):
                if not stops:
                    medium.become(across(scene, medium, si.surface))
    if ti.static(features.panes):
        si.flags = si.material.flags
        if stops and si.flags & MaterialFlag.PANE and purpose >= Purpose.TO_LIGHT:
            stops = not _passes_pane(scene, ray, si, purpose, random_state, weight)
            # Past its twin too, as a ray that is sent on from here would start.
            ray.t_min += 1.5 * RANK_DELAY * (ray.t_min + tie_reach(scene, ray.origin))
            if ti.static(features.media):
                si.is_boundary = not stops and body_of(scene, si.surface) != AIR
    if ti.static(features.volumetric):
        si.t = maximum(ray.t_min, t)
    if ti.static(features.media):  # the integrator takes the ray across
        si.is_boundary |= i32(stops and (si.material.flags & MaterialFlag.BOUNDARY) != 0)
        stops = stops or si.is_boundary
    return stops


@ti.func
def examine(
    scene: Ref, ray: Ref, hit: Ref, differentials: Ref, purpose: i32, random_state: Ref,
    medium: Ref, weight: Ref, any_hit: Ref, si: Ref,
) -> bool:  # fmt: skip
    """Fill `si` from the ray's hit, and say whether that settles the ray.

    If not, `ray` and `any_hit` are now those to intersect next. `medium` and `weight` are the
    ray's own, and are kept up to date, but for Beer's law.
    """
    features, settled = scene.features, True
    if is_found(hit):
        if not any_hit:
            si.surface = surface_at(scene, ray, hit)
            si.coat_normal = si.surface.shading_normal
            if ti.static(features.footprints):
                si.differentials = carry_to_surface(differentials, ray.direction, si.surface)
            if ti.static(features.copies_materials):
                copy_material(scene, si.surface, si.material)
            if ti.static(features.textures):
                apply_textures(
                    scene, si.surface, si.differentials, 1, random_state, si.material,
                    si.coat_normal,
                )  # fmt: skip
            if ti.static(features.anisotropy):
                material = with_own_material(scene, si).material
                si.tangent = brushing_direction(scene, si.surface, material)
            settled = _stops_ray(
                scene,
                ray,
                hit.t,
                with_own_material(scene, si),
                purpose,
                random_state,
                medium,
                weight,
            )
        elif ti.static(features.passable_surfaces):
            # If the ray may pass this hit, cast again for the nearest, and take them in order.
            flags = material_of(scene, object_of(scene, hit)).flags
            settled = (flags & _passable(features)) == 0
            assign(any_hit, settled)
    return settled


def _passable(features: Features) -> int:
    flags = MaterialFlag.CUT_OUT | MaterialFlag.PANE | MaterialFlag.WALL | MaterialFlag.BOUNDARY
    flags |= MaterialFlag.CATCHER * features.catchers_see_through
    return int(flags | MaterialFlag.REFRACTS * (features.nesting or features.catchers_see_through))


@ti.func
def cast(
    scene: Ref, whole_ray: Ref, differentials: Ref, purpose: i32, random_state: Ref,
    medium: Ref, weight: Ref,
) -> tuple[bool, SurfaceInteraction]:  # fmt: skip
    """Whether the ray was stopped, and where; with `ANY_HIT` only the first means anything."""
    ray, any_hit, si = whole_ray, (purpose & Purpose.ANY_HIT) != 0, blank_interaction(scene)
    stopped, settled = False, False
    while not settled:
        hit = intersect(scene, ray, any_hit)
        stopped = is_found(hit)
        settled = examine(
            scene, ray, hit, differentials, purpose, random_state, medium, weight, any_hit, si
        )
    return stopped, finished(scene, si)
