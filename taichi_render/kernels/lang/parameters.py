"""The parameters of a kernel, and of the routines that it calls.

Each is declared when it is first used, as every parameter adds to the cost of a launch or a call.
"""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, NamedTuple

import taichi as ti
from taichi._lib import core
from taichi.lang import impl, kernel_arguments
from taichi.lang.any_array import AnyArray


class Number(NamedTuple):
    name: str
    kind: Any


class Buffer(NamedTuple):
    """One array may be several parameters, each with another type of element."""

    name: str
    element: str


class Reference(NamedTuple):
    """To a variable of a routine's caller."""

    place: int


Parameter = Number | Buffer | Reference


class Signature:
    """Of one kernel or routine."""

    def __init__(self) -> None:
        self.declared: dict[Parameter, Any] = {}
        """In the order of their slots."""
        self.elements: dict[Buffer, Any] = {}
        self.called: set[object] = set()

    def get(self, parameter: Parameter, declare: Callable[[], Any]) -> Any:
        if parameter not in self.declared:
            self.declared[parameter] = declare()
        return self.declared[parameter]


signatures: list[Signature] = []
"""That of the kernel which is being built, then those of the routines being built within it."""


@contextmanager
def building(function: Any, signature: Signature) -> Iterator[None]:
    """Statements go to this kernel or routine of Taichi's for a while."""
    runtime = impl.get_runtime()
    outer, runtime.compiling_callable = runtime.compiling_callable, function
    signatures.append(signature)
    try:
        function.finalize_rets()
        yield
        function.finalize_params()
    finally:
        runtime.compiling_callable = outer
        signatures.pop()


def number(name: str, kind: Any) -> Any:
    declare = kernel_arguments.decl_scalar_arg
    return signatures[-1].get(Number(name, kind), lambda: declare(kind, name, 0))


def reference(place: int, kind: Any) -> Any:
    declare = kernel_arguments.decl_scalar_arg
    pointer = ti.ref(_taichis_type(kind))
    return signatures[-1].get(Reference(place), lambda: declare(pointer, "variable", 0))


def _taichis_type(kind: Any) -> Any:
    return getattr(kind, "tensor_type", kind)


class Numbers(Mapping[str, Any]):
    def __init__(self, kinds: Mapping[str, Any]) -> None:
        self._kinds = kinds

    def __getitem__(self, name: str) -> Any:
        return number(name, self._kinds[name])

    def __iter__(self) -> Iterator[str]:
        return iter(self._kinds)

    def __len__(self) -> int:
        return len(self._kinds)


class ArrayParameter(AnyArray):  # type: ignore[misc]  # Taichi is untyped
    """A kernel's array, in the kernel itself and in any of its routines."""

    def __init__(self, name: str, element: Any) -> None:
        self.element = element
        self.buffer = Buffer(name, _taichis_type(element).to_string())

    def __repr__(self) -> str:
        return repr(self.buffer)

    @property
    def ptr(self) -> Any:
        return signatures[-1].get(self.buffer, self._declare)

    def _declare(self) -> Any:
        signatures[-1].elements[self.buffer] = self.element
        element, unchecked = _taichis_type(self.element), core.BoundaryMode.UNSAFE
        return kernel_arguments.decl_ndarray_arg(element, 1, self.buffer.name, False, unchecked).ptr

    def viewed_as(self, element: Any) -> "ArrayParameter":
        """The same memory. For the CPU only, as a GPU would bind another buffer."""
        return ArrayParameter(self.buffer.name, element)
