"""The rays of a tree that are still to be traced.

Of a surface's rays the faintest is traced first, while the others wait. It has at most half of the
weight, so the number that wait grows with the logarithm of the faintest weight that matters, and
not with the depth of the tree.

That bound needs weights that sum to 1 at most. A tree with kr = kt = 1 doubles at each level and
never fades. What is left out of any tree is added up, so that the user can be told.
"""

import taichi as ti

from taichi_render.kernels.geometry.differentials import Differentials
from taichi_render.kernels.geometry.ray import Ray
from taichi_render.kernels.lang.compiler import (
    CompileTimeObject,
    Expression,
    assign,
    components,
    uninitialised,
    variable,
    vector,
)
from taichi_render.kernels.lang.structs import Struct
from taichi_render.kernels.lang.types import Ref, f32, i32, vec3
from taichi_render.kernels.lang.vectors import total
from taichi_render.kernels.media.medium import Medium

MOST_PENDING = 16
"""Enough for halves of halves down to 2⁻¹⁶. A GPU takes far longer to compile a larger stack."""
NEGLIGIBLE = 2.0**-20
"""A ray whose three weights sum to less is not traced."""
FULL_RAYS = 1 << 14
"""After so many rays of one sample, what counts as negligible grows, until the tree ends."""


class Branch(Struct):
    """A ray of the tree."""

    ray: Ray
    differentials: Differentials
    weight: vec3  # of its colour in the pixel's
    level: i32  # 0 for the camera's
    pdf: f32  # FAR, unless it comes from a lobe that has shown the lights as highlights
    medium: Medium
    travelled: f32  # from the camera to its origin
    spawn: i32  # its entry in the journal


def _words_of(scene: Expression, branch: Expression) -> list[tuple[Expression, Expression]]:
    """The scalars of a branch that this scene uses, with their types."""
    ray, differentials = branch.ray, branch.differentials
    vectors = [branch.weight, ray.origin, ray.direction]
    if scene.has_footprints:
        vectors += [
            differentials.origin_dx,
            differentials.origin_dy,
            differentials.direction_dx,
            differentials.direction_dy,
        ]
    floats = [scalar for vector in vectors for scalar in components(vector)]
    floats += [ray.t_min, ray.t_max, branch.pdf] + [branch.travelled] * scene.variant.polygons
    integers = [ray.from_triangle, ray.from_instance, branch.level]
    integers += [branch.medium.inside] * scene.features.bodies
    integers += list(components(branch.medium.outer)) * scene.features.nesting
    integers += [branch.spawn] * scene.variant.probing
    return [(value, f32) for value in floats] + [(value, i32) for value in integers]


class Pending(CompileTimeObject):
    """A stack of branches, a row of words for each."""

    def __init__(self, scene: Expression, branch: Expression) -> None:
        self.scene, self.width = scene, 1 + len(_words_of(scene, branch))
        self.rows = uninitialised(i32, max(scene.variant.pending_rays, 2), self.width)
        self.size, self.traced = variable(0), variable(0)
        self.negligible = variable(NEGLIGIBLE)
        self.left_out = variable(0.0)

    def as_row(self, branch: Expression) -> Expression:
        """The sum of its weights comes first, to sort by."""
        values = [total(branch.weight)] + [value for value, _ in _words_of(self.scene, branch)]
        return vector([ti.bit_cast(value, i32) for value in values])

    def from_row(self, row: Expression, branch: Expression) -> None:
        for word, (value, kind) in zip(components(row)[1:], _words_of(self.scene, branch)):
            assign(value, ti.bit_cast(word, kind))


@ti.func
def push(pending: Ref, branch: Ref, first_sibling: i32) -> None:
    """Its siblings are the rows from `first_sibling` on. It goes under those that are fainter."""
    weight = total(branch.weight)
    if weight > pending.negligible and pending.size < pending.scene.variant.pending_rays:
        row, words = pending.size, pending.as_row(branch)
        while row > first_sibling:
            if ti.bit_cast(pending.rows[row - 1, 0], f32) >= weight:
                break
            for column in range(pending.width):
                pending.rows[row, column] = pending.rows[row - 1, column]
            row -= 1
        for column in range(pending.width):
            pending.rows[row, column] = words[column]
        pending.size += 1
    else:
        pending.left_out += weight


@ti.func
def pop(pending: Ref, branch: Ref) -> bool:
    """Put the next ray into `branch`, if there is one."""
    any_left = pending.size > 0
    if any_left:
        pending.size -= 1
        words = ti.Vector.zero(i32, pending.width)
        for column in range(pending.width):
            words[column] = pending.rows[pending.size, column]
        pending.from_row(words, branch)
        pending.traced += 1
        if pending.traced > FULL_RAYS:
            pending.negligible *= 1.01
    return any_left
