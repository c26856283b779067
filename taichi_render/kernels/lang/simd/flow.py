"""Variables, branches and loops. All lanes run all code, and a mask says whose results count."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from taichi import i32, select

from taichi_render.kernels.lang import compiler
from taichi_render.kernels.lang.compiler import CopiedOnAssignment, Expression, scalars
from taichi_render.kernels.lang.simd import values
from taichi_render.kernels.lang.simd.routines import WIDTH, each_bit, join_bits, lowest_bit
from taichi_render.kernels.lang.simd.values import (
    Operand,
    Value,
    Vector,
    broadcast,
    each,
    kind_of,
    negation,
)

masks: list[Value] = []
"""One for each open branch or loop. The last holds the lanes that run the present statement."""
_loops: list[int] = []
"""Where in `masks` each open loop's own stands."""

_COMMON_CONSTANTS = (0, 1, -1, 0.0, 1.0, -1.0, 0.5, 2.0, False, True)


def _declare_scalar(scalar: Operand) -> Value:
    declared = Value(scalars.variable(broadcast(scalar, kind_of(scalar))), kind_of(scalar))
    declared.declared_in = masks[-1] if masks else None
    return declared


def declare(value: Any) -> Any:
    """New variables that hold `value`."""
    if isinstance(value, Value | Vector | int | float):
        return each(_declare_scalar, value)
    if isinstance(value, tuple | list):
        return type(value)(map(declare, value))
    return value.named() if isinstance(value, CopiedOnAssignment) else value


def _assign_scalar(target: Value, scalar: Operand) -> None:
    assert target.declared_in is not None, "only variables can be assigned to"
    new = broadcast(scalar, target.kind)
    if target.declared_in is not masks[-1]:
        new = select(masks[-1].expression, new, target.expression)
    target.overwrite(new)


def assign(target: Any, value: Any) -> None:
    if isinstance(target, Vector):
        each(_assign_scalar, target, declare(value))  # a copy, as it may be made of the target
    elif isinstance(target, Value):
        _assign_scalar(target, value)
    else:
        target._assign(value)


def any_lane(lanes: Operand) -> Expression:
    """The bits that are set in any."""
    bits = scalars.variable(0)
    join_bits(scalars.variable(broadcast(lanes, i32)), bits)
    return bits


def _lane_bits(mask: Value) -> Expression:
    return any_lane(
        values.choose(mask, Value(scalars.vector([1 << i for i in range(WIDTH)]), i32), 0)
    )


@contextmanager
def block(opening: Any) -> Iterator[Any]:
    """One of `compiler`'s blocks. What is declared in it ends with it."""
    with opening as opened:
        values.known_in_blocks.append({})
        try:
            yield opened
        finally:
            values.known_in_blocks.pop()


@contextmanager
def _masked(mask: Operand) -> Iterator[None]:
    masks.append(_declare_scalar(mask))
    try:
        yield
    finally:
        masks.pop()


@contextmanager
def new_body(mask: Operand = True) -> Iterator[None]:
    """Of a kernel or a routine, which sees nothing that was worked out elsewhere."""
    outer, values.known_in_blocks[:] = list(values.known_in_blocks), [{}]
    try:
        for constant in _COMMON_CONSTANTS:
            broadcast(constant, kind_of(constant))
        with _masked(mask):
            yield
    finally:
        values.known_in_blocks[:] = outer


@contextmanager
def where(condition: Value, skippable: bool) -> Iterator[None]:
    """Code for the lanes with this condition. If `skippable`, a real branch goes round it."""
    with ExitStack() as stack:
        if condition.uniform and skippable:
            stack.enter_context(block(compiler.if_block(condition.expression)))
        else:
            stack.enter_context(_masked(masks[-1] & condition))
            if skippable:
                stack.enter_context(block(compiler.if_block(any_lane(masks[-1]))))
        yield


@contextmanager
def loop() -> Iterator[None]:
    """Repeats until every lane has left."""
    with _masked(masks[-1]), block(compiler.endless_loop()):
        _loops.append(len(masks) - 1)
        try:
            yield
        finally:
            _loops.pop()


def leave_loop(condition: Operand = True) -> None:
    """The present lanes with this condition break out."""
    staying = _declare_scalar(negation(masks[-1] & condition))
    for mask in masks[_loops[-1] :]:
        scalars.assign(mask.expression, (mask & staying).expression)


def end_loop_if_empty() -> None:
    with compiler.if_block(any_lane(masks[_loops[-1]]) == 0):
        compiler.break_loop()


@contextmanager
def each_present_lane() -> Iterator[Expression]:
    """A loop of ordinary code."""
    bits = _lane_bits(masks[-1])
    with compiler.speaking(None), each_bit(bits) as lane:
        yield lane


def of_first_lane(value: Value) -> Value:
    """That of the first present lane, for all. There must be one."""
    lane = lowest_bit(_lane_bits(masks[-1]))
    return Value(scalars.variable(value.settled().in_lane(lane)), value.kind, uniform=True)


def set_if_any(flag: Value, condition: Value) -> None:
    """Make a variable of the ordinary code outside true, if the condition holds in any lane."""
    bits = any_lane(masks[-1] & values.truth(condition))
    scalars.assign(flag.expression, flag.expression | bits)
