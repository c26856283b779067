"""Kernels whose parameters are data, so that no list of them has to be written out."""

import itertools
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np
import taichi as ti
from taichi._lib import core
from taichi.lang import impl, kernel_arguments

from taichi_render.kernels.lang.arrays import Array
from taichi_render.kernels.lang.compiler import Expression
from taichi_render.kernels.lang.scope import compiling

Body = Callable[[Mapping[str, Expression], Mapping[str, Expression]], None]
"""Builds a kernel's statements, given its numbers and its arrays by name."""

_serial_numbers = itertools.count()
_SETTERS = {
    True: (core.KernelLaunchContext.set_arg_float, float),
    False: (core.KernelLaunchContext.set_arg_int, int),
}
"""By whether a number is a float."""


class _Parameters(Mapping[str, Expression]):
    """Each is declared when it is first used, as every parameter adds to the cost of a launch."""

    def __init__(
        self,
        kinds: Mapping[str, Any],
        declare: Callable[[str, Any], Expression],
        free_slots: Iterator[int],
    ) -> None:
        self.kinds, self._declare, self._free_slots = kinds, declare, free_slots
        self.slots: dict[str, tuple[int]] = {}
        self._declared: dict[str, Expression] = {}

    def __getitem__(self, name: str) -> Expression:
        if name not in self._declared:
            self._declared[name] = self._declare(name, self.kinds[name])
            self.slots[name] = (next(self._free_slots),)
        return self._declared[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self.kinds)

    def __len__(self) -> int:
        return len(self.kinds)


class Kernel:
    """Compiled when it is made. It lasts until Taichi is restarted."""

    autodiff_mode = core.AutodiffMode.NONE

    def __init__(
        self, name: str, numbers: Mapping[str, Any], arrays: Mapping[str, Any], body: Body,
        threads: int | None = None,
    ) -> None:  # fmt: skip
        """`numbers` gives the type of each scalar parameter; `arrays` that of each element."""
        self._body, free_slots = body, itertools.count()
        self._numbers = _Parameters(numbers, _declare_number, free_slots)
        self._arrays = _Parameters(arrays, _declare_array, free_slots)
        self.array_names = self._arrays.slots.keys()
        with compiling(threads):
            program, unique_name = impl.get_runtime().prog, f"{name}_{next(_serial_numbers)}"
            self._kernel = program.create_kernel(self._build, unique_name, self.autodiff_mode)
            self._compiled = program.compile_kernel(
                program.config(), program.get_device_caps(), self._kernel
            )
        self._setters = {
            name: (slot, *_SETTERS[numbers[name] == ti.f32])
            for name, slot in self._numbers.slots.items()
        }

    def launch(self, numbers: Mapping[str, float], arrays: Mapping[str, Array]) -> None:
        """A number that is not given is 0. On a GPU this returns before the work is done."""
        assert numbers.keys() <= self._numbers.kinds.keys()
        context = self._kernel.make_launch_context()
        for name, (slot, set_number, kind) in self._setters.items():
            if value := numbers.get(name):  # a new context is all zeros
                set_number(context, slot, kind(value))
        for name, slot in self._arrays.slots.items():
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
        runtime.compiling_callable = kernel
        try:
            with runtime.src_info_guard(""):
                kernel.finalize_rets()
                self._body(self._numbers, self._arrays)
                kernel.finalize_params()
        finally:
            runtime.inside_kernel, runtime.current_kernel = False, None
            runtime.compiling_callable = None


def _declare_number(name: str, kind: Any) -> Expression:
    return kernel_arguments.decl_scalar_arg(kind, name, 0)


def _declare_array(name: str, kind: Any) -> Expression:
    element_type = getattr(kind, "tensor_type", kind)
    return kernel_arguments.decl_ndarray_arg(element_type, 1, name, False, core.BoundaryMode.UNSAFE)
