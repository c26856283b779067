"""The path tracer as a wavefront: many paths take one step each, then all their rays are traced.

Each path lives in a `Slot`. When it ends, the slot starts its next sample, so that none idles.
The steps are those of `path`. Where slots are kept, and how rays are traced, is up to a *driver*:
`path_wavefront_cpu` or `path_wavefront_gpu`. A driver has these methods:

    hand_in(is_shadow, ray, any_hit)    queue one of the slot's two rays
    collect(is_shadow, ray, in_full)    that ray's `Hit`; unless `in_full`, only for `is_found`
    recall_sample(slot)                 a chance to load `has_sample`, `pixel`, `index` and `stop`
    next_sample(slot)                   move `pixel`, `index` and `stop` on to the next one

On the CPU a slot takes a pixel's samples in order. There the next path starts beside the last
shadow ray of the one before, which saves a step.
"""

import taichi as ti

from taichi_render.kernels.cast import examine
from taichi_render.kernels.features import CPU_LAYOUT, Features
from taichi_render.kernels.film import add_sample
from taichi_render.kernels.geometry.differentials import Differentials
from taichi_render.kernels.geometry.ray import is_found
from taichi_render.kernels.integrators.common import (
    ShadowRay,
    clamped,
    shadow_purpose,
    takes_any_hit,
)
from taichi_render.kernels.integrators.path import Path, meet, purpose_of, settle_shadow_ray
from taichi_render.kernels.integrators.path_samples import (
    finish_sample,
    has_more_branches,
    mean_of_branches,
    start_branch,
    visit_of,
)
from taichi_render.kernels.interaction import blank_interaction, finished
from taichi_render.kernels.lang.compiler import assign
from taichi_render.kernels.lang.structs import Flat, Struct
from taichi_render.kernels.lang.types import Ref, f32, i32, vec3
from taichi_render.kernels.learning.tables import Training


class Owed(Struct):
    """The sample before the path's own, whose light the path holds until its shadow ray is in."""

    pending: i32
    alpha: f32


class Slot(Struct):
    path: Path
    shadow: ShadowRay
    shadow_any_hit: i32  # off once it has met a cut-out, and has to take its hits in order
    owed: Owed
    has_sample: i32
    pixel: i32
    index: i32
    stop: i32  # of the pixel's samples


def _shadow_rays_look(features: Features) -> bool:
    return features.passable_surfaces or features.varying_emitters


def _overlaps(features: Features) -> bool:
    """A shadow ray that looks at surfaces takes random numbers from its own path, and a catcher's
    changes its alpha."""
    is_simple = not (_shadow_rays_look(features) or features.catchers or features.volumetric)
    return features.layout == CPU_LAYOUT and is_simple


def stored_slot(features: Features) -> Flat:
    """Without what this scene never uses."""
    used = {
        "differentials": features.footprints,
        "medium": features.bodies,
        "shadow.medium": features.nesting or features.media,
        "reached": features.media,
        "stretches": features.volumetric,
        "walk": features.subsurface,
        "waiting": features.media,
        "outer": features.nesting,
        "owed": _overlaps(features),
        "caught": features.catchers,
        "wavelength": features.dispersion,
        "lobe": features.glossy_light_choice,
        "learning": features.learning,
        "blur": features.radiance_cache,
        "deposit": features.radiance_cache,
        "ceiling": features.caustic_photons,
    }
    return Flat(Slot, tuple(name for name, is_used in used.items() if not is_used))


@ti.func
def _follow_shadow_ray(scene: Ref, path: Ref, shadow: Ref, any_hit: Ref, driver: Ref) -> None:
    has_to_look = ti.static(_shadow_rays_look(scene.features))
    hit = driver.collect(True, shadow.ray, has_to_look)
    si, settled = blank_interaction(scene), True
    if ti.static(has_to_look):
        settled = examine(
            scene, shadow.ray, hit, Differentials(), shadow_purpose(scene, shadow),
            path.random_state, shadow.medium, shadow.radiance, any_hit, si,
        )  # fmt: skip
    if settled:
        settle_shadow_ray(scene, path, shadow, is_found(hit), finished(scene, si))
        if ti.static(scene.features.media):
            assign(any_hit, takes_any_hit(scene, shadow))


@ti.func
def _follow_path(scene: Ref, slot: Ref, path: Ref, driver: Ref) -> None:
    hit, si, any_hit = driver.collect(False, path.ray, True), blank_interaction(scene), False
    settled = examine(
        scene, path.ray, hit, path.differentials, purpose_of(path), path.random_state,
        path.medium, path.throughput, any_hit, si,
    )  # fmt: skip
    if settled:
        slot.shadow = meet(scene, path, is_found(hit), finished(scene, si), visit_of(scene))
        slot.shadow_any_hit = takes_any_hit(scene, slot.shadow)


@ti.func
def _must_wait(scene: Ref, slot: Ref) -> bool:
    """For its shadow ray, before it may start another path."""
    waits = slot.shadow.pending != 0
    if ti.static(_overlaps(scene.features)):
        goes_on = slot.index + 1 < slot.stop or has_more_branches(scene, slot.path)
        if ti.static(scene.features.learning):
            goes_on = goes_on and scene.launch.training == int(Training.NONE)
        waits = waits and not goes_on
    return waits


@ti.func
def _start_next_path(scene: Ref, slot: Ref, driver: Ref) -> None:
    branch, held = slot.path.learning.branch + 1, slot.path.radiance
    if ti.static(_overlaps(scene.features)):
        slot.shadow.radiance = clamped(scene, slot.shadow.radiance, slot.path.bounces > 1)
    if not (slot.has_sample and has_more_branches(scene, slot.path)):
        if ti.static(_overlaps(scene.features)):
            slot.owed = Owed(slot.shadow.pending, slot.path.alpha)
        if slot.has_sample and not slot.owed.pending:
            finish_sample(scene, slot.pixel, slot.index, slot.path)
        driver.next_sample(slot)
        slot.has_sample, branch = slot.index < slot.stop, 0
        held = ti.select(slot.owed.pending, held, 0.0)
    if slot.has_sample:
        slot.path = start_branch(scene, slot.pixel, slot.index, branch, held)


@ti.func
def step(scene: Ref, slot: Ref, driver: Ref, starting: Ref) -> None:
    """Afterwards the slot has rays under way, or else no sample: then all its work is done."""
    if starting:
        slot.path.alive, slot.shadow.pending, slot.owed.pending = 0, 0, 0
    if slot.shadow.pending:
        _follow_shadow_ray(scene, slot.path, slot.shadow, slot.shadow_any_hit, driver)
        if ti.static(_overlaps(scene.features)):
            if slot.owed.pending:
                radiance = mean_of_branches(scene, slot.path)
                add_sample(scene, slot.pixel, slot.index - 1, radiance, slot.owed.alpha)
                slot.owed.pending, slot.path.radiance = False, vec3(0.0)
    if slot.path.alive and not slot.shadow.pending:
        _follow_path(scene, slot, slot.path, driver)
    driver.recall_sample(slot)
    if starting:
        slot.has_sample, slot.index, slot.stop = 0, 0, 0
    if (slot.has_sample or starting) and not (slot.path.alive or _must_wait(scene, slot)):
        _start_next_path(scene, slot, driver)

    if slot.path.alive:
        driver.hand_in(False, slot.path.ray, False)
    if slot.shadow.pending:
        driver.hand_in(True, slot.shadow.ray, slot.shadow_any_hit)
