"""The path tracer (Kajiya 1986), with NEE, MIS and Russian roulette from `common`.

`visit` and `scatter` are the algorithm, `guided` has what learning adds to it, and `volumetric`
what media do. `follow` casts the rays that they ask for, one path to a thread; `path_wavefront`
runs the same steps for many paths at once.
"""

import taichi as ti

from taichi_render.kernels.camera import camera_ray
from taichi_render.kernels.cast import Purpose, cast
from taichi_render.kernels.film import luminance
from taichi_render.kernels.geometry.differentials import Differentials, deflect
from taichi_render.kernels.geometry.ray import Ray
from taichi_render.kernels.geometry.surface import spawn_ray
from taichi_render.kernels.integrators.catcher import catch_shadow
from taichi_render.kernels.integrators.common import (
    ShadowRay,
    clamped,
    emitted_light,
    escaped_light,
    next_event,
    russian_roulette,
    shadow_purpose,
    unoccluded_light,
    unveiled,
)
from taichi_render.kernels.integrators.guided import (
    Learning,
    attach_guide,
    learned_roulette,
    start_learning,
    trail_of_path,
)
from taichi_render.kernels.integrators.volumetric import attenuate, may_go_under, travel
from taichi_render.kernels.lang.compiler import Expression
from taichi_render.kernels.lang.structs import Struct
from taichi_render.kernels.lang.types import FAR, Ref, f32, i32, u1, u32, vec3
from taichi_render.kernels.lang.vectors import max_component, square
from taichi_render.kernels.layouts import MaterialFlag
from taichi_render.kernels.learning.cache import Deposit
from taichi_render.kernels.learning.tables import Training
from taichi_render.kernels.learning.trail import note_arrival
from taichi_render.kernels.lights.common import GlossyLobe, LightSampleContext
from taichi_render.kernels.materials import shading as materials
from taichi_render.kernels.materials.common import DELTA_PDF
from taichi_render.kernels.media.medium import Medium, medium_from, medium_towards, transmittance
from taichi_render.kernels.media.subsurface import SubsurfaceWalk
from taichi_render.kernels.sampling.sampler import (
    FIRST_PATH_GROUP,
    SHUTTER_GROUP,
    Sampler,
    draw,
    first_random_state,
    start_sample,
)


class Blur(Struct):
    """How far a path has been blurred by its bounces, for `hybrid`."""

    angle: f32
    width: f32
    is_past_broad: i32  # whether it has bounced from a surface that is not sharp
    photon_map: i32  # which of the launch's is this sample's


class Path(Struct):
    sampler: Sampler
    random_state: u32
    ray: Ray
    differentials: Differentials
    medium: Medium
    throughput: vec3
    radiance: vec3
    alpha: f32
    bounces: i32
    alive: i32
    pdf: f32  # with which the BSDF chose the ray's direction
    context: LightSampleContext  # the vertex that the ray left
    relative_ior: f32  # of the medium that it is in to the camera's
    learning: Learning
    blur: Blur
    deposit: Deposit
    reached: f32  # with media: the distance along its ray that has been travelled
    stretches: i32
    walk: SubsurfaceWalk
    waiting: ShadowRay  # a surface's, while that of the volume before it is under way


@ti.func
def visit(scene: Ref, path: Ref, stopped: u1, si: Ref) -> ShadowRay:
    """Add the light where the path's ray has ended, and go on from there if it may."""
    shadow = ShadowRay()
    if arrive(scene, path, stopped, si):
        shadow = scatter(scene, path, si, materials.Shading(scene, si, -path.ray.direction))
    return shadow


@ti.func
def meet(scene: Ref, path: Ref, stopped: u1, si: Ref, at_vertex: Ref) -> ShadowRay:
    """`at_vertex` is `visit`, or stands in for it."""
    shadow = ShadowRay()
    if ti.static(scene.features.volumetric):
        shadow, arrives = travel(scene, path, stopped, si)
        if arrives:
            path.waiting = _meet_surface(scene, path, stopped, si, at_vertex)
        if not shadow.pending:
            _take_waiting(path, shadow)
    else:
        shadow = _meet_surface(scene, path, stopped, si, at_vertex)
    return shadow


@ti.func
def _take_waiting(path: Ref, shadow: Ref) -> None:
    shadow.become(path.waiting)
    path.waiting.pending = False


@ti.func
def _meet_surface(scene: Ref, path: Ref, stopped: u1, si: Ref, at_vertex: Ref) -> ShadowRay:
    """It ends a path at a shadow catcher."""
    shadow = at_vertex(scene, path, stopped, si)
    if ti.static(scene.features.catchers):
        is_wanted = stopped and (si.material.flags & MaterialFlag.CATCHER) != 0
        if ti.static(scene.features.learning):
            is_training = scene.launch.training != int(Training.NONE)
            is_wanted = is_wanted and not (is_training and path.bounces == 0)
        if is_wanted:
            u = draw(scene, path.sampler, FIRST_PATH_GROUP + 2 * path.bounces)
            shadow = catch_shadow(scene, path, si.surface, u)
    return shadow


@ti.func
def arrive(scene: Ref, path: Ref, stopped: u1, si: Ref) -> bool:
    """Add the light of the emitter or the environment, and say whether the path may scatter."""
    path.alive = False
    if ti.static(scene.features.learning):
        if scene.launch.training == int(Training.GUIDE):
            note_arrival(scene, trail_of_path(scene, path), luminance(path.radiance))
    if stopped:
        _add_emission(scene, path, si)
    else:
        _add_environment(scene, path)
    if ti.static(scene.features.learning):
        if scene.launch.training != int(Training.NONE) and path.bounces == 0:
            # Training asks for the light that bounces find, and for depth in the place of alpha.
            depth = scene.settings.lead + si.surface.distance
            path.radiance, path.alpha = vec3(0.0), ti.select(stopped, depth, 0.0)
    return stopped and path.bounces < scene.settings.bounces and materials.scatters(scene, si)


@ti.func
def scatter(scene: Ref, path: Ref, si: Ref, shading: Ref) -> ShadowRay:
    group = FIRST_PATH_GROUP + 2 * path.bounces
    path.bounces += 1
    attach_guide(scene, si, shading)
    shadow = _sample_light(scene, path, si, shading, group)
    u = draw(scene, path.sampler, group + 1)
    goes_under = False
    if ti.static(scene.features.subsurface):
        goes_under = may_go_under(scene, path, si, shading, u)
    if not goes_under:
        _sample_bsdf(scene, path, si, shading, u.xyz)
    plays = path.bounces >= scene.settings.roulette_start
    if ti.static(scene.features.learning):
        learned_roulette(scene, path, shading, _survival(path), plays, u.w)
    else:
        russian_roulette(path, _survival(path), u.w, plays)
    return shadow


@ti.func
def add_light(scene: Ref, path: Ref, radiance: vec3) -> None:
    """`radiance` has been multiplied by the throughput."""
    path.radiance += clamped(scene, radiance, path.bounces > 1)


@ti.func
def settle_shadow_ray(scene: Ref, path: Ref, shadow: Ref, stopped: u1, si: Ref) -> None:
    """Add what it brings. Among media it may be pending still, or be the next one."""
    shadow.pending = False
    if ti.static(scene.features.media):
        shadow.pending = attenuate(scene, shadow, stopped, si, path.random_state)
    if not shadow.pending:
        radiance = unoccluded_light(scene, shadow, stopped, si)
        if ti.static(scene.features.catchers):
            if shadow.caught.applies:
                path.alpha -= shadow.caught.alpha * luminance(radiance)
                radiance *= shadow.caught.background
        add_light(scene, path, radiance)
        if ti.static(scene.features.media):
            _take_waiting(path, shadow)


@ti.func
def _add_emission(scene: Ref, path: Ref, si: Ref) -> None:
    path.throughput *= transmittance(scene, path.medium, si.surface.distance)
    emitted = emitted_light(scene, si, path.context, path.ray.direction, path.pdf)
    add_light(scene, path, path.throughput * emitted)


@ti.func
def _add_environment(scene: Ref, path: Ref) -> None:
    radiance = escaped_light(scene, path.context, path.ray.direction, path.pdf)
    if path.bounces == 0:
        path.alpha = 1.0 - unveiled(scene, path)
        radiance *= scene.settings.environment_visible
    add_light(scene, path, path.throughput * radiance)


@ti.func
def _set_light_context(scene: Ref, context: Ref, si: Ref, shading: Ref, wo: vec3) -> None:
    transmits = (si.material.flags & MaterialFlag.TRANSMITS) != 0
    context.position = si.surface.position
    context.normal = ti.select(transmits, 0.0, shading.frame.z)
    if ti.static(scene.features.glossy_light_choice):
        weight = ti.select(transmits or shading.bsdf.is_smooth(), 0.0, shading.of_facets)
        context.lobe = GlossyLobe(wo, shading.bsdf.alpha, weight)


@ti.func
def _sample_light(scene: Ref, path: Ref, si: Ref, shading: Ref, group: i32) -> ShadowRay:
    _set_light_context(scene, path.context, si, shading, -path.ray.direction)
    shadow = ShadowRay()
    if ti.static(scene.features.samples_lights):
        if materials.has_non_delta(shading):
            u = draw(scene, path.sampler, group).xyz
            shadow = next_event(scene, si.surface, path.context, materials.evaluate, shading, u)
            shadow.medium = medium_towards(scene, path.medium, si.surface, shadow.ray.direction)
            unabsorbed = transmittance(scene, shadow.medium, shadow.ray.t_max)
            shadow.radiance *= path.throughput * unabsorbed
    return shadow


@ti.func
def _sample_bsdf(scene: Ref, path: Ref, si: Ref, shading: Ref, u: vec3) -> None:
    sampled = materials.sample(shading, u)
    eta = materials.relative_ior(shading, sampled.wi)
    path.differentials = Differentials()
    if ti.static(scene.features.footprints):
        if sampled.is_delta:
            wo = -path.ray.direction
            path.differentials = deflect(scene, si.differentials, si.surface, wo, sampled.wi, eta)
    path.ray, path.pdf = spawn_ray(si.surface, sampled.wi), sampled.pdf
    path.medium = medium_towards(scene, path.medium, si.surface, sampled.wi)
    path.throughput *= sampled.weight
    path.relative_ior *= eta


@ti.func
def _survival(path: Ref) -> f32:
    """1.5·√throughput: measured to give less error per second than the throughput itself.

    The 1/η² of entering glass is left out, as the path gets it back when it comes out again.
    """
    return 1.5 * ti.sqrt(max_component(path.throughput) * square(path.relative_ior))


@ti.func
def start_path(scene: Ref, pixel: i32, index: i32, branch: i32) -> Path:
    """The branches of a sample share its camera ray."""
    sampler = start_sample(scene, pixel, index)
    random_state = first_random_state(sampler)
    ray, differentials = camera_ray(scene, pixel, sampler)
    path = Path(
        sampler, random_state, ray, differentials, throughput=vec3(1.0), alpha=1.0, alive=True,
        pdf=DELTA_PDF, relative_ior=1.0,
    )  # fmt: skip
    if ti.static(scene.features.bodies):
        path.medium = medium_from(scene.settings.camera_medium)
    if ti.static(scene.features.volumetric):
        path.reached = ray.t_min
        path.random_state += u32(branch) * 0x3C6EF372
    if ti.static(scene.features.dispersion):
        path.medium.wavelength = draw(scene, sampler, SHUTTER_GROUP).y
    if ti.static(scene.features.learning):
        path.learning = start_learning(scene, pixel, branch)
        splits = path.learning.splits
        # Each number of branches has a sequence of its own: a picture has at most 2²⁸ pixels.
        path.sampler = start_sample(scene, pixel + (splits << 28), (index << splits) + branch)
    if ti.static(scene.features.caustic_photons):
        path.context.ceiling.luminance = FAR
    return path


def purpose_of(path: Expression) -> Expression:
    scattered = ti.select(path.pdf == DELTA_PDF, int(Purpose.NEAREST), int(Purpose.SAMPLED))
    return ti.select(path.bounces == 0, int(Purpose.CAMERA), scattered)


@ti.func
def follow(scene: Ref, path: Ref, at_vertex: Ref) -> None:
    """Cast the path's rays until it ends.

    Shadow rays go through the same call of `cast` as the path's own: each call is compiled anew,
    and a GPU's threads then walk the BVH together whichever kind of ray they have.
    """
    shadow = ShadowRay()
    while path.alive or shadow.pending:
        ray, differentials, purpose = path.ray, path.differentials, purpose_of(path)
        medium, weight = path.medium, vec3(1.0)
        if shadow.pending:
            ray, differentials, purpose = shadow.ray, Differentials(), shadow_purpose(scene, shadow)
            medium = shadow.medium
        stopped, si = cast(scene, ray, differentials, purpose, path.random_state, medium, weight)
        if shadow.pending:
            shadow.medium, shadow.radiance = medium, shadow.radiance * weight
            settle_shadow_ray(scene, path, shadow, stopped, si)
        else:
            path.medium, path.throughput = medium, path.throughput * weight
            shadow = meet(scene, path, stopped, si, at_vertex)
    # Some drivers end a long loop on their own. A NaN has the sample reported, not used in part.
    path.radiance = ti.select(path.alive, ti.math.nan, path.radiance)
