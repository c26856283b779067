"""Compiling a `ti.func` once, as a routine, where each call of it would be compiled anew.

The kernel then compiles sooner, and more of it fits the processor's cache of instructions.
"""

import ast
from collections.abc import Callable
from dataclasses import is_dataclass
from enum import Enum
from typing import Any

from taichi_render.kernels.lang import compiler
from taichi_render.kernels.lang.compiler import CompileTimeObject, Expression, scalars
from taichi_render.kernels.lang.parameters import ArrayParameter, reference
from taichi_render.kernels.lang.routine import Routine, once_a_kernel
from taichi_render.kernels.lang.simd import flow
from taichi_render.kernels.lang.simd.interpreter import interpret, source_of
from taichi_render.kernels.lang.simd.routines import lanes_of
from taichi_render.kernels.lang.simd.values import Value, Vector, blank


class _Walk:
    """Copies any arguments or result, with something else in the place of each `Value`."""

    def __init__(self, replace: Callable[[Value, int], Value]) -> None:
        self._replace, self._copies = replace, dict[int, Any]()
        self.values: list[Value] = []
        self.shape: list[object] = []
        """All but the values, in words that are the same in any process."""

    def copy(self, item: Any) -> Any:
        if isinstance(item, tuple | list):
            self.shape.append(len(item))
            return type(item)(map(self.copy, item))
        if isinstance(item, Value | Vector | CompileTimeObject):
            if id(item) in self._copies:
                self.shape.append(f"as {list(self._copies).index(id(item))}")
            else:
                self._copies[id(item)] = self._copy_object(item)
            return self._copies[id(item)]
        assert not compiler.is_expression(item), "it would be out of the routine's reach"
        self.shape.append(_described(item))
        return item

    def _copy_object(self, item: Any) -> Any:
        if isinstance(item, Value):
            self.shape.append((item.kind.to_string(), item.uniform))
            self.values.append(item)
            return self._replace(item, len(self.values) - 1)
        self.shape.append((type(item).__name__, *vars(item)))
        copy = object.__new__(type(item))
        vars(copy).update({name: self.copy(field) for name, field in vars(item).items()})
        return copy


def _described(item: Any) -> object:
    if isinstance(item, frozenset):
        return sorted(item)
    if isinstance(item, int | float | str | Enum | ArrayParameter) or is_dataclass(item):
        return repr(item)
    return getattr(item, "__qualname__", type(item).__name__)


class _Parameter(Value):
    """Stands in the routine for one of the caller's values. Only those in use are passed."""

    def __init__(self, like: Value, place: int) -> None:
        self.kind, self.uniform, self._place = like.kind, like.uniform, place
        self.declared_in, self.is_changed = self, False

    @property
    def expression(self) -> Expression:
        return reference(self._place, self.kind if self.uniform else lanes_of(self.kind))

    def in_lane(self, lane: Expression) -> Expression:
        """Taichi cannot index a caller's variable itself."""
        return Value(scalars.variable(self.expression), self.kind, self.uniform).in_lane(lane)

    def overwrite(self, expression: Expression) -> None:
        self.is_changed = True
        super().overwrite(expression)


class _Outlined:
    """One function, for arguments of one shape. The first of them is the mask."""

    def __init__(self, source: Callable[..., Any], identity: str, arguments: Any) -> None:
        self._parameters: list[_Parameter] = []

        def parameter(like: Value, _: int) -> _Parameter:
            self._parameters.append(_Parameter(like, len(self._parameters)))
            return self._parameters[-1]

        def returned(value: Value, place: int) -> Value:
            (out := parameter(value, place)).overwrite(value.expression)
            return out

        def body() -> None:
            mask, *own = _Walk(parameter).copy(arguments)
            with flow.new_body(mask):
                self._result = _Walk(returned).copy(interpret(source, *own))

        self._routine = Routine(source.__name__, identity, body)

    def call(self, given: list[Value]) -> Any:
        # Copies, as LLVM must keep in memory whatever it has passed on.
        inputs = {p: given[p] for p in self._routine.places() if p < len(given)}
        variables = {place: scalars.variable(value.expression) for place, value in inputs.items()}

        def room_for(out: Value, place: int) -> Value:
            room = blank(out.kind, out.uniform)
            variables[len(given) + place] = room.expression
            return room

        result = _Walk(room_for).copy(self._result)
        self._routine.call(variables)
        for place, value in inputs.items():
            if self._parameters[place].is_changed:
                value.overwrite(variables[place])
        return result


def outlined(function: Callable[..., Any]) -> Callable[..., Any]:
    """Code for `replacing`. It suits a long function that is called from several places."""
    source = source_of(function)

    def call(*arguments: Any) -> Any:
        walk, given = _Walk(lambda value, _: value), (flow.masks[-1], *arguments)
        walk.copy(given)
        identity = f"{ast.dump(compiler.parsed(source))}{walk.shape}"
        return once_a_kernel(identity, lambda: _Outlined(source, identity, given)).call(walk.values)

    return call
