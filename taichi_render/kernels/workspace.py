"""For jobs that keep things between launches: records in `scene.integers`, vectors in `floats`."""

from typing import Any, TypeVar

import taichi as ti

from taichi_render.kernels.lang.compiler import (
    CompileTimeObject,
    Expression,
    assign,
    components,
    element,
    variable,
    vector,
)
from taichi_render.kernels.lang.records import Record

Layout = TypeVar("Layout", bound=Record)


class _WordsFrom(CompileTimeObject):
    def __init__(self, array: Expression, start: Expression) -> None:
        self.array, self.start = array, variable(start)

    def __getitem__(self, offset: Any) -> Expression:
        return element(self.array, self.start + offset)


def record_at(
    scene: Expression, layout: type[Layout], start: Expression, index: Expression = 0
) -> Layout:
    """One of the records that begin at word `start`. Assign to its integers; `store` its floats."""
    return layout(_WordsFrom(scene.integers, start + index * layout.size))


def load_floats(scene: Expression, start: Expression, count: int) -> Expression:
    """A vector from `scene.floats`."""
    start = variable(start)
    return vector([element(scene.floats, start + i) for i in range(count)])


def store_floats(scene: Expression, start: Expression, values: Expression) -> None:
    start = variable(start)
    for i, value in enumerate(components(values)):
        assign(element(scene.floats, start + i), value)


def add_floats(scene: Expression, start: Expression, values: Expression) -> None:
    """Any thread may do this at any time."""
    start = variable(start)
    for i, value in enumerate(components(values)):
        ti.atomic_add(element(scene.floats, start + i), value)
