"""Indexing, where each lane may have an index of its own."""

from collections.abc import Sequence
from typing import Any

from taichi import bit_cast, i32

from taichi_render.kernels.lang import compiler
from taichi_render.kernels.lang.compiler import CompileTimeObject, Expression, scalars
from taichi_render.kernels.lang.simd import flow
from taichi_render.kernels.lang.simd.values import (
    Operand,
    Value,
    Vector,
    broadcast,
    choose,
    convert,
    is_uniform,
    recall,
    remember,
    routines,
)


def wrapped(value: Any) -> Any:
    """A Taichi expression from outside, as a value that all lanes share."""
    if not compiler.is_expression(value):
        return value
    if value.is_tensor():
        return Vector([wrapped(item) for item in scalars.components(value)], value.get_shape())
    return Value(value, compiler.scalar_type(value), uniform=True)


def _address(index: Operand) -> Value:
    """Idle lanes hold anything, so they get 0."""
    safe = index if is_uniform(index) else choose(flow.masks[-1], index, 0)
    return Value(scalars.variable(broadcast(safe, i32, is_uniform(safe))), i32, is_uniform(safe))


class Row(CompileTimeObject):
    """An element of an array. Its parts are loaded when they are first asked for."""

    def __init__(self, array: Expression, index: Operand) -> None:
        self.array, self.index = array, _address(index)

    def load(self, parts: Sequence[Operand | None], kind: Any) -> list[Value]:
        """Some of its scalars, or for None itself, their bits read as `kind`."""
        if any(isinstance(part, Value) for part in parts):
            return self._gather([_address(part) for part in parts], kind)
        key = self, tuple(parts), str(kind)
        return list(recall(key) or remember(key, self._gather(parts, kind)))

    def _gather(self, parts: Sequence[Operand | None], kind: Any) -> list[Value]:
        if is_uniform(self.index, *parts):
            row = scalars.row(self.array, self.index.expression)
            return [
                Value(bit_cast(row if p is None else scalars.element(row, p), kind), kind, True)
                for p in parts
            ]
        loaded = [Value(scalars.variable(broadcast(0, kind)), kind) for _ in parts]
        for lanes, part in zip(loaded, parts, strict=True):
            gather = routines().gather(kind, part is not None)
            gather(
                self.array,
                self.index.expression,
                broadcast(0 if part is None else part, i32),
                lanes.expression,
            )
        return loaded


def subscript(container: Any, *index: Operand) -> Any:
    """`container[index]`, of an array of numbers or vectors, or of a small vector."""
    if compiler.is_array(container):
        sample, row = scalars.element(container, 0), Row(container, *index)
        kind = compiler.scalar_type(sample)
        if sample.is_tensor():
            return Vector(list(row.load(range(sample.n), kind)))
        return row.load([None], kind)[0]
    place = index[0] if len(index) == 1 else index[0] * container.shape[1] + index[1]
    if not isinstance(place, Value):
        return container.items[place]
    place, found = convert(place, i32).settled(), container.items[0]
    for number, item in enumerate(container.items[1:], start=1):
        found = choose(place == number, item, found)
    return found
