"""Which way each light lies, and how much of its colour arrives.

These give a `LightSample` whose `radiance` multiplies the light's diffuse and specular colours:
attenuation·spot for a lamp, and Ω/π for something that glows.
"""

import taichi as ti

from taichi_render.kernels.geometry.placement import placement_of
from taichi_render.kernels.integrators.classic.tables import ShadowMode
from taichi_render.kernels.lang.types import BELOW_ONE, FAR, PI, TINY, Ref, f32, i32, vec2, vec3
from taichi_render.kernels.lang.vectors import (
    apply,
    dot,
    length,
    max_component,
    maximum,
    minimum,
    mix,
    normalize,
)
from taichi_render.kernels.layouts import NONE, EmitterKind, LampKind
from taichi_render.kernels.lights.common import LightSample
from taichi_render.kernels.lights.emitters import emitter_of, emitter_pdf, patch_of, sample_emitter
from taichi_render.kernels.lights.lamps import reach, sample_lamp
from taichi_render.kernels.sampling.warps import invert_cdf

# A shadow ray stops this share of its length short, clear of a ceiling that the light lies in.
_CLEARANCE = 1e-4
# About the pdf of a direction to a soft box. Only MIS weights use it, so it need not be exact.
_STUDIO_PDF = 2.5


@ti.func
def _triangle_solid_angle(a: vec3, b: vec3, c: vec3, volume: f32) -> f32:
    """Van Oosterom and Strackee (1983). The corners are seen from 0, and `volume` is |a·(b×c)|."""
    la, lb, lc = length(a), length(b), length(c)
    return 2.0 * ti.atan2(volume, la * lb * lc + dot(a, b) * lc + dot(b, c) * la + dot(c, a) * lb)


@ti.func
def _flat_solid_angle(scene: Ref, piece: Ref, point: vec3, time: f32) -> f32:
    patch = patch_of(scene, piece, time)
    # In units of the distance, so that its cube stays within float32.
    scale = 1.0 / maximum(length(patch.origin - point), TINY)
    origin, area_normal = (patch.origin - point) * scale, patch.area_normal * scale * scale
    facing = -dot(origin, area_normal)
    angle = 0.0
    if facing > 0.0 or piece.two_sided:
        if piece.kind == EmitterKind.DISK:
            # 2π(1 − cos θ)·cos(tilt) with tan θ = r/d, in a form that subtracts nothing.
            secant = ti.sqrt(1.0 + length(area_normal) / PI)
            angle = 2.0 * abs(facing) / (secant * (secant + 1.0))
        else:
            first, second = origin + patch.edge1 * scale, origin + patch.edge2 * scale
            halves = ti.select(piece.kind == EmitterKind.PARALLELOGRAM, 2, 1)
            for half in range(halves):
                corner = ti.select(half == 0, origin, first + second - origin)
                angle += _triangle_solid_angle(corner, first, second, abs(facing) * 2.0 / halves)
    return angle


@ti.func
def _sphere_solid_angle(scene: Ref, index: i32, point: vec3, time: f32) -> f32:
    """Its cone is sampled evenly, so that the pdf is 1/Ω. From inside it fills half of all."""
    middle = sample_emitter(scene, index, point, time, vec2(0.0))
    return ti.select(max_component(middle.radiance) > 0.0, minimum(1.0 / middle.pdf, 2 * PI), 0.0)


@ti.func
def _as_point(scene: Ref, light: Ref, point: vec3, time: f32) -> LightSample:
    """A glowing object as an unattenuated point at its centre, of intensity radiance·Ω/π."""
    center, strength = light.center, vec3(0.0)
    item = scene.objects[light.object]
    if ti.static(scene.features.motion):
        if item.motion != NONE:
            placement = placement_of(scene, light.object, time)
            center = apply(placement.world_from_object, center) + placement.translation
    for index in range(light.first_piece, light.first_piece + light.piece_count):
        piece = scene.pieces[index]
        angle = 0.0
        if piece.kind != EmitterKind.SPHERE:
            angle = _flat_solid_angle(scene, piece, point, time)
        elif ti.static(scene.features.sphere_emitters):
            angle = _sphere_solid_angle(
                scene, item.first_emitter + index - light.first_piece, point, time
            )
        strength += piece.radiance * (angle / PI)
    target = mix(center, point, _CLEARANCE)
    return LightSample(normalize(center - point), strength, FAR, True, False, target, NONE)


@ti.func
def _on_object(scene: Ref, light: Ref, point: vec3, time: f32, u: vec3) -> LightSample:
    """One random point of a glowing object, which stands for all of it."""
    sample = LightSample(emitter=NONE)
    if light.emitter_count > 0:
        cell, _, pmf = invert_cdf(
            scene.emitter_pmfs, light.emitter_cdf, light.emitter_count, minimum(u.z, BELOW_ONE)
        )
        index = scene.objects[light.object].first_emitter + cell
        sample = sample_emitter(scene, index, point, time, u.xy)
        sample.pdf *= pmf
        shines = max_component(sample.radiance) > 0.0 and sample.pdf > 0.0
        sample.radiance = vec3(ti.select(shines, 1.0 / (PI * sample.pdf), 0.0))
        if scene.classic.shadows != ShadowMode.RAYS:  # then no ray goes there to read a texture
            sample.radiance *= light.mean_radiance
            sample.emitter = NONE
    return sample


@ti.func
def _from_lamp(scene: Ref, light: Ref, point: vec3, u: vec2) -> LightSample:
    lamp = scene.classic_lamps[light.lamp]
    sample = LightSample(-lamp.direction, vec3(1.0), FAR, True, True, lamp.position, NONE)
    if ti.static(scene.variant.sampled):
        sample = sample_lamp(lamp, point, u)
        sample.radiance *= 1 / PI  # these lamps are white
        sample.pdf = ti.select(light.in_environment, _STUDIO_PDF, FAR)
    elif lamp.kind != LampKind.DIRECTIONAL:
        wi, weight = reach(lamp, point)
        sample.wi, sample.radiance, sample.is_distant = wi, vec3(weight), False
    return sample


@ti.func
def arrival(scene: Ref, light: Ref, point: vec3, time: f32, u: vec3) -> LightSample:
    """The pdf is FAR where no glossy ray shares in the estimate."""
    sample = LightSample(emitter=NONE)
    if light.lamp != NONE:
        if ti.static(scene.variant.lamps):
            sample = _from_lamp(scene, light, point, u.xy)
    elif ti.static(scene.features.emitters):
        if ti.static(scene.variant.sampled):
            sample = _on_object(scene, light, point, time, u)
        else:
            sample = _as_point(scene, light, point, time)
    return sample


@ti.func
def emission_mis_weight(scene: Ref, ray: Ref, ray_pdf: f32, surface: Ref) -> f32:
    """The weight of a glowing surface that a ray meets, if NEE has shown it as a highlight too.

    With rays that are sampled this is the balance heuristic (Veach and Guibas 1995).
    """
    weight = 1.0
    if ti.static(scene.features.emitters):
        emitter = emitter_of(scene, surface)
        if ray_pdf < FAR and emitter != NONE:
            weight = 0.0
            if ti.static(scene.variant.sampled):
                pdf = emitter_pdf(scene, emitter, ray.origin, ray.direction, surface)
                weight = ray_pdf / (ray_pdf + pdf * scene.emitter_pmfs[emitter] + TINY)
    return weight


@ti.func
def environment_after_mis(scene: Ref, ray_pdf: f32, radiance: vec3) -> vec3:
    """The same for the soft boxes of the studio, which are lamps as well."""
    backdrop = radiance * minimum(
        scene.classic.backdrop_limit / (max_component(radiance) + 1e-6), 1.0
    )
    return mix(backdrop, radiance, ray_pdf / (ray_pdf + _STUDIO_PDF))
