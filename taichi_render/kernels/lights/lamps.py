"""Point, spot and directional lights."""

import taichi as ti

from taichi_render.kernels.geometry.frame import frame_about, to_world
from taichi_render.kernels.lang.types import PI, TINY, Ref, f32, vec2, vec3
from taichi_render.kernels.lang.vectors import (
    clamp,
    cross,
    dot,
    length,
    max_component,
    maximum,
    minimum,
    square,
)
from taichi_render.kernels.layouts import NONE, LampKind
from taichi_render.kernels.lights.common import LightSample
from taichi_render.kernels.sampling.warps import in_cone


@ti.func
def attenuation(lamp: Ref, distance: f32) -> f32:
    """1 / (a0 + a1·d + a2·d²), capped and faded out as the lamp says."""
    divisor = dot(lamp.attenuation, vec3(1.0, distance, distance * distance))
    fade = maximum(1.0 - square(square(distance * lamp.inverse_range)), 0.0)
    return minimum(1.0 / maximum(divisor, TINY), lamp.attenuation_cap) * fade


@ti.func
def cone(lamp: Ref, outward: vec3) -> f32:
    """A spot's strength in a direction: Warn's exponent, and the cone with its soft edge."""
    cos_beta = dot(outward, lamp.direction)
    strength = 0.0
    if cos_beta >= lamp.cos_cutoff:
        strength = 1.0
        if lamp.exponent > 0.0:
            strength = ti.pow(clamp(cos_beta, 0.0, 1.0), lamp.exponent)
        if cos_beta < lamp.cos_falloff_start:
            if lamp.smooth_falloff:
                width = lamp.cos_falloff_start - lamp.cos_cutoff
                strength *= square((cos_beta - lamp.cos_cutoff) / width)
            else:
                beta = ti.atan2(length(cross(outward, lamp.direction)), cos_beta)
                strength *= clamp((lamp.cutoff - beta) / lamp.falloff, 0.0, 1.0)
    return strength


@ti.func
def within_flaps(lamp: Ref, point: vec3) -> bool:
    return max_component(maximum(lamp.flaps_min - point, point - lamp.flaps_max)) <= 0.0


@ti.func
def reach(lamp: Ref, point: vec3) -> tuple[vec3, f32]:
    """The direction to a point or spot light, and the share of its colour that gets to `point`."""
    offset = lamp.position - point
    distance = length(offset)
    wi = offset / maximum(distance, TINY)
    weight = attenuation(lamp, distance)
    if lamp.kind == LampKind.SPOT:
        weight *= cone(lamp, -wi) * within_flaps(lamp, point)
    return wi, weight


@ti.func
def sample_lamp(lamp: Ref, point: vec3, u: vec2) -> LightSample:
    wi, weight, is_distant = -lamp.direction, 1.0, lamp.kind == LampKind.DIRECTIONAL
    if not is_distant:
        wi, weight = reach(lamp, point)
    elif lamp.spread > 0.0:
        # A surface facing the sun sees its disk at a mean cosine of 1 − spread/2.
        wi = to_world(frame_about(wi), in_cone(lamp.spread, u))
        weight = 1.0 / (1.0 - 0.5 * lamp.spread)
    return LightSample(wi, lamp.color * (PI * weight), 1.0, True, is_distant, lamp.position, NONE)
