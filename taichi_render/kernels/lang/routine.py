"""Routines: functions that are compiled once for a kernel and then called. CPU only.

Taichi puts such functions into a kernel's cache key in the order of their addresses, so no key
would ever recur. They are kept out of it, and a checksum of what they are made from goes in.
"""

import functools
import itertools
import weakref
import zlib
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, TypeVar

from taichi import i32
from taichi._lib import core
from taichi.lang import impl

from taichi_render.kernels.lang import compiler, parameters
from taichi_render.kernels.lang.compiler import Expression
from taichi_render.kernels.lang.parameters import ArrayParameter, Buffer, Number, Signature
from taichi_render.kernels.lang.scope import changed

Made = TypeVar("Made")

_serial_numbers = itertools.count()
_of_kernels: weakref.WeakKeyDictionary[Signature, dict[str, Any]] = weakref.WeakKeyDictionary()


@functools.cache
def _checksum_of_kernels() -> int:
    """With the modules that every layer may import."""
    kernels = Path(__file__).parents[1]
    files = sorted([*kernels.rglob("*.py"), *kernels.parent.glob("*.py")])
    return zlib.crc32(b"".join(file.read_bytes() for file in files))


class Routine:
    def __init__(self, name: str, identity: str, body: Callable[[], None]) -> None:
        """`identity` must tell all that `body` depends on, beyond the source of `kernels`."""
        self._signature = Signature()
        self._checksum = zlib.crc32(identity.encode(), _checksum_of_kernels()) >> 1
        key = core.FunctionKey(name, next(_serial_numbers), 0)
        self._function = impl.get_runtime().prog.create_function(key)

        def build() -> None:
            with parameters.building(self._function, self._signature):
                body()

        with changed({(impl.current_cfg(), "offline_cache"): False}):
            self._function.set_function_body(build)

    def places(self) -> list[int]:
        """Of the references that its body uses."""
        return [p.place for p in self._signature.declared if isinstance(p, parameters.Reference)]

    def call(self, variables: Mapping[int, Expression], aliases: Mapping[str, str] = {}) -> None:
        """With a variable for each of its `places`. Numbers and arrays are handed on by name."""
        if self not in (called := parameters.signatures[-1].called):
            called.add(self)
            impl.expr_init(self._checksum)
        arguments, nowhere = [], core.DebugInfo("")
        for parameter in self._signature.declared:
            if isinstance(parameter, Buffer):
                name = aliases.get(parameter.name, parameter.name)
                array = ArrayParameter(name, self._signature.elements[parameter])
                arguments += core.get_external_tensor_real_func_args(array.ptr, nowhere)
            elif isinstance(parameter, Number):
                arguments.append(parameters.number(*parameter))
            else:
                arguments.append(core.make_reference(variables[parameter.place].ptr, nowhere))
        group = impl.make_expr_group(arguments)
        compiler.statements().insert_func_call(self._function, group, nowhere)


def once_a_kernel(identity: str, make: Callable[[], Made]) -> Made:
    made = _of_kernels.setdefault(parameters.signatures[0], {})
    if identity not in made:
        made[identity] = make()
    found: Made = made[identity]
    return found


def shared(body: Callable[..., None]) -> Callable[..., None]:
    """Makes a routine of ordinary kernel code. It takes arrays of words, then variables."""

    @functools.wraps(body)
    def call(*arguments: Any) -> None:
        names = [each.buffer.name for each in arguments if isinstance(each, ArrayParameter)]
        aliases = {f"array_{place}": name for place, name in enumerate(names)}
        arrays, variables = [ArrayParameter(a, i32) for a in aliases], arguments[len(names) :]
        types = [each.ptr.get_rvalue_type() for each in variables]

        def build() -> None:
            with compiler.speaking(None):
                body(*arrays, *itertools.starmap(parameters.reference, enumerate(types)))

        identity = f"{body.__name__}{[each.to_string() for each in types]}"
        routine = once_a_kernel(identity, lambda: Routine(body.__name__, identity, build))
        routine.call(dict(enumerate(variables)), aliases)

    return call
