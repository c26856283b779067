"""How much of a light gets to a point, and how much of the ambient light."""

import taichi as ti

from taichi_render.kernels.bvh.traversal import intersect
from taichi_render.kernels.geometry.differentials import Differentials
from taichi_render.kernels.geometry.frame import frame_about, to_world
from taichi_render.kernels.geometry.ray import Ray, is_found
from taichi_render.kernels.geometry.surface import ROUNDING, object_of, spawn_ray, surface_at
from taichi_render.kernels.integrators.classic.interactions import (
    coverage,
    interaction_at,
    just_beyond,
)
from taichi_render.kernels.integrators.classic.reflection import phong_transmittance, physical_kinds
from taichi_render.kernels.integrators.classic.shadow_maps import mapped_visibility
from taichi_render.kernels.integrators.classic.tables import ShadowMode
from taichi_render.kernels.interaction import material_of, with_relative_ior
from taichi_render.kernels.lang.structs import Struct
from taichi_render.kernels.lang.types import Ref, f32, i32, u1, u32, vec2, vec3
from taichi_render.kernels.lang.vectors import dot, length, max_component, mean, minimum, mix
from taichi_render.kernels.layouts import NONE, MaterialFlag
from taichi_render.kernels.lights.common import shadow_ray
from taichi_render.kernels.lights.emitters import emitter_of
from taichi_render.kernels.materials.kinds import is_kind
from taichi_render.kernels.materials.shading import emitted, straight_transmittance
from taichi_render.kernels.media.medium import Medium, medium_towards, meet_body, transmittance
from taichi_render.kernels.sampling.hashing import mix_bits, unit_float
from taichi_render.kernels.sampling.warps import cosine_direction

_LETS_THROUGH = int(MaterialFlag.TRANSMITS | MaterialFlag.CUT_OUT)
# 2³² over the plastic number and over its square: Roberts's R2 sequence (2018).
_R2_STEPS = (0xC13FA9A9, 0x91E10DA5)


class ShadowWalk(Struct):
    ray: Ray
    goal: i32  # an object on which the ray has arrived as soon as it meets it, or NONE
    emitter: i32  # one that it must end on, and whose radiance there it brings back, or NONE
    buried_in: i32  # an object that it must first come out of, or NONE
    medium: Medium


@ti.func
def _surface_transmittance(scene: Ref, si: Ref, direction: vec3) -> vec3:
    """What a surface lets through of a ray that it does not bend."""
    material, passed = si.material, vec3(0.0)
    if ti.static(scene.features.transmission):
        if is_kind(scene.features, material, "phong"):
            passed = phong_transmittance(material)
        elif ti.static(physical_kinds(scene)):
            passed = straight_transmittance(scene, si, direction, physical_kinds(scene))
    return mix(vec3(1.0), passed, coverage(scene, material))


@ti.func
def _walk(scene: Ref, shadow: Ref, random_state: Ref) -> vec3:
    """The product of the transmittances along the ray. Changes `shadow`."""
    features, ray = scene.features, shadow.ray
    reads = ti.static(scene.variant.sampled and features.varying_emitters)
    sees_through = ti.static(features.transmission or features.cutouts or reads)
    passed, travelled = vec3(1.0), 0.0
    while max_component(passed) > 0.0:
        any_hit = False
        if ti.static(not sees_through):
            any_hit = shadow.goal == NONE and shadow.buried_in == NONE
        hit = intersect(scene, shadow.ray, any_hit)
        if not is_found(hit):
            break
        index = object_of(scene, hit)
        if index == shadow.goal:
            shadow.ray.t_max = hit.t
            break
        flags = material_of(scene, index).flags
        if index == shadow.buried_in:
            shadow.buried_in = NONE
        elif (flags & _LETS_THROUGH) == 0 and shadow.emitter == NONE:
            passed = vec3(0.0)
        elif ti.static(sees_through):
            surface = surface_at(scene, ray, hit)
            si = interaction_at(scene, surface, Differentials(), random_state, True)
            if ti.static(reads):
                if shadow.emitter != NONE and emitter_of(scene, surface) == shadow.emitter:
                    passed *= emitted(scene, si) * coverage(scene, si.material)
                    shadow.emitter = NONE
                    break
            is_true = True
            if ti.static(features.bodies):
                is_true = meet_body(scene, shadow.medium, si)
            if is_true:
                passed *= _surface_transmittance(scene, with_relative_ior(scene, si), ray.direction)
            passed *= transmittance(scene, shadow.medium, surface.distance - travelled)
            shadow.medium = medium_towards(scene, shadow.medium, surface, ray.direction)
            travelled = surface.distance
        else:
            passed = vec3(0.0)
        shadow.ray.t_min = just_beyond(hit.t)
    passed *= transmittance(scene, shadow.medium, shadow.ray.t_max - travelled)
    return ti.select(shadow.buried_in == NONE and shadow.emitter == NONE, passed, 0.0)


@ti.func
def is_on_ground(scene: Ref, surface: Ref) -> bool:
    plane, position = scene.classic.ground_plane, surface.position
    tolerance = 64.0 * (surface.error + ROUNDING * abs(plane.w)) + 1e-5 * length(position)
    is_level = abs(dot(plane.xyz, surface.normal)) > 0.9999
    return is_level and abs(dot(plane.xyz, position) + plane.w) <= tolerance


@ti.func
def visibility(
    scene: Ref, surface: Ref, index: i32, light: Ref, rounded: u1, medium: Ref, random_state: Ref
) -> vec3:
    """Of the light with this index, given its `LightSample`.

    The facets of a `rounded` surface stand for a curved one. Those that are lit although they
    face away must not be shadowed by their own neighbours, or the terminator would be jagged.

    A point of the ground lies in a caster's projection just when the segment from it to the light
    meets that caster. So planar shadows are found by that segment, and nothing is flattened.
    """
    mode, passed = scene.classic.shadows, vec3(1.0)
    buried = dot(light.wi, surface.normal) <= 0.0
    if ti.static(scene.variant.shadow_maps):
        if rounded or not buried:
            passed = vec3(mapped_visibility(scene, scene.shadow_maps[index], surface, buried))
        else:
            passed = vec3(0.0)
    elif mode == ShadowMode.RAYS or (mode == ShadowMode.PLANAR and is_on_ground(scene, surface)):
        passed = vec3(0.0)
        if rounded or not buried:
            shadow = ShadowWalk(
                shadow_ray(scene, surface, light), NONE, light.emitter, NONE, medium
            )
            if ti.static(not scene.variant.sampled):
                shadow.goal = scene.classic_lights[index].object
            shadow.buried_in = ti.select(buried, surface.object, NONE)
            passed = _walk(scene, shadow, random_state)
    return passed


@ti.func
def unoccluded(scene: Ref, surface: Ref, sampler: Ref, random_state: Ref) -> f32:
    """The cosine-weighted share of the hemisphere that is open within the occlusion distance.

    Unless rays are sampled, every pixel takes the same directions, so that there is no noise.
    """
    count, frame = scene.classic.occlusion_rays, frame_about(surface.shading_normal)
    shift_x, shift_y = u32(1 << 30), u32(1 << 30)
    if ti.static(scene.variant.sampled):
        shift_x, shift_y = mix_bits(sampler.seed), mix_bits(sampler.seed + 1)
    open_fraction = 0.0
    for k in range(count):
        step = u32(sampler.index) * u32(count) + u32(k)
        u = vec2(
            unit_float(shift_x + step * u32(_R2_STEPS[0])),
            unit_float(shift_y + step * u32(_R2_STEPS[1])),
        )
        direction = to_world(frame, cosine_direction(u))
        # A shading normal tilts part of the hemisphere under the surface: fold that back.
        direction -= surface.normal * (2.0 * minimum(dot(direction, surface.normal), 0.0))
        shadow = ShadowWalk(spawn_ray(surface, direction), NONE, NONE, NONE)
        shadow.ray.t_max = scene.classic.occlusion_distance
        open_fraction += mean(_walk(scene, shadow, random_state))
    return open_fraction / count
