"""Walks the source of a `ti.func` as Taichi does, with lanes for scalars and masks for jumps."""

import ast
import builtins
import functools
import inspect
import operator
from collections import ChainMap
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from taichi_render.kernels.lang import compiler
from taichi_render.kernels.lang.simd import flow, memory
from taichi_render.kernels.lang.simd.values import (
    Arithmetic,
    Operand,
    Value,
    Vector,
    broadcast,
    convert,
    each,
    is_uniform,
    negation,
    truth,
)
from taichi_render.kernels.lang.types import Ref, f32, i32

_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add, ast.Sub: operator.sub, ast.Mult: operator.mul, ast.Div: operator.truediv,
    ast.FloorDiv: operator.floordiv, ast.Mod: operator.mod, ast.Pow: operator.pow,
    ast.BitAnd: operator.and_, ast.BitOr: operator.or_, ast.BitXor: operator.xor,
    ast.LShift: operator.lshift, ast.RShift: operator.rshift,
    ast.USub: operator.neg, ast.Invert: operator.invert,
    ast.Not: lambda a: negation(a) if isinstance(a, Value) else not a,
    ast.Eq: operator.eq, ast.NotEq: operator.ne, ast.Lt: operator.lt, ast.LtE: operator.le,
    ast.Gt: operator.gt, ast.GtE: operator.ge, ast.Is: operator.is_, ast.IsNot: operator.is_not,
    ast.In: lambda a, b: a in b, ast.NotIn: lambda a, b: a not in b,
}  # fmt: skip
# Asking whether any lane takes a branch costs about as much as this much source does.
_NODES_WORTH_SKIPPING = 40
# LLVM takes longer over a loop than over two copies of its body.
_SHORT_RANGES = ("range(2)",)


def as_type(value: Operand, kind: Any) -> Operand:
    return (
        each(lambda scalar: convert(scalar, kind), value)
        if compiler.is_scalar_type(kind)
        else value
    )


@functools.cache
def _assigned_names(function: Callable[..., Any]) -> set[str]:
    names = (node for node in ast.walk(compiler.parsed(function)) if isinstance(node, ast.Name))
    return {name.id for name in names if isinstance(name.ctx, ast.Store)}


def _by_value(value: Operand, kind: Any, is_changed: bool) -> Operand:
    """An index that all lanes share stays shared, so that what it indexes is loaded once."""
    if isinstance(value, Value) and value.uniform and kind is i32 and not is_changed:
        return Value(
            compiler.scalars.variable(broadcast(value, i32, uniform=True)), i32, uniform=True
        )
    return flow.declare(as_type(value, kind))


def source_of(function: Any) -> Callable[..., Any]:
    """The Python function behind a `ti.func`."""
    source: Callable[..., Any] = function.__wrapped__
    return source


def interpret(function: Callable[..., Any], *arguments: Any, **named: Any) -> Any:
    """Compile one call of the Python function behind a `ti.func`."""
    given = inspect.signature(function).bind(*arguments, **named).arguments
    kinds, changed = function.__annotations__, _assigned_names(function)
    local = {
        name: value if kinds[name] is Ref else _by_value(value, kinds[name], name in changed)
        for name, value in given.items()
    }
    frame = _Frame(function, local)
    frame.run(compiler.parsed(function).body)
    return as_type(frame.result, kinds.get("return"))


class _Frame(ast.NodeVisitor):
    """One call. A `visit_` method runs a statement or gives an expression's value."""

    def __init__(self, function: Callable[..., Any], arguments: dict[str, Any]) -> None:
        self._function, self._names = function, ChainMap(arguments)
        enclosed = inspect.getclosurevars(function).nonlocals if function.__closure__ else {}
        self._outer = ChainMap(dict(enclosed), function.__globals__, vars(builtins))
        self.result: Any = None

    def generic_visit(self, node: ast.AST) -> Any:
        raise SyntaxError(f"{type(node).__name__} cannot run in lanes")

    @contextmanager
    def _scope(self) -> Iterator[None]:
        self._names = self._names.new_child()
        yield
        self._names = self._names.parents

    def run(self, statements: list[ast.stmt]) -> None:
        with self._scope():
            for statement in statements:
                try:
                    self.visit(statement)
                except Exception as error:
                    code = self._function.__code__
                    error.add_note(
                        f"{code.co_filename}:{code.co_firstlineno + statement.lineno - 1}"
                    )
                    raise

    def _is_static(self, node: ast.expr) -> bool:
        return isinstance(node, ast.Call) and ast.unparse(node.func) == "ti.static"

    def _bind(self, target: ast.expr, value: Any, static: bool) -> None:
        if isinstance(target, ast.Tuple):
            items = list(value) if static else flow.declare(list(value))
            for inner, item in zip(target.elts, items, strict=True):
                self._bind(inner, item, static)
        elif isinstance(target, ast.Name) and target.id not in self._names:
            self._names[target.id] = value if static else flow.declare(value)
        else:
            flow.assign(self.visit(target), value)

    def visit_Assign(self, node: ast.Assign) -> None:
        (target,) = node.targets
        self._bind(target, self.visit(node.value), self._is_static(node.value))

    def visit_AugAssign(self, node: ast.AugAssign) -> None:
        target = self.visit(node.target)
        flow.assign(target, _OPERATORS[type(node.op)](target, self.visit(node.value)))

    def visit_Expr(self, node: ast.Expr) -> None:
        self.visit(node.value)

    def visit_Return(self, node: ast.Return) -> None:
        self.result = node.value and self.visit(node.value)

    def visit_If(self, node: ast.If) -> None:
        condition = self.visit(node.test)
        if not isinstance(condition, Value):
            self.run(node.body if condition else node.orelse)
            return
        condition = truth(condition)
        condition = Value(
            compiler.scalars.variable(condition.expression), condition.kind, condition.uniform
        )
        for taken, body in ((condition, node.body), (negation(condition), node.orelse)):
            parts = [part for statement in body for part in ast.walk(statement)]
            if parts:
                costly = len(parts) > _NODES_WORTH_SKIPPING or any(map(self._calls_function, parts))
                with flow.where(taken, skippable=costly):
                    self.run(body)

    def _calls_function(self, node: ast.AST) -> bool:
        """Whether it calls a `ti.func`, which may be long."""
        if not isinstance(node, ast.Call):
            return False
        name = ast.unparse(node.func).partition(".")[0]
        callee = self._outer.get(name, interpret)
        return name != "ti" and (
            hasattr(callee, "__wrapped__") or callee is interpret or inspect.ismodule(callee)
        )

    def visit_While(self, node: ast.While) -> None:
        with flow.loop():
            flow.leave_loop(_OPERATORS[ast.Not](self.visit(node.test)))
            flow.end_loop_if_empty()
            self.run(node.body)

    def visit_For(self, node: ast.For) -> None:
        if self._is_static(node.iter) or ast.unparse(node.iter) in _SHORT_RANGES:
            for item in self.visit(node.iter):
                with self._scope():
                    self._bind(node.target, item, static=True)
                    self.run(node.body)
            return
        assert isinstance(node.iter, ast.Call) and ast.unparse(node.iter.func) == "range"
        start, stop = [0, *map(self.visit, node.iter.args)][-2:]
        if is_uniform(start, stop) and not any(isinstance(n, ast.Break) for n in ast.walk(node)):
            bounds = broadcast(start, i32, uniform=True), broadcast(stop, i32, uniform=True)
            with flow.block(compiler.range_loop(*bounds)) as shared, self._scope():
                self._bind(node.target, Value(shared, i32, uniform=True), static=True)
                self.run(node.body)
            return
        counter, stop = flow.declare((convert(start, i32), convert(stop, i32)))
        with flow.loop(), self._scope():
            flow.leave_loop(counter >= stop)
            flow.end_loop_if_empty()
            self._bind(node.target, counter, static=False)
            flow.assign(counter, counter + 1)
            self.run(node.body)

    def visit_Break(self, node: ast.Break) -> None:
        flow.leave_loop()

    def visit_Constant(self, node: ast.Constant) -> Any:
        return node.value

    def visit_Name(self, node: ast.Name) -> Any:
        return self._names[node.id] if node.id in self._names else self._outer[node.id]

    def visit_Attribute(self, node: ast.Attribute) -> Any:
        return memory.wrapped(getattr(self.visit(node.value), node.attr))

    def visit_Subscript(self, node: ast.Subscript) -> Any:
        container, index = self.visit(node.value), self.visit(node.slice)
        if isinstance(container, Vector | memory.SpreadRow) or compiler.is_array(container):
            return memory.subscript(container, *(index if isinstance(index, tuple) else (index,)))
        return container[index]

    def _items(self, nodes: list[ast.expr]) -> list[Any]:
        lists = (
            self.visit(n.value) if isinstance(n, ast.Starred) else [self.visit(n)] for n in nodes
        )
        return [item for items in lists for item in items]

    def visit_Tuple(self, node: ast.Tuple) -> Any:
        return tuple(self._items(node.elts))

    def visit_List(self, node: ast.List) -> Any:
        return self._items(node.elts)

    def visit_ListComp(self, node: ast.ListComp) -> Any:
        (generator,), items = node.generators, []
        for item in self.visit(generator.iter):
            with self._scope():
                self._bind(generator.target, item, static=True)
                items.append(self.visit(node.elt))
        return items

    def visit_UnaryOp(self, node: ast.UnaryOp) -> Any:
        return _OPERATORS[type(node.op)](self.visit(node.operand))

    def visit_BinOp(self, node: ast.BinOp) -> Any:
        return _OPERATORS[type(node.op)](self.visit(node.left), self.visit(node.right))

    def visit_Compare(self, node: ast.Compare) -> Any:
        (comparison,), (right,) = node.ops, node.comparators
        return _OPERATORS[type(comparison)](self.visit(node.left), self.visit(right))

    def visit_BoolOp(self, node: ast.BoolOp) -> Any:
        is_and, result = isinstance(node.op, ast.And), self.visit(node.values[0])
        for operand in node.values[1:]:
            if not isinstance(result, Value):
                result = self.visit(operand) if bool(result) == is_and else result
                continue
            result = truth(result).settled()
            # The later operand may index an array, safely only where it is needed.
            with flow.where(result if is_and else negation(result), skippable=False):
                later = truth(self.visit(operand))
            result = result & later if is_and else result | later
        return result

    def visit_Call(self, node: ast.Call) -> Any:
        function, arguments = self.visit(node.func), self._items(node.args)
        named = {keyword.arg or "": self.visit(keyword.value) for keyword in node.keywords}
        if function in (int, float) and isinstance(arguments[0], Arithmetic):
            function = i32 if function is int else f32
        if compiler.is_scalar_type(function):
            return as_type(arguments[0], function)
        return function(*arguments, **named)
