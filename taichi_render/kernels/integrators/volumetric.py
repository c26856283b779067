"""What media and subsurface scattering add to the path tracer's steps.

A ray is cast to the next surface or boundary, and `travel` then takes the path over that stretch.
It may scatter on the way, at a vertex whose `Lobe` stands in the place of a BSDF.
"""

import taichi as ti

from taichi_render.kernels.film import luminance
from taichi_render.kernels.geometry.differentials import Differentials
from taichi_render.kernels.geometry.frame import frame_about, to_world
from taichi_render.kernels.geometry.surface import Surface, point_in_volume, spawn_ray
from taichi_render.kernels.integrators.common import (
    ShadowRay,
    clamped,
    power_heuristic,
    weigh_light,
)
from taichi_render.kernels.integrators.guided import trail_of_path
from taichi_render.kernels.integrators.light.adjoint import other_side_if
from taichi_render.kernels.integrators.photon.caustics import choose_photon
from taichi_render.kernels.lang.structs import Struct
from taichi_render.kernels.lang.types import FAR, PI, TINY, Ref, f32, i32, u1, vec2, vec3, vec4
from taichi_render.kernels.lang.vectors import (
    dot,
    length_squared,
    max_component,
    maximum,
    minimum,
    square,
    total,
)
from taichi_render.kernels.layouts import NONE, MaterialFlag
from taichi_render.kernels.learning.tables import Training
from taichi_render.kernels.learning.trail import note_arrival
from taichi_render.kernels.lights.common import Ceiling, LightSampleContext, shadow_ray
from taichi_render.kernels.lights.lamps import sample_lamp
from taichi_render.kernels.lights.sampling import sample_light
from taichi_render.kernels.materials import coats, principled
from taichi_render.kernels.materials.common import DELTA_PDF, BsdfEval
from taichi_render.kernels.media.equiangular import choose_lamp, sample_sweep, sweep_of, sweep_pdf
from taichi_render.kernels.media.flight import fly, is_even, transmittance_of
from taichi_render.kernels.media.homogeneous import beer, lit_pdf
from taichi_render.kernels.media.medium import across
from taichi_render.kernels.media.phase import henyey_greenstein, sample_henyey_greenstein
from taichi_render.kernels.media.stretch import Stretch, channel_pmfs, stretch_of, volume_at
from taichi_render.kernels.media.subsurface import begin_walk, step_walk
from taichi_render.kernels.sampling.sampler import FIRST_VOLUME_GROUP, draw, next_random
from taichi_render.kernels.sampling.warps import cosine_direction

_MOST_ENTERING = 0.85
"""Of the paths, so that some are left for a highlight."""


class Lobe(Struct):
    """A phase function, or with a `normal` Lambert's law where a walk leaves a surface."""

    axis: vec3  # the ray's direction, or the shading normal
    anisotropy: f32
    normal: vec3


class Vertex(Struct):
    surface: Surface  # in a volume, one with no normal
    lobe: Lobe
    lit: vec3  # the throughput of light that is scattered here, even if the path is not
    scatters: i32
    stretch: Stretch  # if it is of a homogeneous volume that lamps may light
    distance: f32
    pdf: f32


@ti.func
def _evaluate(lobe: Ref, wi: vec3) -> BsdfEval:
    """What a shading normal would send under the surface is mirrored out of it."""
    pdf, height = henyey_greenstein(lobe.anisotropy, lobe.axis, wi), dot(wi, lobe.normal)
    if length_squared(lobe.normal) > 0.0:
        mirrored = wi - lobe.normal * (2.0 * height)
        cosines = maximum(vec2(dot(wi, lobe.axis), dot(mirrored, lobe.axis)), 0.0)
        pdf = ti.select(height > 0.0, total(cosines) * (1 / PI), 0.0)
    return BsdfEval(vec3(pdf), pdf)


@ti.func
def _sample(scene: Ref, lobe: Ref, u: vec2) -> vec3:
    wi = vec3(0.0)
    if length_squared(lobe.normal) > 0.0:
        if ti.static(scene.features.subsurface):
            wi = to_world(frame_about(lobe.axis), cosine_direction(u))
            wi -= lobe.normal * (2.0 * minimum(dot(wi, lobe.normal), 0.0))
    elif ti.static(scene.features.media):
        wi = sample_henyey_greenstein(lobe.anisotropy, lobe.axis, u)
    return wi


@ti.func
def _numbers(scene: Ref, path: Ref, offset: i32) -> vec4:
    return draw(scene, path.sampler, FIRST_VOLUME_GROUP + 3 * path.stretches + offset)


@ti.func
def _pass_on(scene: Ref, traveller: Ref, si: Ref) -> None:
    """For a path or a shadow ray, at a surface that neither bends nor dims it."""
    traveller.ray.t_min, traveller.reached = si.t, si.surface.distance
    if ti.static(scene.features.bodies):
        traveller.medium = across(scene, traveller.medium, si.surface)


@ti.func
def _from_lamp(
    scene: Ref, path: Ref, vertex: Ref, entering: vec3, is_forced: u1, u: vec2
) -> ShadowRay:
    """Equiangular sampling, weighed against the vertex's own NEE."""
    stretch, direction, shadow = vertex.stretch, path.ray.direction, ShadowRay()
    start = path.ray.origin + direction * stretch.start
    index, pmf = choose_lamp(scene, start, direction, stretch.length, u.y)
    if index != NONE:
        volume, sweep = (
            volume_at(scene, stretch.volume),
            sweep_of(scene.lamps[index], start, direction, stretch.length),
        )
        distance = sample_sweep(sweep, u.x)
        point = point_in_volume(start + direction * distance, path.ray.time)
        light, pdf = sample_lamp(scene.lamps[index], point.position, u), sweep_pdf(sweep, distance)
        other_pdf = lit_pdf(volume, stretch.length, channel_pmfs(entering), is_forced, distance)
        weight = ti.select(pdf > 0.0, power_heuristic(pdf, other_pdf) / (pdf * pmf), 0.0)
        weight *= henyey_greenstein(volume.anisotropy, direction, light.wi)
        arriving = entering * volume.scattering * beer(volume.extinction * distance)
        shadow = ShadowRay(
            True, shadow_ray(scene, point, light), arriving * light.radiance * weight, NONE
        )
    return shadow


@ti.func
def _light_vertex(scene: Ref, path: Ref, vertex: Ref, context: Ref, u: vec3) -> ShadowRay:
    light = sample_light(scene, context, path.ray.time, u)
    shadow = weigh_light(scene, vertex.surface, context, _evaluate, vertex.lobe, light)
    shadow.radiance *= vertex.lit
    if ti.static(scene.features.lamps and scene.features.even_media):
        if vertex.stretch.volume != 0 and light.lamp > 0:
            start = path.ray.origin + path.ray.direction * vertex.stretch.start
            sweep = sweep_of(
                scene.lamps[light.lamp - 1], start, path.ray.direction, vertex.stretch.length
            )
            shadow.radiance *= power_heuristic(vertex.pdf, sweep_pdf(sweep, vertex.distance))
    return shadow


@ti.func
def _keep_one(shadow: Ref, other: Ref, u: f32) -> None:
    """By their brightness, so that a step casts only one."""
    own, others = total(shadow.radiance), total(other.radiance)
    if u * (own + others) < others:
        shadow.become(other)
    shadow.radiance *= (own + others) / maximum(total(shadow.radiance), TINY)
    shadow.pending = own + others > 0.0


@ti.func
def _add_photons(scene: Ref, path: Ref, vertex: Ref, bounces: i32) -> None:
    if scene.launch.radius > 0.0:
        wi, irradiance = choose_photon(
            scene, vertex.surface.position, vertex.surface.normal, path.blur.photon_map,
            scene.settings.bounces - bounces, False, False, next_random(path.random_state),
        )  # fmt: skip
        if max_component(irradiance) > 0.0:
            radiance = vertex.lit * _evaluate(vertex.lobe, wi).value * irradiance
            path.radiance += clamped(scene, radiance, True)


@ti.func
def _turn(scene: Ref, path: Ref, vertex: Ref, context: Ref) -> None:
    u = _numbers(scene, path, 2)
    wi = _sample(scene, vertex.lobe, u.xy)
    if ti.static(scene.features.radiance_cache):
        path.blur.width += path.blur.angle * (vertex.stretch.start + vertex.distance)
        path.blur.angle = maximum(path.blur.angle, 1.0 - abs(vertex.lobe.anisotropy))
        path.blur.is_past_broad = i32(scene.features.caustic_photons)
    path.ray, path.pdf = spawn_ray(vertex.surface, wi), _evaluate(vertex.lobe, wi).pdf
    path.context, path.differentials = context, Differentials()
    # No path of full strength is ended, or those deep in a cloud would be fireflies.
    survival = minimum(1.5 * max_component(path.throughput) * square(path.relative_ior), 1.0)
    survival = ti.select(path.bounces >= scene.settings.roulette_start, survival, survival > 0.0)
    path.alive = u.z < survival
    path.throughput /= maximum(survival, TINY)


@ti.func
def _cross_volume(
    scene: Ref, path: Ref, stopped: u1, si: Ref, vertex: Ref, is_forced: u1, u: vec2
) -> None:
    end = ti.select(stopped, si.surface.distance, path.ray.t_max)
    stretch = stretch_of(scene, path.medium, path.ray, path.reached, end, stopped)
    if stretch.volume != 0:
        volume = volume_at(scene, stretch.volume)
        flight = fly(scene, stretch, path.throughput, is_forced, u, path.random_state)
        path.radiance += clamped(scene, path.throughput * flight.emitted, path.bounces > 1)
        position = path.ray.origin + path.ray.direction * (stretch.start + flight.distance)
        vertex.surface = point_in_volume(position, path.ray.time)
        vertex.lobe = Lobe(path.ray.direction, volume.anisotropy)
        vertex.scatters, vertex.distance, vertex.pdf = flight.scatters, flight.distance, flight.pdf
        vertex.stretch.start = stretch.start
        if path.bounces < scene.settings.bounces:
            vertex.lit = path.throughput * flight.lit
            if is_even(scene, volume) and max_component(volume.scattering) > 0.0:
                vertex.stretch = stretch
        path.throughput *= flight.weight
        # Times 0 it is still NaN, which has the sample reported.
        path.radiance += flight.weight * 0.0


@ti.func
def _walk_on(scene: Ref, path: Ref, stopped: u1, si: Ref, vertex: Ref) -> None:
    leaves, passes = step_walk(scene, path, path.walk, stopped, si)
    if leaves or passes:
        _pass_on(scene, path, si)
    if leaves:
        vertex.surface = other_side_if(si.surface, True)
        vertex.lobe = Lobe(vertex.surface.shading_normal, 0.0, vertex.surface.normal)
        vertex.lit, vertex.scatters = path.throughput, True


@ti.func
def _leaves_no_trace(scene: Ref, path: Ref) -> bool:
    """A path that fills the cache gathers nothing before it has chosen its cell."""
    is_idle = False
    if ti.static(scene.features.radiance_cache):
        is_idle = scene.launch.training == int(Training.CACHE) and path.deposit.key == 0
    return is_idle


@ti.func
def travel(scene: Ref, path: Ref, stopped: u1, si: Ref) -> tuple[ShadowRay, bool]:
    """The light that is scattered along the path's ray, and whether the path gets to its end."""
    features, vertex, shadow = scene.features, Vertex(), ShadowRay()
    if ti.static(features.learning):
        if scene.launch.training == int(Training.GUIDE):
            note_arrival(scene, trail_of_path(scene, path), luminance(path.radiance))
    is_walking, is_forced, entering, u = False, path.pdf == DELTA_PDF, path.throughput, vec4(0.0)
    if ti.static(features.subsurface):
        is_walking = path.walk.steps > 0
        if is_walking:
            _walk_on(scene, path, stopped, si, vertex)
    if ti.static(features.media):
        if not is_walking:
            u = _numbers(scene, path, 0)
            _cross_volume(scene, path, stopped, si, vertex, is_forced, u.xy)

    context = LightSampleContext(vertex.surface.position, vertex.lobe.normal, ceiling=Ceiling(FAR))
    if not _leaves_no_trace(scene, path):
        if max_component(vertex.lit) > 0.0:
            if ti.static(features.samples_lights):
                shadow = _light_vertex(scene, path, vertex, context, _numbers(scene, path, 1).xyz)
            if ti.static(features.caustic_photons):  # a walk's bounce was counted as it began
                _add_photons(scene, path, vertex, path.bounces - i32(is_walking))
        if ti.static(features.lamps and features.even_media):
            if vertex.stretch.volume != 0:
                from_lamp = _from_lamp(scene, path, vertex, entering, is_forced, u.zw)
                _keep_one(shadow, from_lamp, next_random(path.random_state))
    shadow.medium = path.medium

    arrives = not (is_walking or vertex.scatters)
    if vertex.scatters:
        if ti.static(features.learning):  # as in `path.arrive`
            if scene.launch.training != int(Training.NONE) and path.bounces == 0:
                path.alpha = scene.settings.lead + vertex.stretch.start + vertex.distance
        path.bounces += i32(not is_walking)
        _turn(scene, path, vertex, context)
        path.alive = path.alive and path.bounces <= scene.settings.bounces
    if arrives and stopped and si.is_boundary:
        _pass_on(scene, path, si)
        arrives = False
    else:
        path.reached = 0.0
    path.stretches += i32(vertex.scatters or not is_walking)
    return shadow, arrives


@ti.func
def attenuate(scene: Ref, shadow: Ref, stopped: u1, si: Ref, random_state: Ref) -> bool:
    """Over the stretch that it has been cast. Says whether it goes on beyond a boundary."""
    goes_on = stopped and si.is_boundary
    if goes_on or not stopped or shadow.emitter != NONE:
        end = ti.select(stopped, si.surface.distance, shadow.ray.t_max)
        stretch = stretch_of(scene, shadow.medium, shadow.ray, shadow.reached, end, end < FAR)
        shadow.radiance *= transmittance_of(scene, stretch, random_state)
    goes_on = goes_on and max_component(shadow.radiance) > 0.0
    if goes_on:
        _pass_on(scene, shadow, si)
    return goes_on


@ti.func
def may_go_under(scene: Ref, path: Ref, si: Ref, shading: Ref, u: Ref) -> bool:
    """Start a walk, in the place of a sample of the BSDF; or else leave `u` as good as new."""
    enters = False
    if si.material.flags & MaterialFlag.SUBSURFACE:
        weight = principled.subsurface_weight(shading.bsdf, shading.wo)
        if ti.static(scene.features.coats):
            if coats.is_coated(shading.bsdf):
                weight *= coats.passed_weight(shading.bsdf, shading.bsdf.outgoing.of_coats)
        pmf = _MOST_ENTERING * weight
        enters = u.z < pmf
        u.z = (u.z - pmf) / (1.0 - pmf)
        path.throughput *= ti.select(enters, 1 / _MOST_ENTERING, 1.0 / (1.0 - pmf))
        if enters:
            inward = to_world(frame_about(-si.surface.normal), cosine_direction(u.xy))
            facet = si.surface
            facet.horizon = facet.normal
            path.ray, path.pdf = spawn_ray(facet, inward), DELTA_PDF
            path.differentials = Differentials()
            begin_walk(scene, path, si)
    return enters
