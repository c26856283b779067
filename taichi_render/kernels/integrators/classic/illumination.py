"""The light that a surface reflects straight from the lights:

f·ka·color·I_a + Σ visibility · attenuation · spot · I · (kd·color·(N·L)⁺ + ks·S)
"""

import taichi as ti

from taichi_render.kernels.integrators.classic.journal import (
    AmbientEntry,
    ArrivalEntry,
    LightEntry,
    SiteEntry,
    note,
)
from taichi_render.kernels.integrators.classic.lights import arrival
from taichi_render.kernels.integrators.classic.polygons import (
    Site,
    site_at,
    site_count,
    vertex_color,
)
from taichi_render.kernels.integrators.classic.reflection import (
    Terms,
    ambient_reflectance,
    reflected,
)
from taichi_render.kernels.integrators.classic.shadows import unoccluded, visibility
from taichi_render.kernels.integrators.classic.tables import ShadingMode
from taichi_render.kernels.lang.compiler import CompileTimeObject, Expression, variable
from taichi_render.kernels.lang.structs import Struct
from taichi_render.kernels.lang.types import FAR, Ref, i32, vec3, vec4
from taichi_render.kernels.lang.vectors import apply, dot, max_component, normalize
from taichi_render.kernels.lights.common import LightSample
from taichi_render.kernels.media.medium import Medium
from taichi_render.kernels.sampling.sampler import FIRST_PATH_GROUP, draw, first_random_state


class Numbers(CompileTimeObject):
    """One sample's random numbers, handed out in the order in which its tree is walked."""

    def __init__(self, sampler: Expression) -> None:
        self.sampler = sampler
        self.group = variable(FIRST_PATH_GROUP)
        self.state = variable(first_random_state(sampler))


@ti.func
def next_numbers(scene: Ref, numbers: Ref) -> vec4:
    u = vec4(0.0)
    if ti.static(scene.variant.sampled):
        u = draw(scene, numbers.sampler, numbers.group)
        numbers.group += 1
    return u


class View(Struct):
    """How a surface is seen."""

    to_viewer: vec3
    eye: vec3  # as it appears from the surface, behind any flat mirrors
    is_distant: i32  # then V is the same at every site
    smooth_normal: vec3  # the shading normal before any map tilted it
    paint: vec3  # the material's colour, without that of the vertices
    medium: Medium  # that the surface lies in
    has_glossy_rays: i32  # whether rays will be sent on, which can meet the lights too


class Lit(Struct):
    color: vec3
    unpainted: vec3  # the share of the surface that no painted shadow covers


@ti.func
def _enter_site(scene: Ref, si: Ref, corners: Ref, view: Ref, k: i32) -> tuple[Site, vec3]:
    """A site and V there. Under Gouraud shading the material takes that vertex's colour."""
    site, to_viewer = site_at(scene, si.surface, corners, k), view.to_viewer
    if ti.static(scene.variant.polygons):
        if corners.mode != ShadingMode.PHONG and not view.is_distant:
            to_viewer = normalize(view.eye - site.position)
        if ti.static(scene.features.vertex_colors):
            if corners.mode == ShadingMode.GOURAUD:
                color = corners.color
                if k < site_count(scene, corners):
                    color = vertex_color(scene, si.surface, i32(corners.vertices[k]))
                si.material.store("color", view.paint * color.xyz)
    return site, to_viewer


@ti.func
def _ambient(scene: Ref, si: Ref, corners: Ref, view: Ref, numbers: Ref) -> tuple[vec3, vec3]:
    """The global ambient term, and f·ka·color, which multiplies each light's own ambient."""
    term, reflectance, open_fraction = vec3(0.0), vec3(0.0), 1.0
    for k in range(site_count(scene, corners)):
        site, to_viewer = _enter_site(scene, si, corners, view, k)
        own = ambient_reflectance(scene, si.material) * site.weight
        term += own * (scene.classic.ambient + apply(scene.classic.ambient_slope, site.normal))
        reflectance += own
        if site.weight != 0.0:
            note(
                scene, SiteEntry,
                position=site.position, normal=site.normal, to_viewer=to_viewer, weight=site.weight,
            )  # fmt: skip
    if ti.static(scene.variant.occlusion):
        if max_component(reflectance) > 0.0:
            open_fraction = unoccluded(scene, si.surface, numbers.sampler, numbers.state)
    note(scene, AmbientEntry, ambient=term * open_fraction, unoccluded=open_fraction)
    return term * open_fraction, reflectance * open_fraction


@ti.func
def _unshadowed(
    scene: Ref, si: Ref, corners: Ref, view: Ref, light: Ref, u: vec3
) -> tuple[Terms, LightSample]:
    """One light's terms, summed over the sites; and how it arrives at the pixel's own point."""
    surface, terms, sample = si.surface, Terms(), LightSample()
    for k in range(site_count(scene, corners) + (corners.mode != ShadingMode.PHONG) * 1):
        site, to_viewer = _enter_site(scene, si, corners, view, k)
        sample = arrival(scene, light, site.position, surface.time, u)
        if ti.static(scene.features.emitters and not scene.variant.sampled):
            if light.object == surface.object:  # a point cannot light what it stands for
                sample.radiance = vec3(0.0)
        if site.weight != 0.0:
            note(scene, ArrivalEntry, to_light=sample.wi, strength=sample.radiance)
            if max_component(sample.radiance) > 0.0:
                pdf = ti.select(view.has_glossy_rays, sample.pdf, FAR)
                own = reflected(scene, si, site.normal, sample.wi, to_viewer, pdf)
                terms.diffuse += own.diffuse * sample.radiance * site.weight
                terms.specular += own.specular * sample.radiance * site.weight
    return Terms(terms.diffuse * light.diffuse, terms.specular * light.specular), sample


@ti.func
def illuminate(scene: Ref, si: Ref, corners: Ref, view: Ref, numbers: Ref) -> Lit:
    ambient, reflectance = _ambient(scene, si, corners, view, numbers)
    lit = Lit(ambient, vec3(1.0))
    for index in range(scene.classic.light_count):
        light = scene.classic_lights[index]
        u = next_numbers(scene, numbers)
        terms, sample = _unshadowed(scene, si, corners, view, light, u.xyz)
        tested, seen = max_component(terms.diffuse + terms.specular) > 0.0, vec3(1.0)
        if scene.classic.paints_shadows:  # even on a ground that only mirrors
            shines = max_component(sample.radiance * (light.diffuse + light.specular)) > 0.0
            tested = shines and dot(sample.wi, si.surface.normal) > 0.0
        if tested:
            rounded = corners.mode != ShadingMode.PHONG or dot(sample.wi, view.smooth_normal) > 0.0
            seen = visibility(scene, si.surface, index, sample, rounded, view.medium, numbers.state)
            if scene.classic.paints_shadows:
                lit.unpainted *= seen
            else:
                terms = Terms(terms.diffuse * seen, terms.specular * seen)
        lit.color += reflectance * light.ambient + terms.diffuse + terms.specular
        note(
            scene, LightEntry, light=index, tested=tested, visibility=seen,
            ambient=reflectance * light.ambient, diffuse=terms.diffuse, specular=terms.specular,
        )  # fmt: skip
    return lit
