"""Taichi's start-up, and every use of its private API.

A kernel is compiled by running Python that builds expressions. The helpers here build them
directly, which is several times faster than having Taichi walk the source of a `ti.func`.
"""

import ast
import contextlib
import functools
import inspect
import io
import os
import textwrap
import warnings
import weakref
from abc import abstractmethod
from collections.abc import Callable
from pathlib import Path
from typing import Any, Self

import taichi as ti
from taichi._lib import core
from taichi.lang import impl, kernel_impl, matrix
from taichi.lang.any_array import AnyArray
from taichi.lang.ast import ast_transformer, ast_transformer_utils
from taichi.lang.expr import Expr

Expression = Any
"""A Taichi scalar, vector or matrix, inside a kernel that is being compiled."""


def start(arch: str, threads: int, cache: Path | None) -> object:
    """Start Taichi on a back end, or raise `RuntimeError`. Earlier kernels and arrays are lost.

    Returns a token for `is_running`.
    """
    os.environ.pop("TI_ARCH", None)  # it would override the argument
    with contextlib.redirect_stdout(io.StringIO()), warnings.catch_warnings():  # the banner
        warnings.simplefilter("ignore", DeprecationWarning)
        ti.init(
            arch=getattr(ti, arch),
            enable_fallback=False,
            log_level=ti.ERROR,
            unrolling_limit=0,
            cpu_max_num_threads=threads,
            offline_cache=cache is not None,
            offline_cache_file_path=str(cache or ""),
            offline_cache_max_size_of_files=1 << 30,
            # Taichi's own optimiser is quadratic in a kernel's size and miscompiles some loops.
            advanced_optimization=False,
            cfg_optimization=False,
            # Keeping vectors whole gives SIMD code on any CPU. LLVM's vectoriser would have to
            # find it again, and does not on processors newer than itself.
            real_matrix_scalarize=arch != "cpu",
            # Deal out small blocks, as some pixels cost more than others.
            make_cpu_multithreading_loop=False,
            cpu_block_dim_adaptive=False,
            # Reordered arithmetic would let rays through the edges between triangles.
            fast_math=False,
        )
    return weakref.ref(impl.get_runtime())


def stop() -> None:
    """Shut Taichi down, which is when it writes its kernel cache."""
    ti.reset()


def is_running(token: Any) -> bool:
    """Whether Taichi is still as `start` left it. The user's program may have restarted it."""
    return token() is impl.get_runtime()


def variable(value: Expression) -> Expression:
    """A local variable that holds `value`. A bare expression is worked out again at each use."""
    return impl.expr_init(value)


def element(container: Expression, *index: Expression) -> Expression:
    return impl.subscript(None, container, *index)


def vector(values: list[Expression]) -> Expression:
    """A vector from scalars, or a matrix from lists of them."""
    return matrix.make_matrix(values)


def filled(kind: Any, value: Expression) -> Expression:
    """A vector or matrix of this type, with one value throughout."""
    scalar, shape = ti.cast(value, kind.dtype), kind.get_shape()
    return vector([scalar] * shape[0] if len(shape) == 1 else [[scalar] * shape[1]] * shape[0])


def _indexable(value: Expression) -> Expression:
    """A whole vector of booleans is stored as bits, and Taichi would read them as bytes."""
    if isinstance(value, Expr) and value.is_tensor() and value.element_type() == ti.u1:
        return variable(ti.select(value, 1, 0))
    return value


def components(value: Expression) -> list[Expression]:
    """The scalars of a vector, or of a matrix row by row."""
    if isinstance(value, ti.Matrix):
        value = vector(value.to_list())
    value = _indexable(value)
    if not value.ptr.is_lvalue():
        value = variable(value)
    builder = impl.get_runtime().compiling_callable.ast_builder()
    return [Expr(scalar) for scalar in builder.expand_exprs([value.ptr])]


def assign(target: Expression, value: Expression) -> None:
    target._assign(value)


class CompileTimeObject:
    """A Python object that kernels may name, pass and return. It exists only while they compile."""

    _data_oriented = True


class CopiedOnAssignment(CompileTimeObject):
    """Holds variables, so that a second name for it must get a copy, as it would for a vector."""

    _is_named = False

    @abstractmethod
    def copy(self) -> Self: ...


def _copy_on_assignment() -> None:
    initialise = impl.expr_init

    def initialise_or_copy(value: Any) -> Any:
        if isinstance(value, AnyArray):  # so that an array can be given a shorter name
            return value
        if not isinstance(value, CopiedOnAssignment):
            return initialise(value)
        named = value.copy() if value._is_named else value
        named._is_named = True
        return named

    impl.expr_init = initialise_or_copy


@functools.cache
def _source_of(function: Callable[..., Any]) -> tuple[str, list[str], int]:
    lines, first_line = inspect.getsourcelines(function)
    return textwrap.dedent("".join(lines)), [line.rstrip("\n") for line in lines], first_line


def _parse_function(
    callable_: Any, excluded_parameters: Any = (), is_kernel: bool = True, args: Any = None,
    arg_features: Any = None, ast_builder: Any = None, is_real_function: bool = False,
) -> tuple[ast.Module, Any]:  # fmt: skip
    source, lines, first_line = _source_of(callable_.func)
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


def _shorten_compiling() -> None:
    """Taichi rereads a function's source at each call, and lays out an error for each node."""
    kernel_impl._get_tree_and_ctx = _parse_function
    ast_transformer_utils.ASTTransformerContext.get_pos_info = _describe_position
    # We call plain Python from kernels on purpose.
    ast_transformer.ASTTransformer.warn_if_is_external_func = staticmethod(lambda *_: None)


def _one_element_at_a_time(build: Callable[..., Any]) -> Callable[..., Any]:
    def build_each(operand: Any, *rest: Any) -> Any:
        if not operand.is_tensor():
            return build(operand, *rest)
        whole = Expr(operand)
        scalars = [Expr(build(scalar.ptr, *rest)) for scalar in components(whole)]
        shape = whole.get_shape()
        if len(shape) == 2:
            scalars = [scalars[row : row + shape[1]] for row in range(0, len(scalars), shape[1])]
        return vector(scalars).ptr

    return build_each


def _complete_whole_vectors() -> None:
    """With vectors kept whole, Taichi aborts on these operations."""
    for name in ("expr_exp", "expr_log", "expr_sin", "expr_cos", "expr_bit_not", "bits_cast"):
        setattr(core, name, _one_element_at_a_time(getattr(core, name)))
    negate, absolute, subscript = core.expr_neg, core.expr_abs, impl.subscript
    cast_each, subtract = _one_element_at_a_time(core.value_cast), core.expr_atomic_sub

    def vector_abs(operand: Any) -> Any:
        value = variable(Expr(operand))
        return ti.select(value < -value, -value, value).ptr

    core.expr_neg = lambda a: (Expr(a) * -1).ptr if a.is_tensor() else negate(a)
    core.expr_atomic_sub = lambda a, b: (
        core.expr_atomic_add(a, (Expr(b) * -1).ptr) if a.is_tensor() else subtract(a, b)
    )
    core.expr_abs = lambda a: vector_abs(a) if a.is_tensor() else absolute(a)
    core.value_cast = lambda a, kind: (
        a if a.is_tensor() and Expr(a).element_type() == kind else cast_each(a, kind)
    )
    impl.subscript = lambda builder, value, *index, **options: subscript(
        builder, _indexable(value), *index, **options
    )


_shorten_compiling()
_copy_on_assignment()
_complete_whole_vectors()
