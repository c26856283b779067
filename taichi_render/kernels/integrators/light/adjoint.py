"""Materials as light meets them, which is not quite as the camera does (Veach's thesis, ch. 5).

Shading normals and refraction both make a material differ between the two directions. So the value
here is the path tracer's own, taken from the side that the light goes on to, and converted from
radiance to flux by the cosines of the true surface. Both then compute the same picture.

A delta lobe cannot be evaluated, and takes Veach's factor for shading normals instead. That is
exact except where `shading.visible_normal` bends the normal, which has no inverse.
"""

from dataclasses import replace
from typing import Any

import taichi as ti

from taichi_render.kernels.geometry.frame import frame_about, to_world
from taichi_render.kernels.geometry.surface import Surface
from taichi_render.kernels.interaction import SurfaceInteraction
from taichi_render.kernels.lang.compiler import Expression, variable
from taichi_render.kernels.lang.types import BELOW_ONE, PI, Ref, f32, u1, vec3
from taichi_render.kernels.lang.vectors import cross, dot, length, maximum, minimum, mix
from taichi_render.kernels.layouts import MaterialFlag
from taichi_render.kernels.materials import shading as materials
from taichi_render.kernels.materials.common import BsdfSample
from taichi_render.kernels.sampling.warps import cosine_direction

LEAST_COSINE = 1e-6


@ti.func
def other_side_if(surface: Ref, turn: u1) -> Surface:
    turned = surface
    if turn:
        turned.normal, turned.shading_normal = -surface.normal, -surface.shading_normal
        turned.front, turned.horizon, turned.bulge = not surface.front, -surface.normal, 0.0
    return turned


def _seen_from(si: Expression, direction: Expression) -> SurfaceInteraction:
    behind = variable(dot(direction, si.surface.normal) < 0.0)
    coat_normal = si.coat_normal * ti.select(behind, -1.0, 1.0)
    surface = other_side_if(si.surface, behind)
    return replace(si, surface=surface, coat_normal=coat_normal)


def shading_from_light(scene: Any, si: Any, to_light: Expression) -> materials.Shading:
    return materials.Shading(scene, si, to_light, materials.TransportMode.IMPORTANCE)


@ti.func
def evaluate_adjoint(scene: Ref, si: Ref, to_light: vec3, onward: vec3) -> vec3:
    """The share of the arriving flux that leaves along `onward`, per unit solid angle."""
    shading = materials.Shading(scene, _seen_from(si, onward), onward)
    value = materials.evaluate(shading, to_light).value
    normal = si.surface.normal
    return value * (abs(dot(onward, normal)) / maximum(dot(to_light, normal), LEAST_COSINE))


@ti.func
def _geometric_normal_pmf(shading: Ref) -> f32:
    """Light also leaves between the two normals' horizons, where a material never samples."""
    pmf = 0.0
    if shading.bsdf.is_kind("diffuse"):
        pmf = 1.0
    elif materials.has_non_delta(shading):
        pmf = minimum(length(cross(shading.frame.z, shading.geometric_normal)), 0.5)
    return pmf


@ti.func
def sample_adjoint(scene: Ref, si: Ref, shading: Ref, to_light: vec3, u: vec3) -> BsdfSample:
    """`shading` is from `shading_from_light`."""
    normal, pmf = shading.geometric_normal, _geometric_normal_pmf(shading)
    sides = ti.select(si.material.flags & MaterialFlag.TRANSMITS, 2.0, 1.0)
    bounce = BsdfSample()
    if u.z < pmf:
        side = ti.select(u.z * sides < pmf, 1.0, -1.0)
        bounce.wi = to_world(frame_about(normal * side), cosine_direction(u.xy))
    else:
        rest = minimum((u.z - pmf) / (1.0 - pmf), BELOW_ONE)
        bounce = materials.sample_direction(shading, vec3(u.xy, rest))

    cos_onward = dot(bounce.wi, normal)
    if bounce.is_delta:
        by_shading = dot(to_light, shading.frame.z) * cos_onward
        by_surface = dot(to_light, normal) * dot(bounce.wi, shading.frame.z)
        bounce.weight *= abs(by_shading) / (maximum(abs(by_surface), LEAST_COSINE**2) * (1.0 - pmf))
    else:
        bounce.weight = vec3(0.0)
        # A direction on which the normals disagree is a failed sample: the pdf leaves it out.
        if u.z < pmf or cos_onward * dot(bounce.wi, shading.frame.z) > 0.0:
            pdf = abs(cos_onward) / (PI * sides)
            if pmf < 1.0:
                pdf = mix(materials.evaluate(shading, bounce.wi).pdf, pdf, pmf)
            if pdf > 0.0:
                bounce.weight = evaluate_adjoint(scene, si, to_light, bounce.wi) / pdf
    return bounce
