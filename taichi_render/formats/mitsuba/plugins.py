"""A plugin: one of the scene's shapes, materials, textures, ... with its typed properties."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from taichi_render.errors import SceneError
from taichi_render.formats.assets import find_asset
from taichi_render.formats.importing import Warnings
from taichi_render.formats.mitsuba.elements import Element
from taichi_render.formats.mitsuba.values import Vector
from taichi_render.scene.base import suggest
from taichi_render.scene.transforms import Matrix4

T = TypeVar("T")


@dataclass
class Source:
    """What the plugins of one XML file share."""

    legacy: bool
    """Written for Mitsuba 0.x, some of whose defaults differ."""
    folders: list[Path]
    """Where files are looked for, in order."""
    warnings: Warnings

    def find(self, name: str) -> Path | None:
        return next(filter(None, (find_asset(name, folder) for folder in self.folders)), None)


@dataclass(eq=False)
class Plugin:
    """Remembers which properties were read, so that none is left out in silence."""

    kind: str
    """The element's tag: shape, bsdf, emitter, ..."""
    type: str
    element: Element = field(repr=False)
    source: Source = field(repr=False)
    properties: dict[str, Any] = field(default_factory=dict, repr=False)
    """Values and nested plugins in file order. One with no name is kept under '#' and a number."""
    _read: set[str] = field(default_factory=set, repr=False)
    _used: bool = False

    @property
    def id(self) -> str | None:
        return self.element.attributes.get("id")

    @property
    def place(self) -> str:
        return self.element.place

    def __str__(self) -> str:
        return f"{self.kind} '{self.type}'" if self.type else self.kind

    def __contains__(self, name: str) -> bool:
        return name in self.properties

    def error(self, cause: str) -> SceneError:
        return self.element.error(f"{self}: {cause}")

    def warn(self, cause: str) -> None:
        self.source.warnings.add(self.place, f"{self}: {cause}")

    def take(self, name: str, default: Any = None) -> Any:
        self.skip(name)
        return self.properties.get(name, default)

    def skip(self, *names: str) -> None:
        """Pass over properties that change nothing in the picture."""
        self._read.update(names)
        self._used = True

    def replace(self, cause: str) -> None:
        """Warn once for the whole plugin, in place of once for each property not yet read."""
        self.warn(cause)
        self.skip(*self.properties)

    def skip_if_default(self, **defaults: object) -> None:
        """Pass over properties that we lack, where they have the value that we assume."""
        plain = {k: v for k, v in self.properties.items() if isinstance(v, int | float | str)}
        self.skip(*(name for name, default in defaults.items() if plain.get(name) == default))

    def _typed(self, name: str, default: T | None, kinds: tuple[Any, ...], tag: str) -> T:
        value: T | None = self.take(name, default)
        if value is None:
            raise self.error(f"the property '{name}' is required")
        if type(value) not in kinds:
            raise self.error(f"'{name}' must be given as <{tag}>")
        return value

    def number(self, name: str, default: float | None = None) -> float:
        return float(self._typed(name, default, (int, float), "float"))

    def positive(self, name: str, default: float | None = None) -> float:
        value = self.number(name, default)
        if value <= 0:
            raise self.error(f"'{name}' must be greater than 0, not {value:g}")
        return value

    def integer(self, name: str, default: int) -> int:
        return self._typed(name, default, (int,), "integer")

    def flag(self, name: str, default: bool = False) -> bool:
        return self._typed(name, default, (bool,), "boolean")

    def text(self, name: str, default: str | None = None) -> str:
        return self._typed(name, default, (str,), "string")

    def choice(self, name: str, default: str, meanings: dict[str, T]) -> T:
        word = self.text(name, default).lower()
        if word not in meanings:
            raise self.error(f"unknown {name} '{word}'; {suggest(word, list(meanings))}")
        return meanings[word]

    def _array(self, name: str, default: Vector, tag: str) -> Vector:
        value = self._typed(name, default, (np.ndarray,), tag)
        if value.shape != default.shape:
            raise self.error(f"'{name}' must be given as <{tag}>")
        return value

    def vector(self, name: str, default: object = (0, 0, 0)) -> Vector:
        return self._array(name, np.array(default, dtype=float), "point")

    def transform(self, name: str = "to_world") -> Matrix4:
        return self._array(name, np.eye(4), "transform")

    def file(self) -> Path:
        """The file that the plugin cannot do without."""
        name = self.text("filename")
        if path := self.source.find(name):
            return path
        raise self.error(f"the file '{name}' was not found")

    def nested(self) -> Iterator[tuple[str, "Plugin"]]:
        return ((name, v) for name, v in self.properties.items() if isinstance(v, Plugin))

    def children(self, kind: str) -> list["Plugin"]:
        """The nested plugins of one kind, whatever their names."""
        return [self.take(name) for name, child in self.nested() if child.kind == kind]

    def child(self, kind: str) -> "Plugin | None":
        found = self.children(kind)
        if len(found) > 1:
            raise self.error(f"it takes one <{kind}>, not {len(found)}")
        return found[0] if found else None

    def report_unread(self) -> None:
        """Warn of what the translation did not look at, unless it never used this plugin."""
        if self._used:
            for name, value in self.properties.items():
                if name not in self._read:
                    what = f"its {value}" if name.startswith("#") else f"the property '{name}'"
                    self.warn(f"{what} is not supported, and is ignored")
