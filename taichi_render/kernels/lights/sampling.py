"""Sampling one of all the scene's lights, as seen from a point."""

import taichi as ti

from taichi_render.kernels.film import luminance
from taichi_render.kernels.lang.compiler import Expression
from taichi_render.kernels.lang.types import BELOW_ONE, Ref, f32, i32, vec3
from taichi_render.kernels.lang.vectors import minimum
from taichi_render.kernels.layouts import NONE
from taichi_render.kernels.lights.common import LightSample, emitter_source, lamp_source
from taichi_render.kernels.lights.emitters import emitter_pdf, sample_emitter
from taichi_render.kernels.lights.environment import sample_environment
from taichi_render.kernels.lights.lamps import sample_lamp
from taichi_render.kernels.lights.tree import choose_light, slot_pmf


def _chosen(scene: Expression, emitter: Expression) -> Expression:
    """Without a light tree only one emitter is ever sampled. Its index from `settings` is the
    same in all SIMD lanes, so that they load its record once."""
    return emitter if scene.features.light_tree else scene.settings.only_emitter


@ti.func
def sample_light(scene: Ref, context: Ref, time: f32, u: vec3) -> LightSample:
    """`u.z` chooses the light, and `u.xy` the point on it."""
    settings, features = scene.settings, scene.features
    light, pmf = LightSample(), 0.0
    lamp, emitter = NONE, NONE
    if u.z < settings.local_pmf:
        code, pmf = settings.only_local_light, settings.local_pmf
        if ti.static(features.light_tree):
            rest = minimum(u.z / pmf, BELOW_ONE)
            code, within_tree = choose_light(scene, context, rest)
            pmf *= within_tree
        if pmf > 0.0:
            lamp = ti.select(code & 1, code >> 1, NONE)
            emitter = ti.select(code & 1, NONE, code >> 1)
    elif u.z < settings.local_pmf + settings.environment_pmf:
        if ti.static(features.environment_map):
            light, pmf = sample_environment(scene, u.xy), settings.environment_pmf
            light.source.luminance = luminance(light.radiance)
    elif ti.static(features.lamps):
        rest = u.z - settings.local_pmf - settings.environment_pmf
        for index in range(settings.directional_count):
            if rest >= 0.0 or index == 0:
                lamp, pmf = index, scene.lamps[index].pmf
            rest -= scene.lamps[index].pmf

    if ti.static(features.lamps):
        if lamp != NONE:
            light = sample_lamp(scene.lamps[lamp], context.position, u.xy)
            if ti.static(features.caustic_photons):
                light.source = lamp_source(scene.lamps[lamp])
            if ti.static(features.media):
                light.lamp = ti.select(light.is_distant, 0, lamp + 1)
    if ti.static(features.emitters):
        if emitter != NONE:
            light = sample_emitter(scene, _chosen(scene, emitter), context.position, time, u.xy)
            if ti.static(features.caustic_photons):
                light.source = emitter_source(scene.emitters[_chosen(scene, emitter)])
    light.pdf *= pmf
    return light


@ti.func
def light_pdf(scene: Ref, emitter: i32, context: Ref, wi: vec3, surface: Ref) -> f32:
    """That `sample_light` gives `wi`, which meets this emitter at `surface`."""
    slot = scene.emitters[emitter].tree_slot
    pmf = ti.select(slot == NONE, 0.0, 1.0)
    if ti.static(scene.features.light_tree):
        pmf = slot_pmf(scene, slot, context)
    pdf = emitter_pdf(scene, _chosen(scene, emitter), context.position, wi, surface)
    return scene.settings.local_pmf * pmf * pdf
