"""Operations that Taichi can only spell lane by lane. Each is compiled once for a kernel, and LLVM
then inlines it: spelling them out at each use would double the time to compile."""

import functools
import operator
from collections.abc import Callable
from typing import Any

import taichi as ti

from taichi_render.kernels.lang import compiler
from taichi_render.kernels.lang.compiler import Expression, assign, components, element, vector
from taichi_render.kernels.lang.types import i32

WIDTH = 16
"""The number of lanes: one AVX-512 register, or two of AVX2."""


def _lanes_of(kind: Any) -> Any:
    return ti.ref(ti.types.vector(WIDTH, kind).tensor_type)


def _routine(function: Callable[..., Any], **kinds: Any) -> Callable[..., Any]:
    function.__annotations__ |= kinds
    return compiler.shared_routine(function)


class Routines:
    """Those of one kernel. Vectors are passed as variables, and the result is put in `out`."""

    def __init__(self) -> None:
        self.gather = functools.cache(self._gather)
        self.reinterpret = functools.cache(self._reinterpret)

        def any_lane(flags: Any, out: Any) -> None:
            assign(out, functools.reduce(operator.or_, components(flags)))

        self.any_lane = _routine(any_lane, flags=_lanes_of(i32), out=ti.ref(i32))

    def _gather(self, kind: Any, from_vectors: bool) -> Callable[..., Any]:
        def load(array: Expression, rows: Expression, parts: Expression) -> Expression:
            found = [element(array, row) for row in components(rows)]
            found = list(map(element, found, components(parts))) if from_vectors else found
            return vector([ti.bit_cast(scalar, kind) for scalar in found])

        def gather(array: Any, rows: Any, parts: Any, out: Any) -> None:
            assign(out, load(array, rows, parts))

        indices = _lanes_of(i32)
        return _routine(
            gather, array=ti.types.ndarray(), rows=indices, parts=indices, out=_lanes_of(kind)
        )

    def _reinterpret(self, old_kind: Any, kind: Any) -> Callable[..., Any]:
        def reinterpret(lanes: Any, out: Any) -> None:
            assign(out, ti.bit_cast(lanes, kind))

        return _routine(reinterpret, lanes=_lanes_of(old_kind), out=_lanes_of(kind))
