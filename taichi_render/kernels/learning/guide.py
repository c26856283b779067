"""Path guiding: diffuse lobes are sampled by a histogram of the light that a cell has found.

After Müller et al., "Practical Path Guiding" (2017), with the variance-aware target of Rath et al.
(2020). The bins divide the square that `cosine_direction` warps, so the cosine comes for free, and
an even histogram is the material's own sampling.
"""

from typing import Any

import taichi as ti

from taichi_render.kernels.lang.compiler import CompileTimeObject, Expression, element, variable
from taichi_render.kernels.lang.types import BELOW_ONE, PI, Ref, f32, i32, vec2, vec3
from taichi_render.kernels.lang.vectors import clamp, dot, length, maximum, minimum, normalize
from taichi_render.kernels.learning.cells import cell_hash, facing_of, grid_cell, power_of_two_below
from taichi_render.kernels.learning.tables import (
    BINS,
    GUIDE_CELLS,
    RINGS,
    SECTORS,
    SIBLINGS,
    GuideRow,
)
from taichi_render.kernels.sampling.warps import cosine_direction, invert_cdf


class Guide(CompileTimeObject):
    """That of one vertex, in its shading frame."""

    def __init__(self, scene: Any, surface: Expression, frame: Expression) -> None:
        self.learned, facing = scene.learned, variable(facing_of(surface.normal))
        self.cell = variable(_cell_at(scene, surface.position, facing))
        self.row = variable(self.cell * int(GuideRow.SIZE))
        self.is_guided = variable(self.value(GuideRow.IS_GUIDED) > 0.0)
        self.tangent = variable(_tangent(facing, frame))
        self.bin, self.density = variable(0), variable(1.0)
        """Of the direction that was last given to `look_up`. Density 1 is cosine sampling's."""

    def value(self, what: GuideRow) -> Expression:
        return element(self.learned, self.row + int(what))

    def sample(self, u: Expression) -> Expression:
        return _sample(self, u)

    def look_up(self, wi: Expression) -> None:
        _look_up(self, wi)


@ti.func
def _cell_at(scene: Ref, position: vec3, facing: Ref) -> i32:
    remoteness = length(position - scene.settings.camera_position) / scene.launch.view_depth
    size = scene.launch.guide_cell_size * power_of_two_below(maximum(0.7 * remoteness, 1.0))
    cell = grid_cell(position, size)
    quarter = ((cell.x ^ cell.y) & 1) | ((cell.z ^ cell.y) & 1) << 1  # distinct in any axis's plane
    return (i32(cell_hash(cell >> 1, facing, size)) * SIBLINGS + quarter) & (GUIDE_CELLS - 1)


@ti.func
def _tangent(facing: Ref, frame: Ref) -> vec2:
    """Where the sectors start. The frame's own x jumps, but this is steady over a cell."""
    axis = ti.select(facing.y == 0, vec3(0.0, 1.0, 0.0), vec3(0.0, 0.0, 1.0))
    axis = ti.select(facing.x == 0, vec3(1.0, 0.0, 0.0), axis)
    return normalize(vec2(dot(axis, frame.x) + 1e-10, dot(axis, frame.y)))


@ti.func
def _sample(guide: Ref, u: vec2) -> vec3:
    place, turn = u, vec2(1.0, 0.0)
    if guide.is_guided:
        index, within, _ = invert_cdf(guide.learned, guide.row + int(GuideRow.CDF), BINS, u.x)
        ring = index // SECTORS
        place = vec2((ring + u.y) * (1 / RINGS), (index - ring * SECTORS + within) * (1 / SECTORS))
        turn = guide.tangent
    wi = cosine_direction(minimum(place, BELOW_ONE))
    return vec3(wi.x * turn.x - wi.y * turn.y, wi.x * turn.y + wi.y * turn.x, wi.z)


@ti.func
def _look_up(guide: Ref, wi: vec3) -> None:
    turn = guide.tangent
    angle = ti.atan2(wi.y * turn.x - wi.x * turn.y, wi.x * turn.x + wi.y * turn.y)
    ring = int(clamp((1.0 - wi.z * wi.z) * RINGS, 0.0, RINGS - 0.5))
    sector = int(clamp((angle + PI) * (SECTORS / (2 * PI)), 0.0, SECTORS - 0.5))
    guide.bin, guide.density = ring * SECTORS + sector, f32(1.0)
    if guide.is_guided:
        entry = guide.row + int(GuideRow.CDF) + guide.bin
        guide.density = (guide.learned[entry + 1] - guide.learned[entry]) * BINS
