"""Changes to Taichi 1.7.4's front end: it compiles sooner, and whole vectors work.

They hold only within `scope.compiling`.
"""

import ast
import functools
import inspect
import textwrap
from collections.abc import Callable
from typing import Any

import taichi
from taichi import f32, i32, select, u1
from taichi._lib import core
from taichi.lang import impl, kernel_impl, matrix, ops
from taichi.lang.any_array import AnyArray
from taichi.lang.ast import ast_transformer, ast_transformer_utils
from taichi.lang.expr import Expr

Changes = dict[tuple[Any, str], Any]
"""New values, by the owner and the name of an attribute."""


def _indexable(value: Any) -> Any:
    """A whole vector of booleans is stored as bits, and Taichi would read them as bytes."""
    if isinstance(value, Expr) and value.is_tensor() and value.element_type() == u1:
        return impl.expr_init(select(value, 1, 0))
    return value


def scalars_of(value: Expr) -> list[Expr]:
    value = _indexable(value)
    if not value.ptr.is_lvalue():
        value = impl.expr_init(value)
    builder = impl.get_runtime().compiling_callable.ast_builder()
    return [Expr(scalar) for scalar in builder.expand_exprs([value.ptr])]


@functools.cache
def source_of(function: Callable[..., Any]) -> tuple[str, list[str], int]:
    lines, first_line = inspect.getsourcelines(function)
    return textwrap.dedent("".join(lines)), [line.rstrip("\n") for line in lines], first_line


def _parse_function(
    callable_: Any, excluded_parameters: Any = (), is_kernel: bool = True, args: Any = None,
    arg_features: Any = None, ast_builder: Any = None, is_real_function: bool = False,
) -> tuple[ast.Module, Any]:  # fmt: skip
    source, lines, first_line = source_of(callable_.func)
    tree = ast.parse(source)
    function = tree.body[0]
    assert isinstance(function, ast.FunctionDef)
    function.decorator_list = []
    # Taichi fails on `-> None` after a kernel, and on a tuple with scalars after a function.
    if not (is_kernel or is_real_function) and len(callable_.return_type or ()) > 1:
        callable_.return_type = None
    if callable_.return_type is None:
        function.returns = None
    names = kernel_impl._get_global_vars(callable_.func)
    if is_kernel or is_real_function:
        names |= {callable_.arguments[i].name: args[i] for i in callable_.template_slot_locations}
    return tree, ast_transformer_utils.ASTTransformerContext(
        excluded_parameters=excluded_parameters,
        is_kernel=is_kernel,
        func=callable_,
        arg_features=arg_features,
        global_vars=names,
        argument_data=args,
        src=lines,
        start_lineno=first_line,
        file=callable_.func.__code__.co_filename,
        ast_builder=ast_builder,
        is_real_function=is_real_function,
    )


def _describe_position(context: Any, node: Any) -> str:
    return f'File "{context.file}", line {node.lineno + context.lineno_offset}\n'


def _shorten_compiling() -> Changes:
    """Taichi rereads a function's source at each call, and lays out an error for each node."""
    return {
        (kernel_impl, "_get_tree_and_ctx"): _parse_function,
        (ast_transformer_utils.ASTTransformerContext, "get_pos_info"): _describe_position,
        # We call plain Python from kernels on purpose.
        (ast_transformer.ASTTransformer, "warn_if_is_external_func"): lambda *_: None,
    }


def _cast_numbers_at_once() -> Changes:
    """For each cast of a constant, Taichi would search all the block that holds it."""
    cast = ops.cast

    def cast_or_constant(value: Any, kind: Any) -> Any:
        if isinstance(value, int | float) and kind == f32:
            return Expr(float(value), dtype=kind)
        if isinstance(value, int) and kind == i32 and abs(value) < 2**31:
            return Expr(int(value), dtype=kind)
        return cast(value, kind)

    return {(ops, "cast"): cast_or_constant, (taichi, "cast"): cast_or_constant}


def _one_element_at_a_time(build: Callable[..., Any]) -> Callable[..., Any]:
    def build_each(operand: Any, *rest: Any) -> Any:
        if not operand.is_tensor():
            return build(operand, *rest)
        whole = Expr(operand)
        scalars = [Expr(build(scalar.ptr, *rest)) for scalar in scalars_of(whole)]
        shape = whole.get_shape()
        if len(shape) == 2:
            scalars = [scalars[row : row + shape[1]] for row in range(0, len(scalars), shape[1])]
        return matrix.make_matrix(scalars).ptr

    return build_each


def _complete_whole_vectors() -> Changes:
    """With vectors kept whole, Taichi aborts on these operations."""
    negate, absolute, subscript = core.expr_neg, core.expr_abs, impl.subscript
    cast_each, subtract = _one_element_at_a_time(core.value_cast), core.expr_atomic_sub

    def vector_abs(operand: Any) -> Any:
        value = impl.expr_init(Expr(operand))
        return select(value < -value, -value, value).ptr

    names = "expr_exp", "expr_log", "expr_sin", "expr_cos", "expr_bit_not", "bits_cast"
    return {(core, name): _one_element_at_a_time(getattr(core, name)) for name in names} | {
        (core, "expr_neg"): lambda a: (Expr(a) * -1).ptr if a.is_tensor() else negate(a),
        (core, "expr_atomic_sub"): lambda a, b: (
            core.expr_atomic_add(a, (Expr(b) * -1).ptr) if a.is_tensor() else subtract(a, b)
        ),
        (core, "expr_abs"): lambda a: vector_abs(a) if a.is_tensor() else absolute(a),
        (core, "value_cast"): lambda a, kind: (
            a if a.is_tensor() and Expr(a).element_type() == kind else cast_each(a, kind)
        ),
        (impl, "subscript"): lambda builder, value, *index, **options: subscript(
            builder, _indexable(value), *index, **options
        ),
    }


def _combine_booleans_logically() -> Changes:
    """Taichi would make `&`, `|` and `^` of booleans bitwise, which is invalid in SPIR-V."""

    def logical_if_boolean(bitwise: Any, logical: Any) -> Callable[..., Any]:
        def build(a: Any, b: Any) -> Any:
            are_booleans = all(x.get_rvalue_type().element_type() == u1 for x in (a, b))
            is_scalarized = impl.current_cfg().real_matrix_scalarize
            return (logical if are_booleans and is_scalarized else bitwise)(a, b)

        return build

    def differ(a: Any, b: Any) -> Any:
        return core.expr_cmp_ne(*(select(Expr(x), 1, 0).ptr for x in (a, b)))

    return {
        (core, "expr_bit_and"): logical_if_boolean(core.expr_bit_and, core.expr_logical_and),
        (core, "expr_bit_or"): logical_if_boolean(core.expr_bit_or, core.expr_logical_or),
        (core, "expr_bit_xor"): logical_if_boolean(core.expr_bit_xor, differ),
    }


def _let_names_hold_more() -> Changes:
    """A name in a kernel may stand for an array, or for an object that copies itself."""
    initialise = impl.expr_init

    def initialise_or_name(value: Any) -> Any:
        if isinstance(value, AnyArray):
            return value
        return value.named() if hasattr(type(value), "named") else initialise(value)

    return {(impl, "expr_init"): initialise_or_name}


CHANGES = (
    _shorten_compiling()
    | _cast_numbers_at_once()
    | _let_names_hold_more()
    | _combine_booleans_logically()
    | _complete_whole_vectors()
)
