"""Points on a ray that are evenly spread as a lamp sees them, which cancels its 1/d².

Kulla and Fajardo, "Importance Sampling Techniques for Path Tracing in Participating Media" (2012).
"""

import taichi as ti

from taichi_render.kernels.film import luminance
from taichi_render.kernels.lang.structs import Struct
from taichi_render.kernels.lang.types import BELOW_ONE, TINY, Ref, f32, i32, vec3
from taichi_render.kernels.lang.vectors import clamp, dot, length, maximum, minimum, safe_sqrt
from taichi_render.kernels.layouts import NONE, LampKind

_MOST_CANDIDATES = 8
_WIDEST_CONE = 0.05
"""As a cosine. A wider one is not worth clipping a ray to."""


class Sweep(Struct):
    """The part of a stretch that a lamp may light. Distances are from the point nearest to it."""

    nearest: f32  # from the stretch's start
    gap: f32  # from there to the lamp
    first: f32
    last: f32
    angle: f32  # that the part fills


@ti.func
def _clip_to_cone(lamp: Ref, offset: vec3, direction: vec3, sweep: Ref) -> None:
    """`offset` leads from the lamp to the nearest point."""
    slope, level, cosine = (
        dot(direction, lamp.direction),
        dot(offset, lamp.direction),
        lamp.cos_cutoff,
    )
    curvature = slope * slope - cosine * cosine
    curvature = ti.select(abs(curvature) < 1e-9, 1e-9, curvature)
    root = cosine * safe_sqrt(level * level + sweep.gap * sweep.gap * curvature)
    middle, half = -slope * level / curvature, root / abs(curvature)
    if curvature < 0.0:  # it crosses the cone, or the cone's mirror image
        half = ti.select(level > 0.0, half, 0.0)
        sweep.first, sweep.last = (
            maximum(sweep.first, middle - half),
            minimum(sweep.last, middle + half),
        )
    elif slope > 0.0:
        sweep.first = maximum(sweep.first, middle + half)
    else:
        sweep.last = minimum(sweep.last, middle - half)


@ti.func
def sweep_of(lamp: Ref, start: vec3, direction: vec3, distance: f32) -> Sweep:
    nearest = dot(lamp.position - start, direction)
    offset = start + direction * nearest - lamp.position
    gap = maximum(length(offset), 1e-6 * abs(nearest) + 1e-12)
    sweep = Sweep(nearest, gap, -nearest, distance - nearest)
    if lamp.kind == LampKind.SPOT and lamp.cos_cutoff > _WIDEST_CONE:
        _clip_to_cone(lamp, offset, direction, sweep)
    if sweep.last > sweep.first:
        sweep.angle = ti.atan2(
            gap * (sweep.last - sweep.first), gap * gap + sweep.first * sweep.last
        )
    return sweep


@ti.func
def sample_sweep(sweep: Ref, u: f32) -> f32:
    """A distance from the stretch's start."""
    sine, cosine = ti.sin(u * sweep.angle), ti.cos(u * sweep.angle)
    run = (sweep.gap * sweep.gap + sweep.first * sweep.first) * sine
    along = sweep.first + run / maximum(sweep.gap * cosine - sweep.first * sine, TINY)
    return sweep.nearest + clamp(along, sweep.first, sweep.last)


@ti.func
def sweep_pdf(sweep: Ref, distance: f32) -> f32:
    along, slack = distance - sweep.nearest, 1e-6 * abs(sweep.nearest)
    is_within = sweep.angle > 0.0 and along >= sweep.first - slack and along <= sweep.last + slack
    return ti.select(is_within, sweep.gap / (sweep.angle * (sweep.gap**2 + along * along)), 0.0)


@ti.func
def choose_lamp(scene: Ref, start: vec3, direction: vec3, distance: f32, u: f32) -> tuple[i32, f32]:
    """A point or spot light by what it gives the whole stretch, or NONE; and its pmf.

    Of many, only a few neighbours in the list are weighed.
    """
    first = scene.settings.directional_count
    count = scene.settings.lamp_count - first
    candidates, offset = ti.min(count, _MOST_CANDIDATES), int(u * count)
    chosen, own, summed, rest = NONE, 0.0, 0.0, minimum(u * count - offset, BELOW_ONE)
    for number in range(candidates):
        index = first + (offset + number) % count
        sweep = sweep_of(scene.lamps[index], start, direction, distance)
        weight = luminance(scene.lamps[index].color) * sweep.angle / sweep.gap
        if weight > 0.0:
            summed += weight
            pmf = weight / summed
            if rest < pmf:
                chosen, own, rest = index, weight, rest / pmf
            else:
                rest = (rest - pmf) / (1.0 - pmf)
    return chosen, own * candidates / maximum(summed * count, TINY)
