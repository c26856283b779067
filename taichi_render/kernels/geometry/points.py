"""The spheres of a cloud.

A hit on one names its slot, leaf × lanes + lane, by a `triangle` below NONE.
"""

import taichi as ti

from taichi_render.kernels.lang.compiler import Expression
from taichi_render.kernels.lang.types import Ref, i32, vec4
from taichi_render.kernels.layouts import NONE

POINT_ROWS = 4
"""A leaf's rows in `point_leaves`: x, y, z and the radius."""


def swap_slot(number: Expression) -> Expression:
    """From a slot to the `triangle` that names it, or back."""
    return NONE - 1 - number


@ti.func
def sphere_in_slot(scene: Ref, slot: i32) -> vec4:
    """Its centre and radius."""
    width = ti.static(scene.features.layout.leaf_width)
    leaf, lane = ti.raw_div(slot, width), slot & (width - 1)
    return ti.Vector([scene.point_leaves[leaf][row, lane] for row in ti.static(range(POINT_ROWS))])


@ti.func
def point_index(scene: Ref, triangle: i32) -> i32:
    return scene.point_indices[swap_slot(triangle)]


@ti.func
def point_color(scene: Ref, triangle: i32) -> vec4:
    color = scene.point_colors[point_index(scene, triangle)]
    pairs = color.red_green, color.blue_alpha
    levels = ti.Vector([pairs[0], pairs[0] >> 16, pairs[1], pairs[1] >> 16]) & 0xFFFF
    return vec4(levels) / 0xFFFF
