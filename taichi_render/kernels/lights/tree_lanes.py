"""The light tree in SIMD lanes.

In a small tree many lanes stand at the same node, so each child is weighed for all of them at once.
In a large one they soon part, and each lane in turn weighs a node's children at once.
"""

from collections.abc import Callable
from typing import Any

import taichi as ti

from taichi_render.kernels.lang.compiler import Expression, assign
from taichi_render.kernels.lang.simd.memory import word_at
from taichi_render.kernels.lang.simd.outlining import outlined
from taichi_render.kernels.lang.simd.program import lane_by_lane, value_by_value
from taichi_render.kernels.lang.types import Ref, f32, i32
from taichi_render.kernels.layouts import LIGHT_TREE_WIDTH, LightRow
from taichi_render.kernels.lights.tree import choose_light, importance, slot_pmf, weigh_children


def _rows_of(scene: Any, node: Expression, child: Expression) -> Callable[[LightRow], Expression]:
    first = node * (len(LightRow) * LIGHT_TREE_WIDTH) + child
    return lambda row: word_at(scene.light_rows, first + int(row) * LIGHT_TREE_WIDTH, f32)


@ti.func
def _weigh_shared_node(scene: Ref, node: i32, context: Ref, importances: Ref) -> None:
    children = ti.Vector(ti.static(list(range(LIGHT_TREE_WIDTH))))
    for child in range(LIGHT_TREE_WIDTH):
        row = _rows_of(scene, node, child)
        if row(LightRow.INTENSITY) > 0.0:
            weight = importance(scene, row, context)
            assign(importances, ti.select(children == child, weight, importances))


@ti.func
def _weigh_node_by_node(scene: Ref, node: i32, context: Ref) -> Expression:
    importances = ti.Vector([0.0] * LIGHT_TREE_WIDTH)
    _weigh_shared_node(scene, node, context, importances)
    return importances


FOR_FEW_LIGHTS = {
    weigh_children: outlined(_weigh_node_by_node),
    _weigh_shared_node: value_by_value(_weigh_shared_node, "node"),
}
FOR_MANY_LIGHTS = {choose_light: lane_by_lane(choose_light), slot_pmf: lane_by_lane(slot_pmf)}
