"""Small groups of variables that kernels pass around.

They behave as `ti.dataclass` does, which copies every field three times to make one and takes most
of a kernel's compile time in doing so. Pass one to a `ti.func` as a `Ref`.
"""

import inspect
from typing import Any, ClassVar, Self

import taichi as ti

from taichi_render.kernels.lang.compiler import (
    CopiedOnAssignment,
    Expression,
    assign,
    filled,
    variable,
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

    def _assign(self, other: Self) -> None:
        """Taichi calls this for `=`."""
        for name in self.fields:
            assign(getattr(self, name), getattr(other, name))
