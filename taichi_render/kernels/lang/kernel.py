"""Kernels whose parameters are data, so that no list of them has to be written out."""

import itertools
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import taichi as ti
from taichi._lib import core
from taichi.lang import impl

from taichi_render.kernels.lang.arrays import Array
from taichi_render.kernels.lang.compiler import Expression
from taichi_render.kernels.lang.parameters import (
    ArrayParameter,
    Buffer,
    Number,
    Numbers,
    Signature,
    building,
)
from taichi_render.kernels.lang.scope import compiling

Body = Callable[[Mapping[str, Expression], Mapping[str, Expression]], None]
"""Builds a kernel's statements, given its numbers and its arrays by name."""

_serial_numbers = itertools.count()
_SETTERS = {
    True: (core.KernelLaunchContext.set_arg_float, float),
    False: (core.KernelLaunchContext.set_arg_int, int),
}
"""By whether a number is a float."""


class Kernel:
    """Compiled when it is made. It lasts until Taichi is restarted."""

    autodiff_mode = core.AutodiffMode.NONE

    def __init__(
        self, name: str, numbers: Mapping[str, Any], arrays: Mapping[str, Any], body: Body,
        threads: int | None = None,
    ) -> None:  # fmt: skip
        """`numbers` gives the type of each scalar parameter; `arrays` that of each element."""
        self._body, self._signature, self._numbers = body, Signature(), Numbers(numbers)
        self._arrays = {name: ArrayParameter(name, kind) for name, kind in arrays.items()}
        with compiling(threads):
            program, unique_name = impl.get_runtime().prog, f"{name}_{next(_serial_numbers)}"
            self._kernel = program.create_kernel(self._build, unique_name, self.autodiff_mode)
            self._compiled = program.compile_kernel(
                program.config(), program.get_device_caps(), self._kernel
            )
        slots = {each: (slot,) for slot, each in enumerate(self._signature.declared)}
        self._setters = {
            each.name: (slot, *_SETTERS[each.kind == ti.f32])
            for each, slot in slots.items()
            if isinstance(each, Number)
        }
        self._array_slots = [(b.name, slot) for b, slot in slots.items() if isinstance(b, Buffer)]
        self.array_names, self._number_names = {name for name, _ in self._array_slots}, set(numbers)

    def launch(self, numbers: Mapping[str, float], arrays: Mapping[str, Array]) -> None:
        """A number that is not given is 0. On a GPU this returns before the work is done."""
        assert numbers.keys() <= self._number_names
        context = self._kernel.make_launch_context()
        for name, (slot, set_number, kind) in self._setters.items():
            if value := numbers.get(name):  # a new context is all zeros
                set_number(context, slot, kind(value))
        for name, slot in self._array_slots:
            words = arrays[name].words
            if isinstance(words, np.ndarray):
                context.set_arg_external_array_with_shape(
                    slot, words.ctypes.data, words.nbytes, words.shape, 0
                )
            else:
                context.set_arg_ndarray(slot, words.arr)
        impl.get_runtime().prog.launch_kernel(self._compiled, context)

    def ast_builder(self) -> Any:
        """Taichi asks for this as it compiles each `ti.func`."""
        return impl.get_runtime().compiling_callable.ast_builder()

    def _build(self, kernel: Any) -> None:
        runtime = impl.get_runtime()
        runtime.inside_kernel, runtime.current_kernel = True, self
        try:
            with runtime.src_info_guard(""), building(kernel, self._signature):
                self._body(self._numbers, self._arrays)
        finally:
            runtime.inside_kernel, runtime.current_kernel = False, None
