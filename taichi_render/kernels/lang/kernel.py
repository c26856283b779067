"""Kernels whose parameters are data, so that no list of them has to be written out."""

import itertools
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import taichi as ti
from taichi._lib import core
from taichi.lang import impl, kernel_arguments

from taichi_render.kernels.lang.arrays import Array
from taichi_render.kernels.lang.compiler import Expression

Body = Callable[[dict[str, Expression], dict[str, Expression]], None]
"""Builds a kernel's statements, given its numbers and its arrays by name."""

_serial_numbers = itertools.count()


class Kernel:
    """Compiled when it is made. It lasts until Taichi is restarted."""

    autodiff_mode = core.AutodiffMode.NONE

    def __init__(
        self, name: str, numbers: Mapping[str, Any], arrays: Mapping[str, Any], body: Body
    ) -> None:
        """`numbers` gives the type of each scalar parameter; `arrays` that of each element."""
        self._numbers, self._arrays, self._body = numbers, arrays, body
        self.array_names = arrays.keys()
        impl.get_runtime().materialize()
        program = impl.get_runtime().prog
        unique_name = f"{name}_{next(_serial_numbers)}"
        self._kernel = program.create_kernel(self._build, unique_name, self.autodiff_mode)
        self._compiled = program.compile_kernel(
            program.config(), program.get_device_caps(), self._kernel
        )

    def launch(self, numbers: Mapping[str, float], arrays: Mapping[str, Array]) -> None:
        """A number that is not given is 0. On a GPU this returns before the work is done."""
        assert numbers.keys() <= self._numbers.keys()
        context = self._kernel.make_launch_context()
        for slot, (name, kind) in enumerate(self._numbers.items()):
            if kind == ti.f32:
                context.set_arg_float((slot,), float(numbers.get(name, 0)))
            else:
                context.set_arg_int((slot,), int(numbers.get(name, 0)))
        for slot, name in enumerate(self._arrays, start=len(self._numbers)):
            words = arrays[name].words
            if isinstance(words, np.ndarray):
                context.set_arg_external_array_with_shape(
                    (slot,), words.ctypes.data, words.nbytes, words.shape, 0
                )
            else:
                context.set_arg_ndarray((slot,), words.arr)
        impl.get_runtime().prog.launch_kernel(self._compiled, context)

    def ast_builder(self) -> Any:
        """Taichi asks for this as it compiles each `ti.func`."""
        return impl.get_runtime().compiling_callable.ast_builder()

    def _build(self, kernel: Any) -> None:
        runtime = impl.get_runtime()
        runtime.inside_kernel, runtime.current_kernel = True, self
        runtime.compiling_callable = kernel
        try:
            with runtime.src_info_guard(""):
                kernel.finalize_rets()
                numbers = {
                    name: kernel_arguments.decl_scalar_arg(kind, name, 0)
                    for name, kind in self._numbers.items()
                }
                arrays = {name: _declare_array(name, kind) for name, kind in self._arrays.items()}
                kernel.finalize_params()
                self._body(numbers, arrays)
        finally:
            runtime.inside_kernel, runtime.current_kernel = False, None
            runtime.compiling_callable = None


def _declare_array(name: str, kind: Any) -> Expression:
    element_type = getattr(kind, "tensor_type", kind)
    return kernel_arguments.decl_ndarray_arg(element_type, 1, name, False, core.BoundaryMode.UNSAFE)
