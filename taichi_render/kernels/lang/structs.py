"""Small groups of variables that kernels pass around.

They behave as `ti.dataclass` does, which copies every field three times to make one and takes most
of a kernel's compile time in doing so. Pass one to a `ti.func` as a `Ref`.
"""

import functools
import inspect
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import taichi as ti

from taichi_render.kernels.lang.compiler import (
    CompileTimeObject,
    CopiedOnAssignment,
    Expression,
    assign,
    components,
    element,
    filled,
    variable,
    vector,
)


class Struct(CopiedOnAssignment):
    """Subclasses list their fields as annotations. A field that is not given is zero."""

    fields: ClassVar[dict[str, Any]]

    def __init_subclass__(cls) -> None:
        cls.fields = inspect.get_annotations(cls)

    def __init__(self, *values: Expression, **named: Expression) -> None:
        assert len(values) <= len(self.fields) and named.keys() <= self.fields.keys()
        named |= zip(self.fields, values)
        for name, kind in self.fields.items():
            if isinstance(kind, type):
                setattr(self, name, variable(named.get(name) or kind()))
            elif hasattr(kind, "get_shape"):
                setattr(self, name, variable(named[name] if name in named else filled(kind, 0)))
            else:
                setattr(self, name, variable(ti.cast(named.get(name, 0), kind)))

    def copy(self) -> Self:
        return type(self)(*self.values())

    def values(self) -> list[Expression]:
        return [getattr(self, name) for name in self.fields]

    def become(self, other: Self) -> None:
        """As `=`, which a `Ref` parameter does not allow."""
        for name in self.fields:
            assign(getattr(self, name), getattr(other, name))

    _assign = become  # Taichi calls this for `=`


@dataclass(frozen=True)
class Flat(CompileTimeObject):
    """A struct as a list of scalars, to keep in arrays.

    Fields named in `without` are left out, at any depth; `a.b` names only the `b` within `a`.
    """

    layout: type[Struct]
    without: tuple[str, ...] = ()

    def _kept_fields(self) -> Iterator[tuple[str, Any]]:
        return ((n, kind) for n, kind in self.layout.fields.items() if n not in self.without)

    def _within(self, name: str) -> "Flat":
        without = tuple(each.removeprefix(f"{name}.") for each in self.without)
        return Flat(self.layout.fields[name], without)

    @functools.cached_property
    def places(self) -> list[tuple[str, Any]]:
        """The dotted name of each scalar's field, with its type."""
        places = []
        for name, kind in self._kept_fields():
            if isinstance(kind, type):
                places += [(f"{name}.{n}", k) for n, k in self._within(name).places]
            else:
                places += [(name, kind.dtype)] * kind.n if hasattr(kind, "n") else [(name, kind)]
        return places

    @property
    def kinds(self) -> list[Any]:
        return [kind for _, kind in self.places]

    def offset(self, field: str) -> int:
        """Of the first scalar of a field, such as `path.ray`."""
        return next(i for i, (n, _) in enumerate(self.places) if f"{n}.".startswith(f"{field}."))

    def scalars(self, struct: Struct) -> Iterator[Expression]:
        for name, kind in self._kept_fields():
            value = getattr(struct, name)
            if isinstance(kind, type):
                yield from self._within(name).scalars(value)
            else:
                yield from components(value) if hasattr(kind, "n") else [value]

    def assembled(self, scalars: Iterator[Expression]) -> Any:
        def field(name: str, kind: Any) -> Any:
            if isinstance(kind, type):
                return self._within(name).assembled(scalars)
            if hasattr(kind, "n"):
                return vector([next(scalars) for _ in range(kind.n)])
            return next(scalars)

        return self.layout(**{name: field(name, kind) for name, kind in self._kept_fields()})

    def load(self, array: Expression, first: Expression, step: Expression) -> Any:
        """From an array of integers, in which its words stand `step` apart."""
        words = self._words(array, first, step)
        return self.assembled(ti.bit_cast(word, kind) for kind, word in zip(self.kinds, words))

    def store(self, struct: Struct, array: Expression, first: Expression, step: Expression) -> None:
        for scalar, word in zip(self.scalars(struct), self._words(array, first, step)):
            assign(word, ti.bit_cast(scalar, ti.i32))

    def _words(self, array: Expression, first: Expression, step: Expression) -> Iterator[Any]:
        first = variable(first)
        return (element(array, first + word * step) for word in range(len(self.places)))
