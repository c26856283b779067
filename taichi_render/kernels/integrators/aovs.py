"""Arbitrary output variables (AOVs): what camera rays see apart from light.

They are the picture's extra layers, and the denoiser's guides. The rays are those of the picture's
own samples, so edges, blur and cut-outs match it exactly.
"""

import functools

import taichi as ti

from taichi_render.kernels.camera import camera_pose, camera_ray, ray_through
from taichi_render.kernels.cast import Purpose, cast
from taichi_render.kernels.geometry.chart import chart_at
from taichi_render.kernels.geometry.differentials import Differentials, deflect
from taichi_render.kernels.geometry.frame import to_world
from taichi_render.kernels.geometry.ray import Ray
from taichi_render.kernels.geometry.surface import spawn_ray
from taichi_render.kernels.jobs import Job, job
from taichi_render.kernels.lang.records import Record
from taichi_render.kernels.lang.structs import Flat, Struct
from taichi_render.kernels.lang.types import Ref, f32, i32, u1, vec2, vec3
from taichi_render.kernels.lang.vectors import columns, dot, max_component, mean, minimum
from taichi_render.kernels.layouts import NONE, Mapping, MaterialFlag
from taichi_render.kernels.lights.environment import environment_light
from taichi_render.kernels.materials import facets
from taichi_render.kernels.materials import shading as materials
from taichi_render.kernels.materials.bsdf import base_color, facet_weights
from taichi_render.kernels.media.dispersion import UNDISPERSED
from taichi_render.kernels.media.haze import Haze, add_stretch
from taichi_render.kernels.media.medium import AIR, Medium, across, medium_from, medium_towards
from taichi_render.kernels.media.stretch import stretch_of
from taichi_render.kernels.sampling.sampler import first_random_state, start_sample

CENTRAL = -1
"""In the place of a sample's index: the ray through the centres of the pixel and the lens."""

_MOST_BOUNCES = 8
_FAINTEST = 0.02


class AovRequest(Record):
    """Which samples of which pixel to look along."""

    pixel: i32
    first: i32
    stop: i32


class AovSample(Struct):
    """The answer to an `AovRequest`. Each word has a row of its own, to be fetched if wanted."""

    # Of the first sample that hits something.
    object_id: f32  # 0 until then
    depth: f32
    position: vec3
    uv: vec2
    geometric_normal: vec3
    row: f32  # in `objects`
    face: i32  # of its mesh
    barycentric: vec2
    # Sums over the samples.
    hits: f32
    albedo: vec3
    normal: vec3
    # Likewise, and only for the denoiser.
    emission: vec3  # of the surface or the background itself
    guide_albedo: vec3  # these two go on through mirrors and glass
    guide_normal: vec3


class Sight(Struct):
    """A camera ray, on its way through mirrors and glass."""

    ray: Ray
    differentials: Differentials
    weight: vec3
    medium: Medium
    bounces: i32
    reached: f32  # with media, as are the next two
    owner: i32  # of the volume that it is in
    haze: Haze


@ti.func
def _central_ray(scene: Ref, pixel: i32) -> Ray:
    """In the middle of the exposure."""
    settings = scene.settings
    row, time = ti.raw_div(pixel, settings.width), 0.5 * (settings.shutter.x + settings.shutter.y)
    place = (vec2(pixel - row * settings.width, row) + 0.5) / vec2(settings.width, settings.height)
    view = (place - 0.5) * settings.half_view * vec2(2.0, -2.0) + settings.view_center
    start, slope = vec2(0.0), view
    if settings.orthographic:
        start, slope = view, vec2(0.0)
    return ray_through(scene, start, slope, time)[0]


@ti.func
def _record_surface(scene: Ref, seen: Ref, si: Ref, visibility: vec3) -> None:
    surface = si.surface
    seen.hits += 1.0
    is_prop = False
    if ti.static(scene.features.catchers):
        is_prop = scene.objects[surface.object].source == NONE
    if not is_prop:
        seen.albedo += base_color(scene.features, si.material) * visibility
        seen.normal += surface.shading_normal * mean(visibility)
    if seen.object_id == 0.0 and not is_prop:
        position, axes = camera_pose(scene, surface.time)
        seen.object_id = f32(scene.objects[surface.object].source + 1)
        seen.depth = dot(surface.position - position, columns(axes)[2])
        seen.position = surface.position
        seen.geometric_normal, seen.row = surface.normal, f32(surface.object)
        seen.face = surface.triangle - scene.objects[surface.object].first_triangle
        seen.barycentric = surface.barycentric
        seen.uv = chart_at(scene, surface, Mapping.UV).place


@ti.func
def _is_veiled(sight: Ref) -> bool:
    """Then the picture has noise even where it shows a lamp or the background."""
    return mean(sight.haze.left) < 0.999


@ti.func
def _record_haze(scene: Ref, seen: Ref, sight: Ref, stopped: u1) -> None:
    """A volume is the thing seen if it hides the surface, or if there is none."""
    haze, ray = sight.haze, sight.ray
    seen.albedo += haze.albedo
    seen.hits += f32(not stopped and _is_veiled(sight))
    if seen.object_id == 0.0 and haze.object != NONE and (haze.is_solid or not stopped):
        position, axes = camera_pose(scene, ray.time)
        seen.object_id, seen.row = f32(scene.objects[haze.object].source + 1), f32(haze.object)
        seen.position, seen.geometric_normal = (
            ray.origin + ray.direction * haze.distance,
            -ray.direction,
        )
        seen.depth = dot(seen.position - position, columns(axes)[2])


@ti.func
def _look_through(scene: Ref, sight: Ref, stopped: u1, si: Ref) -> bool:
    """Add a stretch to the haze, and say whether the ray goes on beyond a boundary."""
    end = ti.select(stopped, si.surface.distance, sight.ray.t_max)
    stretch = stretch_of(scene, sight.medium, sight.ray, sight.reached, end, stopped)
    if stretch.volume != 0:
        add_stretch(
            scene, sight.haze, stretch, ti.select(sight.medium.inside == AIR, NONE, sight.owner)
        )
    goes_on, sight.reached = stopped and si.is_boundary, 0.0
    if goes_on:
        sight.ray.t_min, sight.reached = si.t, si.surface.distance
        sight.medium = across(scene, sight.medium, si.surface)
        sight.owner = ti.select(si.surface.front, si.surface.object, sight.owner)
    return goes_on


@ti.func
def _look_on(scene: Ref, seen: Ref, sight: Ref, si: Ref) -> None:
    """Add a surface to the guides, and go on along its delta lobe, if it has one.

    Noise in a guide would be kept as detail. So nothing here is left to chance: at glass, all the
    weight goes the way that most of the light does.
    """
    surface, wo = si.surface, -sight.ray.direction
    shading = materials.Shading(scene, si, wo)
    onward = vec3(0.0)
    if materials.scatters(scene, si) and shading.bsdf.is_smooth():
        lobes = facet_weights(shading.bsdf, shading.wo.z)
        transmit = mean(lobes.transmitted) > mean(lobes.reflected)
        local = facets.deflect(shading.bsdf, shading.wo, vec3(0.0, 0.0, 1.0), transmit)
        wi = to_world(shading.frame, local)
        if local.z * dot(wi, surface.normal) > 0.0:
            onward = minimum(lobes.reflected + lobes.transmitted, 1.0)
            sight.ray = spawn_ray(surface, wi)
            sight.medium = medium_towards(scene, sight.medium, surface, wi)
            if ti.static(scene.features.footprints):
                ratio = materials.relative_ior(shading, wi)
                sight.differentials = deflect(scene, si.differentials, surface, wo, wi, ratio)
    if materials.has_non_delta(shading):
        own = sight.weight * (1.0 - max_component(onward))
        seen.guide_albedo += own * base_color(scene.features, si.material)
        seen.guide_normal += surface.shading_normal * mean(own)
    sight.weight *= onward


@ti.func
def _guide(scene: Ref, seen: Ref, sight: Ref, stopped: u1, si: Ref) -> bool:
    """Add the end of a ray to the denoiser's guides, and say whether to look on from there."""
    is_surface, is_direct, glow = stopped, sight.bounces == 0, vec3(0.0)
    if ti.static(scene.features.catchers):
        is_surface = stopped and (si.material.flags & MaterialFlag.CATCHER) == 0
        is_direct = is_direct and is_surface == stopped
    if ti.static(scene.features.media):
        is_direct = is_direct and not _is_veiled(sight)
        seen.guide_albedo += sight.weight * sight.haze.albedo
        sight.weight *= sight.haze.left
    if is_surface:
        glow = materials.emitted(scene, si)
    elif sight.bounces > 0 or scene.settings.environment_visible:
        glow = environment_light(scene, sight.ray.direction)[0]
    if is_direct:
        seen.emission += glow * scene.settings.exposure
    else:
        seen.guide_albedo += sight.weight * minimum(glow, 1.0)
    if is_surface:
        _look_on(scene, seen, sight, si)
    return is_surface and max_component(sight.weight) >= _FAINTEST and sight.bounces < _MOST_BOUNCES


@ti.func
def _look(scene: Ref, seen: Ref, pixel: i32, index: i32, for_denoiser: Ref) -> None:
    sampler = start_sample(scene, ti.select(scene.launch.apart, ~pixel, pixel), ti.max(index, 0))
    random_state = first_random_state(sampler)
    ray, differentials = camera_ray(scene, pixel, sampler)
    if index == CENTRAL:
        ray = _central_ray(scene, pixel)
    medium, clear = medium_from(scene.settings.camera_medium), Haze(vec3(1.0), object=NONE)
    sight, goes_on = Sight(ray, differentials, vec3(1.0), medium, 0, ray.t_min, NONE, clear), True
    sight.medium.wavelength = UNDISPERSED
    while goes_on:
        purpose = ti.select(sight.bounces == 0, Purpose.CAMERA, Purpose.NEAREST)
        stopped, si = cast(
            scene, sight.ray, sight.differentials, purpose, random_state, sight.medium, sight.weight
        )
        goes_on = False
        if ti.static(scene.features.media):
            goes_on = _look_through(scene, sight, stopped, si)
        if not goes_on:
            if sight.bounces == 0:
                if ti.static(scene.features.media):
                    _record_haze(scene, seen, sight, stopped)
                if stopped:
                    _record_surface(scene, seen, si, sight.haze.left)
            if ti.static(for_denoiser):
                goes_on = _guide(scene, seen, sight, stopped, si)
                sight.bounces, sight.haze = sight.bounces + 1, clear


@functools.cache
def aov_job(for_denoiser: bool) -> Job:
    """Answers one request. The launch's range of samples is counted from the request's first."""

    @ti.func
    def trace_aovs(scene: Ref, row: i32) -> None:
        request = scene.aov_requests[row]
        seen = Flat(AovSample).load(scene.aov_samples, row, scene.launch.requests)
        first = request.first + scene.launch.first_sample
        for index in range(first, ti.min(first + scene.launch.sample_count, request.stop)):
            _look(scene, seen, request.pixel, index, for_denoiser)
        Flat(AovSample).store(seen, scene.aov_samples, row, scene.launch.requests)

    return job({"aov_requests": AovRequest, "aov_samples": i32}, requests=i32, apart=i32)(
        trace_aovs
    )
