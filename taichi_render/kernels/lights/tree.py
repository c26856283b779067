"""Choosing among many lights by how much each may give a point.

Conty Estevez and Kulla, "Importance Sampling of Many Lights with Adaptive Tree Splitting" (2018),
with nodes of eight children that are weighed at once. `light_children` holds for each node its
children, then its own slot in its parent. A child is another node, or the complement of a light's
code: twice an emitter's index, or one more than twice a lamp's.
"""

import taichi as ti

from taichi_render.kernels.lang.compiler import Expression, components, variable, vector
from taichi_render.kernels.lang.types import BELOW_ONE, Ref, f32, i32, vec3
from taichi_render.kernels.lang.vectors import (
    length_squared,
    lowest_lane,
    maximum,
    minimum,
    safe_sqrt,
    total,
)
from taichi_render.kernels.layouts import LIGHT_TREE_WIDTH, NONE, LightRow

CHILDREN_STRIDE = LIGHT_TREE_WIDTH + 1
_ROWS = len(LightRow)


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
def _importances(scene: Ref, node: i32, point: vec3, normal: vec3) -> Expression:
    """Zero only for children that cannot light the point. A zero `normal` faces all ways."""
    rows, first = scene.light_rows, node * _ROWS
    x = rows[first + LightRow.CENTER_X] - point.x
    y = rows[first + LightRow.CENTER_Y] - point.y
    z = rows[first + LightRow.CENTER_Z] - point.z
    radius = rows[first + LightRow.RADIUS]
    distance_squared = x * x + y * y + z * z + 1e-20
    inverse_distance = 1.0 / ti.sqrt(distance_squared)

    # The angle that the child's bounding sphere fills; everything, from inside it.
    sin_size = radius * inverse_distance
    inside = sin_size >= 1.0
    cos_size = safe_sqrt(1.0 - sin_size * sin_size)
    cos_spread, sin_spread = rows[first + LightRow.COS_SPREAD], rows[first + LightRow.SIN_SPREAD]
    cos_both = cos_spread * cos_size - sin_spread * sin_size
    sin_both = sin_spread * cos_size + cos_spread * sin_size
    cos_both = ti.select(sin_both < 0.0, -2.0, cos_both)  # the sum has passed 180°

    along_axis = x * rows[first + LightRow.AXIS_X] + y * rows[first + LightRow.AXIS_Y]
    along_axis += z * rows[first + LightRow.AXIS_Z]
    sent = _cos_of_excess(0.0 - along_axis * inverse_distance, cos_both, sin_both)
    cos_arrival = (x * normal.x + y * normal.y + z * normal.z) * inverse_distance
    cos_arrival += ti.select(length_squared(normal) == 0.0, 1.0, 0.0)
    received = _cos_of_excess(cos_arrival, cos_size, sin_size)
    falloff = maximum(distance_squared, 0.25 * radius * radius)
    return rows[first + LightRow.INTENSITY] * ti.select(inside, 1.0, sent * received) / falloff


@ti.func
def choose_light(scene: Ref, point: vec3, normal: vec3, u: f32) -> tuple[i32, f32]:
    """A light's code, and the chance of choosing it: zero if nothing can light the point."""
    child, pmf, rest = 0, 1.0, u
    lanes = ti.Vector(ti.static(list(range(LIGHT_TREE_WIDTH))))
    while child >= 0:
        importances = _importances(scene, child, point, normal)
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
def slot_pmf(scene: Ref, light_slot: i32, point: vec3, normal: vec3) -> f32:
    """That `choose_light` chooses the light in this slot."""
    slot, pmf = light_slot, ti.select(light_slot == NONE, 0.0, 1.0)
    while slot != NONE:
        node = slot // LIGHT_TREE_WIDTH
        importances = _importances(scene, node, point, normal)
        pmf *= importances[slot % LIGHT_TREE_WIDTH] / maximum(total(importances), 1e-37)
        slot = scene.light_children[node * CHILDREN_STRIDE + LIGHT_TREE_WIDTH]
    return pmf
