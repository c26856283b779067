"""Keeping lane-parallel structs for several groups of lanes, which take turns in the registers."""

from typing import Any

from taichi_render.kernels.lang import compiler
from taichi_render.kernels.lang.compiler import CompileTimeObject, Expression, scalars
from taichi_render.kernels.lang.parameters import ArrayParameter
from taichi_render.kernels.lang.simd.routines import WIDTH, lanes_of, never_wrapping
from taichi_render.kernels.lang.simd.values import Value
from taichi_render.kernels.lang.structs import Flat, Struct


class Bank(CompileTimeObject):
    """A struct for each of `size` slots, with a local array for each scalar.

    Lane-parallel code uses a group of slots at once, and ordinary code one slot.
    """

    def __init__(self, layout: type[Struct], size: int) -> None:
        self._flat, self._kinds = Flat(layout), Flat(layout).kinds
        zeros = {kind: compiler.long_zeros(kind, size) for kind in dict.fromkeys(self._kinds)}
        self.columns = [scalars.variable(zeros[kind]) for kind in self._kinds]

    def __getitem__(self, slot: Expression) -> Any:
        return self._flat.assembled(scalars.element(column, slot) for column in self.columns)

    def store(self, slot: Expression, struct: Struct) -> None:
        for column, scalar in zip(self.columns, self._flat.scalars(struct), strict=True):
            scalars.assign(scalars.element(column, slot), scalar)

    def _places(self, group: Value) -> list[list[Expression]]:
        slots = [scalars.variable(group.expression * WIDTH + lane) for lane in range(WIDTH)]
        return [[scalars.element(column, slot) for slot in slots] for column in self.columns]

    def get(self, group: Value) -> Any:
        columns = zip(self._places(group), self._kinds, strict=True)
        return self._flat.assembled(Value(scalars.vector(p), kind) for p, kind in columns)

    def put(self, group: Value, struct: Struct) -> None:
        """All of the group's slots are written, those of idle lanes too."""
        for places, part in zip(self._places(group), self._flat.scalars(struct), strict=True):
            with compiler.own_block():
                for lane, place in enumerate(places):
                    scalars.assign(place, part.in_lane(lane))


def _row(rows: ArrayParameter, number: Expression, kind: Any) -> Expression:
    return scalars.element(rows.viewed_as(lanes_of(kind)), number)


def save(flat: Flat, struct: Struct, rows: ArrayParameter, first_row: Value) -> None:
    """Into an array of vectors, a row for each scalar."""
    with compiler.own_block():
        first = scalars.variable(never_wrapping(first_row.expression))
        for number, part in enumerate(flat.scalars(struct)):
            scalars.assign(_row(rows, first + number, part.kind), part.expression)


def restore(flat: Flat, rows: ArrayParameter, first_row: Value) -> Any:
    """What `save` wrote."""
    kinds, first = enumerate(flat.kinds), scalars.variable(never_wrapping(first_row.expression))
    return flat.assembled(Value(_row(rows, first + n, kind), kind) for n, kind in kinds)
