"""Form factors by ray casting.

The form factor Fᵢⱼ is the share of cosine-distributed rays from patch i that first meet patch j.
Each pass casts a few such rays from every patch and keeps them as links. They are a sparse, random
matrix whose mean is F, so F itself is never stored.

A floor's patch may run on under a box. Its rays from there meet the inside of the box, and would
spread that darkness to the part in the open. So a survey first finds the backs that no light
reaches, and links that end on one do not count.
"""

import taichi as ti

from taichi_render.kernels.cast import Purpose, cast
from taichi_render.kernels.geometry.differentials import Differentials
from taichi_render.kernels.geometry.frame import frame_about, to_world
from taichi_render.kernels.geometry.surface import is_above, spawn_ray
from taichi_render.kernels.integrators.common import (
    emitted_light,
    escaped_light,
    next_event,
    shadow_purpose,
    unoccluded_light,
)
from taichi_render.kernels.integrators.light.walk import (
    arrive,
    bounce_numbers,
    cast_next_ray,
    start_walk,
)
from taichi_render.kernels.integrators.radiosity.patches import (
    PATCH_BUFFERS,
    locate,
    piece_side,
    surface_on,
)
from taichi_render.kernels.jobs import job
from taichi_render.kernels.lang.records import Record
from taichi_render.kernels.lang.types import PI, Ref, i32, vec2, vec3
from taichi_render.kernels.lang.vectors import dot, is_finite, max_component, mix, total
from taichi_render.kernels.layouts import NONE
from taichi_render.kernels.lights.common import LightSampleContext
from taichi_render.kernels.lights.emission import EMISSION_BUFFERS
from taichi_render.kernels.materials.common import BsdfEval
from taichi_render.kernels.materials.shading import diffuse_color
from taichi_render.kernels.media.medium import Medium
from taichi_render.kernels.sampling.sampler import (
    FIRST_PATH_GROUP,
    draw,
    first_random_state,
    start_sample,
)
from taichi_render.kernels.sampling.warps import cosine_direction, in_triangle

BURIED = -2
"""In the place of the target of a link that does not count."""
_SURVEY_BOUNCES = 8


class Link(Record):
    side: i32  # of the patch that it leaves
    place: vec2  # on that patch
    direct: vec3  # what a white surface would show there by direct light
    target: i32  # the side of a patch that its ray meets, NONE or BURIED
    reflectance: vec3  # at the point that it meets


LINK_BUFFERS = PATCH_BUFFERS | {
    "reached": i32,  # for each side of a piece, whether light gets there
    "first_links": i32,  # for each side of a patch, and one more
    "links": Link,
}


@ti.func
def links_of(scene: Ref, side: i32) -> tuple[i32, i32]:
    return scene.first_links[side], scene.first_links[side + 1]


@job(LINK_BUFFERS | EMISSION_BUFFERS)
@ti.func
def survey(scene: Ref, index: i32) -> None:
    """Follow light as if everything were white, and mark the pieces that it reaches."""
    walk = start_walk(scene, 0, index)
    while walk.alive and walk.bounces < _SURVEY_BOUNCES:
        stopped, si = cast_next_ray(scene, walk)
        if stopped:
            side, _ = locate(scene, si.surface)
            scene.reached[piece_side(scene, side)] = 1
        if arrive(scene, walk, stopped, si):
            onward = cosine_direction(bounce_numbers(scene, walk).xy)
            walk.ray = spawn_ray(si.surface, to_world(frame_about(si.surface.normal), onward))
            walk.bounces += 1


@ti.func
def _white_lambert(surface: Ref, wi: vec3) -> BsdfEval:
    pdf = dot(wi, surface.shading_normal) / PI
    pdf = ti.select(pdf > 0.0 and is_above(surface, wi), pdf, 0.0)
    return BsdfEval(vec3(pdf), pdf)


@job(LINK_BUFFERS)
@ti.func
def cast_link(scene: Ref, index: i32) -> None:
    """From a random point of a patch, cast one ray to a light and one by the cosine."""
    link = scene.links[index]
    first, stop = links_of(scene, link.side)
    sample = (scene.launch.first_sample * (stop - first) + index - first) & 0x7FFFFFFF
    sampler = start_sample(scene, ~link.side, sample)
    random_state = first_random_state(sampler)
    u, v = draw(scene, sampler, FIRST_PATH_GROUP), draw(scene, sampler, FIRST_PATH_GROUP + 1)
    time = mix(scene.settings.shutter.x, scene.settings.shutter.y, v.w)
    surface = surface_on(scene, link.side, in_triangle(u.zw), time)

    context = LightSampleContext(surface.position, surface.shading_normal)
    shadow = next_event(scene, surface, context, _white_lambert, surface, v.xyz)
    wi = to_world(frame_about(surface.shading_normal), cosine_direction(u.xy))
    pdf = _white_lambert(surface, wi).pdf

    direct, target, reflectance = vec3(0.0), NONE, vec3(0.0)
    # The shadow ray and then the link's own go through one `cast`, which is so compiled once.
    for turn in range(ti.select(shadow.pending, 0, 1), ti.select(pdf > 0.0, 2, 1)):
        ray, purpose = spawn_ray(surface, wi), Purpose.SAMPLED
        if turn == 0:
            ray, purpose = shadow.ray, shadow_purpose(scene, shadow)
        medium, weight = Medium(), vec3(1.0)
        stopped, si = cast(scene, ray, Differentials(), purpose, random_state, medium, weight)
        if turn == 0:
            direct = weight * unoccluded_light(scene, shadow, stopped, si)
        elif not stopped:
            direct += weight * escaped_light(scene, context, wi, pdf)
        else:
            direct += weight * emitted_light(scene, si, context, wi, pdf)
            target, _ = locate(scene, si.surface)
            reflectance = weight * diffuse_color(scene, si)
            reached = scene.reached[piece_side(scene, target)]
            if not (si.surface.front or reached or max_component(direct) > 0.0):
                target = BURIED
    # One NaN would spread through the whole solution.
    link.target = ti.select(is_finite(total(direct + reflectance)), target, BURIED)
    link.store("place", in_triangle(u.zw))
    link.store("direct", direct)
    link.store("reflectance", reflectance)
