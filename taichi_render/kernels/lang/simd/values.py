"""The values of lane-parallel code. Python's own numbers stand for constants."""

import operator
from collections.abc import Callable, Hashable, Iterator
from typing import Any

from taichi import bit_cast, cast, f32, i32, raw_div, select, u1, u32

from taichi_render.kernels.lang.compiler import Expression, constant, is_variable, scalars
from taichi_render.kernels.lang.simd.routines import WIDTH, copy_bits, divide

_BY_RANK = (u1, i32, u32, f32)
"""Arithmetic on two types gives the later one."""

Operand = Any
"""A `Value`, a `Vector` or a number."""


def _operator(function: Callable[..., Any], reflected: bool = False) -> Callable[..., Operand]:
    if reflected:
        return lambda self, other: each(_BINARY[function], other, self)
    return lambda self, other: each(_BINARY[function], self, other)


class Arithmetic:
    __add__, __radd__ = _operator(operator.add), _operator(operator.add, True)
    __sub__, __rsub__ = _operator(operator.sub), _operator(operator.sub, True)
    __mul__, __rmul__ = _operator(operator.mul), _operator(operator.mul, True)
    __truediv__, __rtruediv__ = _operator(operator.truediv), _operator(operator.truediv, True)
    __floordiv__, __mod__ = _operator(operator.floordiv), _operator(operator.mod)
    __and__, __rand__ = _operator(operator.and_), _operator(operator.and_, True)
    __or__, __ror__ = _operator(operator.or_), _operator(operator.or_, True)
    __xor__, __rxor__ = _operator(operator.xor), _operator(operator.xor, True)
    __lshift__, __rlshift__ = _operator(operator.lshift), _operator(operator.lshift, True)
    __rshift__, __rrshift__ = _operator(operator.rshift), _operator(operator.rshift, True)
    __lt__, __le__ = _operator(operator.lt), _operator(operator.le)
    __gt__, __ge__ = _operator(operator.gt), _operator(operator.ge)
    __eq__, __ne__ = _operator(operator.eq), _operator(operator.ne)

    def __neg__(self) -> Operand:
        return self * -1

    def __invert__(self) -> Operand:
        return self ^ -1

    def __abs__(self) -> Operand:
        value = each(Value.settled, self)
        return choose(value < -value, -value, value)

    def __pow__(self, exponent: int) -> Operand:
        value = each(Value.settled, self)
        return value if exponent == 1 else value ** (exponent - 1) * value

    def __bool__(self) -> bool:
        raise TypeError("a value that differs between lanes cannot steer Python code")


class Value(Arithmetic):
    """A scalar. Unless it is `uniform`, its expression has an element for each lane."""

    def __init__(self, expression: Expression, kind: Any, uniform: bool = False) -> None:
        self.expression, self.kind, self.uniform = expression, kind, uniform
        self.declared_in: object = None
        """For a variable, the mask under which it was declared."""

    def in_lane(self, lane: Expression) -> Expression:
        return self.expression if self.uniform else scalars.element(self.expression, lane)

    def overwrite(self, expression: Expression) -> None:
        scalars.assign(self.expression, expression)

    def overwrite_lane(self, lane: Expression, scalar: Expression) -> None:
        scalars.assign(scalars.element(self.expression, lane), scalar)

    def settled(self) -> "Value":
        """The same, but worked out once however often it is used."""
        if is_variable(self.expression):
            return self
        return Value(scalars.variable(self.expression), self.kind, self.uniform)


class Vector(Arithmetic):
    """A small vector or a matrix, row by row."""

    def __init__(self, items: list[Operand], shape: tuple[int, ...] | None = None) -> None:
        self.items, self.shape = items, shape or (len(items),)
        self.n = self.shape[0]

    def __iter__(self) -> Iterator[Operand]:
        return iter(self.items)

    def __getattr__(self, swizzle: str) -> Operand:
        if not set(swizzle) <= set("xyzw"):
            raise AttributeError(swizzle)
        items = [self.items["xyzw".index(letter)] for letter in swizzle]
        return Vector(items) if len(items) > 1 else items[0]


def each(function: Callable[..., Operand], *operands: Operand) -> Operand:
    """Apply a function of scalars to each component; a scalar operand serves them all."""
    vectors = [operand for operand in operands if isinstance(operand, Vector)]
    if not vectors:
        return function(*operands)
    count = len(vectors[0].items)
    columns = [o.items if isinstance(o, Vector) else [_settled_scalar(o)] * count for o in operands]
    return Vector([function(*row) for row in zip(*columns, strict=True)], vectors[0].shape)


def _settled_scalar(scalar: Operand) -> Operand:
    return scalar.settled() if isinstance(scalar, Value) else scalar


def settled(value: Operand) -> Operand:
    return each(_settled_scalar, value)


def kind_of(scalar: Operand) -> Any:
    if isinstance(scalar, Value):
        return scalar.kind
    return u1 if isinstance(scalar, bool) else i32 if isinstance(scalar, int) else f32


def is_uniform(*scalars_: Operand) -> bool:
    return all(not isinstance(scalar, Value) or scalar.uniform for scalar in scalars_)


known_in_blocks: list[dict[Hashable, Any]] = []
"""For each open block, what has been worked out in it and may serve again."""


def recall(key: Hashable) -> Any:
    return next((known[key] for known in known_in_blocks if key in known), None)


def remember(key: Hashable, value: Any) -> Any:
    known_in_blocks[-1][key] = value
    return value


def broadcast(scalar: Operand, kind: Any, uniform: bool = False) -> Expression:
    """The Taichi expression of a scalar as this type: one for all lanes, or one for each."""
    if isinstance(scalar, Value):
        value = convert(scalar, kind)
        if uniform or not value.uniform:
            return value.expression
        return scalars.vector([value.settled().expression] * WIDTH)
    number = float(scalar) if kind == f32 else int(scalar)
    if uniform:
        return constant(number, kind)
    key = str(kind), number
    if (known := recall(key)) is None:  # spreading is slow to compile
        known = remember(key, scalars.variable(scalars.vector([constant(number, kind)] * WIDTH)))
    return known


def blank(kind: Any, uniform: bool = False) -> Value:
    """A variable that is yet to be filled."""
    return Value(scalars.variable(broadcast(0, kind, uniform)), kind, uniform)


def convert(scalar: Operand, kind: Any) -> Operand:
    if not isinstance(scalar, Value):
        return (
            Value(broadcast(scalar, kind, uniform=True), kind, uniform=True)
            if kind == u32
            else (float(scalar) if kind == f32 else bool(scalar) if kind == u1 else int(scalar))
        )
    if scalar.kind == kind:
        return scalar
    if kind == u1:
        return scalar != 0
    if scalar.uniform:
        return Value(cast(scalar.expression, kind), kind, uniform=True)
    if scalar.kind == u1:
        return Value(select(scalar.expression, broadcast(1, kind), broadcast(0, kind)), kind)
    converted = blank(kind)
    converted.overwrite(scalar.expression)  # Taichi converts a whole vector only this way
    return converted


def reinterpret(scalar: Operand, kind: Any) -> Value:
    value = (
        scalar
        if isinstance(scalar, Value)
        else Value(constant(scalar, kind_of(scalar)), kind_of(scalar), True)
    )
    if value.kind == kind or value.uniform:
        return value if value.kind == kind else Value(bit_cast(value.expression, kind), kind, True)
    result = blank(kind)
    copy_bits(value.settled().expression, result.expression)
    return result


def _common_kind(*operands: Operand, at_least: Any = u1) -> Any:
    return max(at_least, *map(kind_of, operands), key=_BY_RANK.index)


def lanewise(
    function: Callable[..., Any], at_least: Any = i32, result: Any = None
) -> Callable[..., Operand]:
    """A Taichi operation as one on scalars, which are first brought to a common type."""

    def apply(*operands: Operand) -> Operand:
        if not any(isinstance(operand, Value) for operand in operands):
            return function(*operands)
        kind, uniform = _common_kind(*operands, at_least=at_least), is_uniform(*operands)
        expression = function(*(broadcast(operand, kind, uniform) for operand in operands))
        return Value(expression, result or kind, uniform)

    return apply


def _choose(condition: Operand, if_true: Operand, if_false: Operand) -> Operand:
    kind = _common_kind(if_true, if_false)
    if not isinstance(condition, Value):
        return convert(if_true if condition else if_false, kind)
    uniform = is_uniform(condition, if_true, if_false)
    options = broadcast(if_true, kind, uniform), broadcast(if_false, kind, uniform)
    return Value(select(broadcast(condition, u1, uniform), *options), kind, uniform)


def choose(condition: Operand, if_true: Operand, if_false: Operand) -> Operand:
    return each(_choose, condition, if_true, if_false)


def truth(scalar: Operand) -> Operand:
    return convert(scalar, u1)


def negation(scalar: Operand) -> Operand:
    return truth(scalar) ^ True


def quotient(dividend: Operand, divisor: Operand) -> Operand:
    """`ti.raw_div`."""
    if is_uniform(dividend, divisor) or not isinstance(divisor, Value):
        return lanewise(raw_div)(dividend, divisor)
    result, operands = blank(i32), (broadcast(each, i32) for each in (dividend, divisor))
    divide(*map(scalars.variable, operands), result.expression)
    return result


def dividing(function: Callable[..., Any]) -> Callable[..., Operand]:
    """An idle lane may hold any divisor, and dividing an integer by zero ends the process."""

    def apply(dividend: Operand, divisor: Operand) -> Operand:
        if isinstance(divisor, Value) and not divisor.uniform:
            divisor = _choose((divisor := divisor.settled()) > 0, divisor, 1)
        return lanewise(function)(dividend, divisor)

    return apply


_COMPARISONS = (operator.lt, operator.le, operator.gt, operator.ge, operator.eq, operator.ne)
_BINARY: dict[Callable[..., Any], Callable[..., Operand]] = {
    **{
        f: lanewise(f)
        for f in (operator.add, operator.sub, operator.mul, operator.lshift, operator.rshift)
    },
    **{f: lanewise(f, at_least=u1) for f in (operator.and_, operator.or_, operator.xor)},
    **{f: lanewise(f, result=u1) for f in _COMPARISONS},
    **{f: dividing(f) for f in (operator.floordiv, operator.mod)},
    operator.truediv: lanewise(operator.truediv, at_least=f32),
}
