"""Rays that SIMD lanes hand in group by group, to be traced together and collected later."""

from typing import Any

import taichi as ti

from taichi_render.kernels.bvh.exhaustive import intersect_all
from taichi_render.kernels.bvh.packets import LANE_BITS, first_key_at, prepare
from taichi_render.kernels.bvh.traversal_stream import (
    HITS_PER_RAY,
    INSTANCE,
    TRIANGLE,
    Progress,
    U,
    V,
)
from taichi_render.kernels.geometry.ray import Hit
from taichi_render.kernels.lang import compiler
from taichi_render.kernels.lang.simd import flow
from taichi_render.kernels.lang.simd.memory import word_at
from taichi_render.kernels.lang.simd.program import lane_numbers
from taichi_render.kernels.lang.simd.routines import WIDTH
from taichi_render.kernels.lang.simd.values import broadcast
from taichi_render.kernels.lang.types import Ref, f32, i32, u1, vec2
from taichi_render.kernels.layouts import NONE


def _queue_present_lanes(walks: Any, group: Any) -> None:
    present = compiler.scalars.variable(broadcast(flow.masks[-1], i32))
    with compiler.speaking(None), compiler.range_loop(0, WIDTH) as lane:
        walks.at_nodes.add(group.expression * WIDTH + lane, compiler.element(present, lane))


@ti.func
def hand_in(scene: Ref, walks: Ref, group: Ref, ray: Ref, any_hit: u1) -> None:
    """Queue the present lanes' rays at the root. Any earlier rays of the group are forgotten."""
    if scene.settings.few_objects == 0:
        slot = group * WIDTH + lane_numbers()
        progress = Progress(
            top=walks.first_bottom + slot, floor=NONE, nearest=first_key_at(ray.t_max),
            spare_hit=(walks.first_slot + slot) * HITS_PER_RAY, any_hit=any_hit,
        )  # fmt: skip
        walks.progress.put(group, progress)
        walks.prepared.put(group, prepare(scene, ray, NONE, ray.origin, ray.direction))
        if ti.static(walks.has_objects):
            walks.rays.put(group, ray)
        _queue_present_lanes(walks, group)


def _of_nearest(scene: Any, progress: Any, row: int, kind: Any) -> Any:
    entry, width = progress.spare_hit ^ 1, scene.features.layout.leaf_width
    place = entry * scene.leaf_hits.element.n + row * width + (progress.nearest & LANE_BITS)
    return word_at(scene.leaf_hits, place, kind)


@ti.func
def collect(scene: Ref, walks: Ref, group: Ref, ray: Ref, in_full: Ref) -> Hit:
    """The hit of the ray that was handed in. Unless `in_full`, only `is_found` holds for it."""
    hit = Hit(ray.t_max, vec2(0.0), NONE, NONE)
    if scene.settings.few_objects > 0:
        hit = intersect_all(scene, ray)
    else:
        progress = walks.progress.get(group)
        if progress.nearest < first_key_at(ray.t_max):
            hit.triangle = 0
            if ti.static(in_full):
                # A key lacks its distance's last bits. Round up, so as not to meet this hit again.
                hit.t = ti.bit_cast(progress.nearest | LANE_BITS, f32)
                hit.triangle = _of_nearest(scene, progress, TRIANGLE, i32)
                hit.barycentric = vec2(
                    _of_nearest(scene, progress, U, f32), _of_nearest(scene, progress, V, f32)
                )
                if ti.static(walks.has_objects):
                    hit.instance = _of_nearest(scene, progress, INSTANCE, i32)
    return hit
