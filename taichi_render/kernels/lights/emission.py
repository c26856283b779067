"""Rays that leave the lights, for the integrators that follow light the way it travels.

The sources are numbered: the emitters, then the lamps, then the environment. They stand in rows,
and one is chosen by a row and a column, since a single float32 cannot choose among millions.
`scene.source_cdfs` holds the rows' CDF, then each row's.
"""

import taichi as ti

from taichi_render.kernels.cast import ray_onto
from taichi_render.kernels.film import luminance
from taichi_render.kernels.geometry.frame import frame_about, to_world
from taichi_render.kernels.geometry.ray import Ray, free_ray
from taichi_render.kernels.geometry.surface import ROUNDING
from taichi_render.kernels.jobs import Single
from taichi_render.kernels.lang.records import Record
from taichi_render.kernels.lang.structs import Struct
from taichi_render.kernels.lang.types import PI, TINY, Ref, f32, i32, ivec4, vec2, vec3, vec4
from taichi_render.kernels.lang.vectors import (
    apply,
    apply_transposed,
    determinant,
    dot,
    length,
    max_component,
    maximum,
    mix,
    normalize,
    safe_sqrt,
    square,
    total,
)
from taichi_render.kernels.layouts import NONE, EmitterKind, LampKind
from taichi_render.kernels.lights.common import Source, emitter_source, lamp_source
from taichi_render.kernels.lights.emitters import patch_of, point_on_patch, sphere_placement
from taichi_render.kernels.lights.environment import sample_environment
from taichi_render.kernels.lights.lamps import attenuation, cone, sample_lamp
from taichi_render.kernels.sampling.warps import about_z, cosine_direction, in_cone, invert_cdf

WHOLE_SPHERE = 2.0
"""As the spread of a cone."""


class Sources(Record):
    rows: i32
    columns: i32
    low: vec3  # a box just clear of the scene, or of the part at which distant lights are aimed
    high: vec3
    clearance: f32  # from that box to beyond the scene


EMISSION_BUFFERS = {"sources": Single(Sources), "source_cdfs": f32}


class Emission(Struct):
    ray: Ray
    flux: vec3  # of all the lights, as this one ray estimates it
    lamp: i32  # NONE, or the lamp that it left
    emitter: i32  # NONE, or the one whose surface must be read: what it emits multiplies `flux`
    lift: vec3  # from that surface to the ray's origin
    source: Source
    medium: ivec4  # as `Lamp.medium`


@ti.func
def _from_emitter(scene: Ref, index: i32, time: f32, u: vec4, u_side: f32) -> Emission:
    """Uniform by area, and by the cosine about the normal."""
    emitter = scene.emitters[index]
    point, area_normal, size = vec3(0.0), vec3(0.0), 0.0
    is_flat = True
    if ti.static(scene.features.sphere_emitters):
        is_flat = emitter.kind != EmitterKind.SPHERE
        if not is_flat:
            placement = sphere_placement(scene, emitter, time)
            on_sphere = in_cone(WHOLE_SPHERE, u.zw)
            arm = apply(placement.world_from_object, on_sphere)
            point, size = placement.translation + arm, 8.0 * max_component(abs(arm))
            # Nanson's formula: how a transform turns and stretches a piece of surface.
            area = 4 * PI * abs(determinant(placement.world_from_object)) * emitter.winding
            area_normal = apply_transposed(placement.object_from_world, on_sphere) * area
    if is_flat:
        patch = patch_of(scene, emitter, time)
        point, area_normal = point_on_patch(emitter, patch, u.zw), patch.area_normal
        size = 2.0 * max_component(abs(patch.edge1) + abs(patch.edge2))
    if emitter.two_sided:
        area_normal *= ti.select(u_side < 0.5, 2.0, -2.0)

    normal = normalize(area_normal / maximum(max_component(abs(area_normal)), TINY))
    lift = normal * (ROUNDING * (dot(abs(normal), abs(point)) + size))
    ray = free_ray(point + lift, to_world(frame_about(normal), cosine_direction(u.xy)), time)
    flux = emitter.radiance * (PI * dot(area_normal, normal))
    return Emission(
        ray,
        flux,
        NONE,
        ti.select(emitter.varies, index, NONE),
        lift,
        emitter_source(emitter),
        emitter.medium,
    )


@ti.func
def ray_to_emitter(scene: Ref, emission: Ref) -> Ray:
    """It meets the point of emission, so that its textures can be read."""
    lift, ray = emission.lift, emission.ray
    return ray_onto(scene, ray.origin - lift, normalize(lift), length(lift), ray.time)


@ti.func
def _spot_direction(lamp: Ref, u: vec2) -> tuple[vec3, f32]:
    """About +z, with its pdf. It follows the exponent where that narrows the beam."""
    spread = 2.0 * square(ti.sin(0.5 * lamp.cutoff))
    direction, pdf = in_cone(spread, u), 1.0 / (2 * PI * maximum(spread, TINY))
    if lamp.exponent * spread > 1.0:
        power = lamp.exponent + 1.0
        within_cone = 1.0 - ti.pow(maximum(lamp.cos_cutoff, TINY), power)
        raised = 1.0 - u.x * within_cone
        cosine = ti.pow(raised, 1.0 / power)
        direction = about_z(cosine, safe_sqrt(1.0 - cosine * cosine), u.y)
        pdf = power * raised / (2 * PI * within_cone * cosine)
    return direction, pdf


@ti.func
def _from_point(lamp: Ref, time: f32, u: vec2) -> Emission:
    direction, solid_angle = in_cone(WHOLE_SPHERE, u), 4 * PI
    if lamp.kind == LampKind.SPOT:
        about_axis, pdf = _spot_direction(lamp, u)
        direction = to_world(frame_about(lamp.direction), about_axis)
        solid_angle = cone(lamp, direction) / pdf
    ray = free_ray(lamp.position, direction, time)
    return Emission(ray, lamp.color * (PI * solid_angle), NONE, NONE, medium=lamp.medium)


@ti.func
def _from_afar(scene: Ref, wi: vec3, irradiance: vec3, time: f32, u: vec3) -> Emission:
    """Uniform over the outline of the scene's box, which a flat scene fills better than a ball."""
    box = scene.sources
    size = box.high - box.low
    outlines = abs(wi) * size.yzx * size.zxy  # of the three faces that the light falls on
    lit_face = ti.select(wi > 0.0, 1.0, 0.0)
    place, chosen = vec3(u.x, u.y, lit_face.z), u.z * total(outlines)
    if chosen < outlines.x:
        place = vec3(lit_face.x, u.x, u.y)
    elif chosen < outlines.x + outlines.y:
        place = vec3(u.x, lit_face.y, u.y)
    ray = free_ray(box.low + size * place + wi * box.clearance, -wi, time)
    return Emission(ray, irradiance * total(outlines), NONE, NONE)


@ti.func
def _choose_source(scene: Ref, u: vec2) -> tuple[i32, f32]:
    sources = scene.sources
    row, _, row_pmf = invert_cdf(scene.source_cdfs, 0, sources.rows, u.y)
    table = sources.rows + 1 + row * (sources.columns + 1)
    column, _, pmf = invert_cdf(scene.source_cdfs, table, sources.columns, u.x)
    return row * sources.columns + column, row_pmf * pmf


@ti.func
def emit(scene: Ref, choice: vec4, u: vec4) -> Emission:
    """`choice` gives the source, the side of it and the time; `u` the ray."""
    settings, features = scene.settings, scene.features
    source, pmf = _choose_source(scene, choice.xy)
    time = mix(settings.shutter.x, settings.shutter.y, choice.w)
    lamp = source - settings.emitter_count
    emission, is_distant, wi, irradiance = Emission(), False, vec3(0.0), vec3(0.0)
    sky_radiance = settings.environment_color
    if lamp < 0:
        if ti.static(features.emitters):
            emission = _from_emitter(scene, source, time, u, choice.z)
    elif lamp < settings.lamp_count:
        if ti.static(features.lamps):
            is_distant = scene.lamps[lamp].kind == LampKind.DIRECTIONAL
            if is_distant:
                sun = sample_lamp(scene.lamps[lamp], vec3(0.0), u.zw)
                wi, irradiance = sun.wi, sun.radiance
            else:
                emission = _from_point(scene.lamps[lamp], time, u.xy)
    else:
        is_distant = True
        if ti.static(features.environment_map):
            sky = sample_environment(scene, u.zw)
            wi, irradiance, sky_radiance = sky.wi, sky.radiance / sky.pdf, sky.radiance
        else:
            wi, irradiance = in_cone(WHOLE_SPHERE, u.zw), settings.environment_color * (4 * PI)
    if is_distant:
        emission = _from_afar(scene, wi, irradiance, time, vec3(u.xy, choice.z))
    emission.lamp = ti.select(lamp >= 0 and lamp < settings.lamp_count, lamp, NONE)
    if emission.lamp != NONE:
        if ti.static(features.lamps):
            emission.source = lamp_source(scene.lamps[lamp])
    elif lamp >= 0:
        emission.source = Source(luminance(sky_radiance))
    emission.flux /= pmf
    return emission


@ti.func
def beyond_inverse_square(lamp: Ref, distance: f32) -> f32:
    """Rays thin out by 1/d² of themselves. This factor makes that into the lamp's own law."""
    factor = attenuation(lamp, distance) * distance * distance
    return ti.select(lamp.kind == LampKind.DIRECTIONAL, 1.0, factor)
