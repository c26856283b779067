"""Compiling a `ti.func` for all lanes, and parts of it for one lane at a time."""

import functools
import typing
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import taichi as ti
from taichi import sqrt

from taichi_render.kernels.lang import compiler
from taichi_render.kernels.lang.compiler import Expression, scalars
from taichi_render.kernels.lang.records import Record
from taichi_render.kernels.lang.simd import flow, functions, memory
from taichi_render.kernels.lang.simd.interpreter import as_type, interpret, source_of
from taichi_render.kernels.lang.simd.routines import WIDTH
from taichi_render.kernels.lang.simd.values import (
    Operand,
    Value,
    Vector,
    choose,
    dividing,
    each,
    lanewise,
    quotient,
    reinterpret,
    settled,
)
from taichi_render.kernels.lang.structs import Struct
from taichi_render.kernels.lang.types import f32, i32
from taichi_render.kernels.lang.vectors import maximum, minimum

Function = Callable[..., Any]


class _LaneBuilder(compiler.Builder):
    def __init__(self, room: memory.SpreadRow | None) -> None:
        self._room = room

    variable = staticmethod(flow.declare)
    assign = staticmethod(flow.assign)

    settled = staticmethod(settled)
    run_of = staticmethod(memory.run_of)

    def element(self, container: Any, *index: Operand) -> Any:
        return memory.subscript(container, *index)

    def row(self, array: Any, index: Operand) -> memory.Row:
        return memory.Row(array, index)

    def vector(self, values: list[Any]) -> Vector:
        if isinstance(values[0], list):
            return Vector([item for row in values for item in row], (len(values), len(values[0])))
        return Vector(list(values))

    def components(self, value: Vector) -> list[Operand]:
        return [settled(item) for item in value.items]

    def words(self, row: Any, first: int, count: int, kinds: Sequence[Any]) -> list[Operand]:
        if isinstance(row, memory.Row | memory.SpreadRow):
            return list(row.words(first, count, kinds))
        return [memory.wrapped(word) for word in scalars.words(row, first, count, kinds)]

    def room_for(self, row: Any) -> memory.SpreadRow | None:
        return self._room


def lane_numbers() -> Value:
    return Value(scalars.vector(list(range(WIDTH))), i32)


def _construct(kind: Any, *parts: Any) -> Vector:
    """As `vec3(x, y, z)`, `vec3(xy, z)` or `vec3(x)`."""
    items = [
        item for part in parts for item in (part if isinstance(part, Vector | list) else [part])
    ]
    zeros = Vector([0] * kind.n * getattr(kind, "m", 1), tuple(kind.get_shape()))
    given = Vector(items, zeros.shape) if len(items) > 1 else items[0]
    return as_type(each(lambda _, item: item, zeros, given), kind.dtype)


def _taichi_functions() -> dict[str, Function]:
    of_scalars = {
        "sqrt": lanewise(sqrt, at_least=f32),
        "rsqrt": lambda x: 1.0 / lanewise(sqrt, at_least=f32)(x),
        "floor": lanewise(ti.floor, at_least=f32),
        "ceil": lanewise(ti.ceil, at_least=f32),
        "raw_div": quotient,
        "raw_mod": dividing(ti.raw_mod),
        "pow": functions.power,
        **{name: getattr(functions, name) for name in ("exp", "log", "atan2", "sin", "cos")},
    }
    return {name: functools.partial(each, function) for name, function in of_scalars.items()} | {
        "select": choose,
        "min": minimum,
        "max": maximum,
        "cast": as_type,
        "bit_cast": lambda value, kind: each(lambda scalar: reinterpret(scalar, kind), value),
        "Vector": compiler.vector,
        "static": lambda *values: values if len(values) > 1 else values[0],
    }


def run_in_lanes(
    function: Function,
    *arguments: Any,
    replacing: Mapping[Function, Function] | None = None,
    room: memory.SpreadRow | None = None,
) -> None:
    """Compile a `ti.func` for all lanes, from ordinary kernel code.

    All lanes get the same `arguments`. `replacing` gives other code for some functions. `room`
    is for `Record.local_copy`, of which there is one at a time.
    """
    replacements = {source_of(old): new for old, new in (replacing or {}).items()}

    def call(source: Function, *given: Any, **named: Any) -> Any:
        if source in replacements:
            return replacements[source](*given, **named)
        return interpret(source, *given, **named)

    dialect = compiler.Dialect(_LaneBuilder(room), _taichi_functions(), call, _construct)
    with flow.new_body(), compiler.speaking(dialect):
        try:
            function(*map(memory.wrapped, arguments))
        except TypeError as error:  # Taichi would keep only its message, without the place
            raise RuntimeError(str(error)) from error


def _one_lane(value: Any, lane: Expression) -> Any:
    if isinstance(value, Value):
        return value.in_lane(lane)
    if isinstance(value, Vector):
        items = [_one_lane(item, lane) for item in value]
        width = value.shape[-1]
        rows = [items[start : start + width] for start in range(0, len(items), width)]
        return scalars.vector(rows if len(value.shape) == 2 else items)
    if isinstance(value, Struct):
        return type(value)(*(_one_lane(field, lane) for field in value.values()))
    if isinstance(value, Record) and isinstance(row := value.words, memory.Row):
        return type(value)(scalars.row(row.array, _one_lane(row.index, lane)))
    return value


def _store_lane(variables: Any, lane: Expression, value: Any) -> None:
    if isinstance(variables, Value):
        variables.overwrite_lane(lane, value)
    elif isinstance(variables, Vector | Struct | tuple):
        own = variables.values() if isinstance(variables, Struct) else variables
        parts = value.values() if isinstance(value, Struct) else value
        parts = scalars.components(value) if isinstance(variables, Vector) else parts
        for variable, part in zip(own, parts, strict=True):
            _store_lane(variable, lane, part)


def lane_by_lane(function: Function) -> Function:
    """Code for `replacing` that calls a function once for each present lane.

    That suits a function in which lanes seldom agree, or which is wide already. It may return
    scalars, but its `Ref` parameters are copies.
    """
    kinds = dict(source_of(function).__annotations__)
    returned = kinds.pop("return")

    def call(*arguments: Any) -> Any:
        given = [
            value if isinstance(value, Struct) else flow.declare(as_type(value, kind))
            for kind, value in zip(kinds.values(), arguments, strict=True)
        ]
        results = tuple(
            flow.declare(as_type(0, kind) if compiler.is_scalar_type(kind) else kind(0))
            for kind in typing.get_args(returned) or [returned]
            if kind
        )
        with flow.each_present_lane() as lane:
            result = function(*[compiler.variable(_one_lane(value, lane)) for value in given])
            if results:
                _store_lane(results, lane, result if len(results) > 1 else (result,))
        return results[0] if len(results) == 1 else results

    return call


def value_by_value(function: Function, name: str) -> Function:
    """Code for `replacing` that calls a function once for each value that lanes give an integer.

    So it may use that parameter where all lanes must agree. It returns nothing.
    """
    place = list(source_of(function).__annotations__).index(name)

    def call(*arguments: Any) -> None:
        values = flow.declare(arguments[place])
        with flow.loop():
            flow.end_loop_if_empty()
            shared = flow.of_first_lane(values)
            with flow.where(values == shared, skippable=False):
                given = *arguments[:place], shared, *arguments[place + 1 :]
                interpret(source_of(function), *given)
                flow.leave_loop()

    return call
