"""Building Taichi's expressions and blocks from plain Python.

A kernel is compiled by running Python that builds expressions. Building them directly is several
times faster than having Taichi walk the source of a `ti.func`.
"""

import ast
import contextlib
import functools
from abc import abstractmethod
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Self

import taichi as ti
from taichi import bit_cast
from taichi._lib import core
from taichi.lang import impl, kernel_impl, matrix
from taichi.lang.any_array import AnyArray
from taichi.lang.expr import Expr

from taichi_render.kernels.lang import patches
from taichi_render.kernels.lang.scope import changed

Expression = Any
"""A Taichi scalar, vector or matrix, inside a kernel that is being compiled."""


QUARTET = 4
"""SIMD lanes load so many neighbouring words at a time, where those are aligned."""


class CompileTimeObject:
    """A Python object that kernels may name, pass and return. It exists only while they compile."""

    _data_oriented = True


class OnDemand(CompileTimeObject):
    """Attributes of these names, each made by a function of its name when it is asked for."""

    def __init__(self, names: Collection[str], make: Callable[[str], Any], **others: Any) -> None:
        self._names, self._make = names, make
        vars(self).update(others)

    def __getattr__(self, name: str) -> Any:
        if name not in self._names:
            raise AttributeError(name)
        return self._make(name)


class Changed(CompileTimeObject):
    """Another compile-time object, with some attributes added or replaced."""

    def __init__(self, original: Any, **changes: Any) -> None:
        self._original = original
        vars(self).update(changes)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._original, name)


class CopiedOnAssignment(CompileTimeObject):
    """Holds variables, so that a second name for it must get a copy, as it would for a vector."""

    _is_named = False

    @abstractmethod
    def copy(self) -> Self: ...

    def named(self) -> Self:
        own = self.copy() if self._is_named else self
        own._is_named = True
        return own


class Builder:
    """Builds ordinary Taichi expressions. `simd` has another, for many lanes at once."""

    def variable(self, value: Any) -> Any:
        return impl.expr_init(value)

    def settled(self, value: Any) -> Any:
        is_cheap = isinstance(value, int | float) or (is_expression(value) and is_variable(value))
        return value if is_cheap else self.variable(value)

    def assign(self, target: Any, value: Any) -> None:
        target._assign(value)

    def element(self, container: Any, *index: Any) -> Any:
        return impl.subscript(None, container, *index)

    def vector(self, values: list[Any]) -> Any:
        return matrix.make_matrix(values)

    def components(self, value: Any) -> list[Any]:
        is_constant = isinstance(value, matrix.Matrix)
        return patches.scalars_of(self.vector(value.to_list()) if is_constant else value)

    def row(self, array: Any, index: Any) -> Any:
        """An element of an array, which does not follow later changes of the index."""
        return self.element(array, self.variable(index))

    def words(self, row: Any, first: int, count: int, kinds: Sequence[Any]) -> list[Any]:
        """Some elements of a vector of integers, each with its bits read as its own kind."""
        words = ((scalars.element(row, i), kinds[i]) for i in range(first, first + count))
        return [word if kind == ti.i32 else bit_cast(word, kind) for word, kind in words]

    def run_of(self, array: Any, first: Any, count: int) -> Any:
        """A vector of the numbers from `first` on. It and `count` are multiples of `QUARTET`."""
        first = self.variable(first)
        return self.vector([self.element(array, first + i) for i in range(count)])

    def room_for(self, row: Any) -> Any:
        """A place that a kernel may change, of the size of this element of an array."""
        return self.variable(row)


scalars = Builder()


@dataclass(frozen=True)
class Dialect:
    """What kernel code means by the names that it uses."""

    builder: Builder
    functions: dict[str, Callable[..., Any]]
    """By their names in `ti`."""
    call: Callable[..., Any]
    """Compiles a call of a `ti.func`, given its Python function."""
    construct: Callable[..., Any]
    """Makes a vector or matrix, given its type."""


builder = scalars
_taichis_own: dict[tuple[Any, str], Any] = {}


@contextlib.contextmanager
def speaking(dialect: Dialect | None) -> Iterator[None]:
    """Compile in another dialect for a while; None is Taichi's own."""
    global builder
    meanings: dict[tuple[Any, str], Any] = dict(_taichis_own)
    if dialect is not None:
        meanings = {(ti, name): function for name, function in dialect.functions.items()}
        meanings[kernel_impl.Func, "__call__"] = lambda f, *a, **k: dialect.call(f.func, *a, **k)
        for kind in (matrix.MatrixType, matrix.VectorType):
            meanings[kind, "__call__"] = dialect.construct
    outer_builder = builder
    if not _taichis_own:
        _taichis_own.update({(owner, name): getattr(owner, name) for owner, name in meanings})
    try:
        builder = dialect.builder if dialect else scalars
        with changed(meanings):
            yield
    finally:
        builder = outer_builder


def variable(value: Expression) -> Expression:
    """A local variable that holds `value`. A bare expression is worked out again at each use."""
    return builder.variable(value)


def settled(value: Expression) -> Expression:
    """To be read several times and never changed. What is a variable already is not copied."""
    return builder.settled(value)


def assign(target: Expression, value: Expression) -> None:
    builder.assign(target, value)


def element(container: Expression, *index: Expression) -> Expression:
    return builder.element(container, *index)


def vector(values: list[Expression]) -> Expression:
    """A vector from scalars, or a matrix from lists of them."""
    return builder.vector(values)


def run_of(array: Expression, first: Expression, count: int) -> Expression:
    return builder.run_of(array, first, count)


def components(value: Expression) -> list[Expression]:
    """The scalars of a vector, or of a matrix row by row."""
    return builder.components(value)


def filled(kind: Any, value: Expression) -> Expression:
    """A vector or matrix of this type, with one value throughout."""
    scalar, shape = ti.cast(value, kind.dtype), kind.get_shape()
    return vector([scalar] * shape[0] if len(shape) == 1 else [[scalar] * shape[1]] * shape[0])


def constant(number: float, kind: Any) -> Expression:
    if kind == ti.f32:
        return Expr(float(number), dtype=kind)
    return (
        Expr(bool(number))
        if kind == ti.u1
        else Expr(int(number) % 2**32 if kind == ti.u32 else int(number), dtype=kind)
    )


def thread_index() -> Expression:
    return Expr(ti.global_thread_idx())


def is_expression(value: object) -> bool:
    return isinstance(value, Expr)


def is_variable(expression: Expression) -> bool:
    return bool(expression.ptr.is_lvalue())


def is_array(value: object) -> bool:
    return isinstance(value, AnyArray)


def is_scalar_type(kind: object) -> bool:
    return isinstance(kind, core.DataType)


def scalar_type(expression: Expression) -> Any:
    return expression.ptr.get_rvalue_type().element_type()


@functools.cache
def parsed(function: Callable[..., Any]) -> ast.FunctionDef:
    (definition,) = ast.parse(patches.source_of(function)[0]).body
    assert isinstance(definition, ast.FunctionDef)
    return definition


def statements() -> Any:
    return impl.get_runtime().compiling_callable.ast_builder()


@contextlib.contextmanager
def if_block(condition: Expression) -> Iterator[None]:
    statements().begin_frontend_if(condition.ptr, core.DebugInfo(""))
    statements().begin_frontend_if_true()
    yield
    statements().pop_scope()
    statements().begin_frontend_if_false()
    statements().pop_scope()


def own_block() -> contextlib.AbstractContextManager[None]:
    """It always runs. Taichi's time for a statement grows with the length of its block."""
    return if_block(Expr(1))


@contextlib.contextmanager
def endless_loop() -> Iterator[None]:
    statements().begin_frontend_while(Expr(1).ptr, core.DebugInfo(""))
    yield
    statements().pop_scope()


def break_loop() -> None:
    statements().insert_break_stmt(core.DebugInfo(""))


@contextlib.contextmanager
def range_loop(start: Expression, stop: Expression) -> Iterator[Expression]:
    counter = Expr(statements().make_id_expr(""))
    statements().begin_frontend_range_for(
        counter.ptr, Expr(start).ptr, Expr(stop).ptr, core.DebugInfo("")
    )
    yield counter
    statements().end_frontend_range_for()


def _declared(kind: Any, shape: tuple[int, ...], is_zeroed: bool) -> Expression:
    declared = Expr(statements().expr_alloca(core.DebugInfo("")))
    with if_block(Expr(int(is_zeroed))):  # it takes its type from an assignment
        zeros = ti.Matrix.zero(kind, *shape) if len(shape) == 2 else ti.Vector.zero(kind, *shape)
        statements().expr_assign(declared.ptr, zeros.ptr, core.DebugInfo(""))
    return declared


def uninitialised(kind: Any, *shape: int) -> Expression:
    """A local vector or matrix that is not zeroed, which a GPU would do a byte at a time."""
    return _declared(kind, shape, is_zeroed=False)


def long_zeros(kind: Any, size: int) -> Expression:
    """A local vector. Its many statements stand in an `own_block`."""
    return _declared(kind, (size,), is_zeroed=True)
