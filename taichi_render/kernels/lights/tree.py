"""Choosing among many lights by how much each may give a point.

Conty Estevez and Kulla, "Importance Sampling of Many Lights with Adaptive Tree Splitting" (2018),
with nodes of eight children that are weighed at once. `light_children` holds for each node its
children, then its own slot in its parent. A child is another node, or the complement of a light's
code: twice an emitter's index, or one more than twice a lamp's.
"""

from collections.abc import Callable
from typing import Any

import taichi as ti

from taichi_render.kernels.lang.compiler import Expression, components, element, variable, vector
from taichi_render.kernels.lang.types import BELOW_ONE, Ref, f32, i32
from taichi_render.kernels.lang.vectors import (
    dot,
    length_squared,
    lowest_lane,
    maximum,
    minimum,
    mix,
    safe_sqrt,
    square,
    total,
)
from taichi_render.kernels.layouts import LIGHT_TREE_WIDTH, NONE, LightRow

CHILDREN_STRIDE = LIGHT_TREE_WIDTH + 1
_MOST_GLOSSY = 0.97
"""The lobe is only a sketch of the material, so no light may depend on it alone."""


def _cos_of_excess(
    cosine: Expression, cos_allowed: Expression, sin_allowed: Expression
) -> Expression:
    """cos(max(0, θ − allowed)), and no less than 0."""
    cosine = variable(cosine)
    beyond = cosine * cos_allowed + safe_sqrt(1.0 - cosine * cosine) * sin_allowed
    return ti.select(cosine >= cos_allowed, 1.0, maximum(beyond, 0.0))


def _running_total(lanes: Expression) -> Expression:
    step = 1
    while step < LIGHT_TREE_WIDTH:
        lanes = variable(lanes + vector([0.0] * step + components(lanes)[:-step]))
        step *= 2
    return lanes


@ti.func
def _glossy_response(context: Ref, cos_arrival: Ref, cos_to_wo: Ref, sin_size: Ref) -> Expression:
    """GGX towards each child, widened by the child's size, on the scale of a diffuse cosine."""
    cos_out = maximum(dot(context.lobe.wo, context.normal), 0.05)
    cos_half_squared = minimum(square(cos_out + cos_arrival) / (2.0001 + 2.0 * cos_to_wo), 1.0)
    width = square(context.lobe.alpha) + square(sin_size) * (0.25 / cos_out)
    return width / square(1.0 + (width - 1.0) * cos_half_squared + 1e-6) * (0.25 / cos_out)


@ti.func
def importance(scene: Ref, row: Ref, context: Ref) -> Expression:
    """Of the child or the children that `row` reads. Zero only if they cannot light the point."""
    point, normal = context.position, context.normal
    x = row(LightRow.CENTER_X) - point.x
    y = row(LightRow.CENTER_Y) - point.y
    z = row(LightRow.CENTER_Z) - point.z
    radius = row(LightRow.RADIUS)
    distance_squared = x * x + y * y + z * z + 1e-20
    inverse_distance = 1.0 / ti.sqrt(distance_squared)

    # The angle that the child's bounding sphere fills; everything, from inside it.
    sin_size = radius * inverse_distance
    inside = sin_size >= 1.0
    cos_size = safe_sqrt(1.0 - sin_size * sin_size)
    cos_spread, sin_spread = row(LightRow.COS_SPREAD), row(LightRow.SIN_SPREAD)
    cos_both = cos_spread * cos_size - sin_spread * sin_size
    sin_both = sin_spread * cos_size + cos_spread * sin_size
    cos_both = ti.select(sin_both < 0.0, -2.0, cos_both)  # the sum has passed 180°

    along_axis = x * row(LightRow.AXIS_X) + y * row(LightRow.AXIS_Y)
    along_axis += z * row(LightRow.AXIS_Z)
    sent = _cos_of_excess(0.0 - along_axis * inverse_distance, cos_both, sin_both)
    cos_arrival = (x * normal.x + y * normal.y + z * normal.z) * inverse_distance
    cos_arrival += ti.select(length_squared(normal) == 0.0, 1.0, 0.0)
    received = _cos_of_excess(cos_arrival, cos_size, sin_size)
    if ti.static(scene.features.glossy_light_choice):
        # With no branch, across which a GPU would hold all eight children in registers.
        wo = context.lobe.wo
        cos_to_wo = (x * wo.x + y * wo.y + z * wo.z) * inverse_distance
        glossy = _glossy_response(context, cos_arrival, cos_to_wo, sin_size)
        weight = _MOST_GLOSSY * context.lobe.weight
        received = ti.select(received > 0.0, mix(received, glossy, weight), 0.0)
    falloff = maximum(distance_squared, 0.25 * radius * radius)
    return row(LightRow.INTENSITY) * ti.select(inside, 1.0, sent * received) / falloff


def _rows_of(scene: Any, node: Expression) -> Callable[[LightRow], Expression]:
    return lambda row: element(scene.light_rows, node * len(LightRow) + int(row))


@ti.func
def weigh_children(scene: Ref, node: i32, context: Ref) -> Expression:
    return importance(scene, _rows_of(scene, node), context)


@ti.func
def choose_light(scene: Ref, context: Ref, u: f32) -> tuple[i32, f32]:
    """A light's code, and the chance of choosing it: zero if nothing can light the point."""
    child, pmf, rest = 0, 1.0, u
    lanes = ti.Vector(ti.static(list(range(LIGHT_TREE_WIDTH))))
    while child >= 0:
        importances = weigh_children(scene, child, context)
        ends = _running_total(importances)
        target = rest * ends[LIGHT_TREE_WIDTH - 1]
        lane = lowest_lane(
            ti.select((ends > target) & (importances > 0.0), lanes, LIGHT_TREE_WIDTH)
        )
        if lane == LIGHT_TREE_WIDTH:
            child, pmf = NONE, 0.0
        else:
            pmf *= importances[lane] / ends[LIGHT_TREE_WIDTH - 1]
            rest = minimum(maximum(1.0 - (ends[lane] - target) / importances[lane], 0.0), BELOW_ONE)
            child = scene.light_children[child * CHILDREN_STRIDE + lane]
    return ~child, pmf


@ti.func
def slot_pmf(scene: Ref, light_slot: i32, context: Ref) -> f32:
    """That `choose_light` chooses the light in this slot."""
    slot, pmf = light_slot, ti.select(light_slot == NONE, 0.0, 1.0)
    while slot != NONE:
        node = slot // LIGHT_TREE_WIDTH
        importances = weigh_children(scene, node, context)
        pmf *= importances[slot % LIGHT_TREE_WIDTH] / maximum(total(importances), 1e-37)
        slot = scene.light_children[node * CHILDREN_STRIDE + LIGHT_TREE_WIDTH]
    return pmf
