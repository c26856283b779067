"""The path tracer as a wavefront: many paths take one step each, then all their rays are traced.

Each path lives in a `Slot`. When it ends, the slot starts its next sample, so that none idles.
The steps are those of `path`. Where slots are kept, and how rays are traced, is up to a *driver*:
`path_wavefront_cpu` or `path_wavefront_gpu`. A driver has these methods:

    hand_in(is_shadow, ray, any_hit)    queue one of the slot's two rays
    collect(is_shadow, ray, in_full)    that ray's `Hit`; unless `in_full`, only for `is_found`
    recall_sample(slot)                 a chance to load `has_sample`, `pixel`, `index` and `stop`
    next_sample(slot)                   move `pixel`, `index` and `stop` on to the next one
"""

import taichi as ti

from taichi_render.kernels.cast import examine
from taichi_render.kernels.features import Features
from taichi_render.kernels.geometry.differentials import Differentials
from taichi_render.kernels.geometry.ray import is_found
from taichi_render.kernels.integrators.common import ShadowRay, shadow_purpose, unoccluded_light
from taichi_render.kernels.integrators.path import Path, add_light, purpose_of
from taichi_render.kernels.integrators.path_samples import (
    finish_sample,
    has_more_branches,
    start_branch,
    visit_of,
)
from taichi_render.kernels.interaction import blank_interaction, finished
from taichi_render.kernels.lang.structs import Flat, Struct
from taichi_render.kernels.lang.types import Ref, i32
from taichi_render.kernels.layouts import NONE


class Slot(Struct):
    path: Path
    shadow: ShadowRay
    shadow_any_hit: i32  # off once it has met a cut-out, and has to take its hits in order
    has_sample: i32
    pixel: i32
    index: i32
    stop: i32  # of the pixel's samples


def stored_slot(features: Features) -> Flat:
    """Without what this scene never uses."""
    used = {
        "differentials": features.footprints,
        "medium": features.bodies,
        "shadow.medium": features.nesting,
        "outer": features.nesting,
        "lobe": features.glossy_light_choice,
        "learning": features.learning,
        "blur": features.radiance_cache,
        "deposit": features.radiance_cache,
        "ceiling": features.caustic_photons,
    }
    return Flat(Slot, tuple(name for name, is_used in used.items() if not is_used))


@ti.func
def _follow_shadow_ray(scene: Ref, path: Ref, shadow: Ref, any_hit: Ref, driver: Ref) -> None:
    has_to_look = ti.static(scene.features.passable_surfaces or scene.features.varying_emitters)
    hit = driver.collect(True, shadow.ray, has_to_look)
    si, settled = blank_interaction(scene), True
    if ti.static(has_to_look):
        settled = examine(
            scene, shadow.ray, hit, Differentials(), shadow_purpose(shadow), path.random_state,
            shadow.medium, shadow.radiance, any_hit, si,
        )  # fmt: skip
    if settled:
        shadow.pending = False
        add_light(scene, path, unoccluded_light(scene, shadow, is_found(hit), finished(scene, si)))


@ti.func
def _follow_path(scene: Ref, slot: Ref, path: Ref, driver: Ref) -> None:
    hit, si, any_hit = driver.collect(False, path.ray, True), blank_interaction(scene), False
    settled = examine(
        scene, path.ray, hit, path.differentials, purpose_of(path), path.random_state,
        path.medium, path.throughput, any_hit, si,
    )  # fmt: skip
    if settled:
        slot.shadow = visit_of(scene)(scene, path, is_found(hit), finished(scene, si))
        slot.shadow_any_hit = slot.shadow.emitter == NONE


@ti.func
def _start_next_path(scene: Ref, slot: Ref, driver: Ref) -> None:
    branch = slot.path.learning.branch + 1
    if not (slot.has_sample and has_more_branches(scene, slot.path)):
        if slot.has_sample:
            finish_sample(scene, slot.pixel, slot.index, slot.path)
        driver.next_sample(slot)
        slot.has_sample, branch = slot.index < slot.stop, 0
    if slot.has_sample:
        slot.path = start_branch(scene, slot.pixel, slot.index, branch, slot.path.radiance)


@ti.func
def step(scene: Ref, slot: Ref, driver: Ref, starting: Ref) -> None:
    """Afterwards the slot has rays under way, or else no sample: then all its work is done."""
    if starting:
        slot.path.alive, slot.shadow.pending = 0, 0
    if slot.shadow.pending:
        _follow_shadow_ray(scene, slot.path, slot.shadow, slot.shadow_any_hit, driver)
    if slot.path.alive and not slot.shadow.pending:
        _follow_path(scene, slot, slot.path, driver)
    driver.recall_sample(slot)
    if starting:
        slot.has_sample, slot.index, slot.stop = 0, 0, 0
    if (slot.has_sample or starting) and not (slot.path.alive or slot.shadow.pending):
        _start_next_path(scene, slot, driver)

    if slot.path.alive:
        driver.hand_in(False, slot.path.ray, False)
    if slot.shadow.pending:
        driver.hand_in(True, slot.shadow.ray, slot.shadow_any_hit)
