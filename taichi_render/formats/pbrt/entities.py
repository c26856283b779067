"""An entity: one of the scene's shapes, materials, textures, ... with its parameters."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from taichi_render.errors import SceneError
from taichi_render.formats.assets import find_asset
from taichi_render.formats.importing import Warnings
from taichi_render.formats.pbrt.statements import Parameter
from taichi_render.formats.spectra import Vector
from taichi_render.formats.words import why_not_a_number
from taichi_render.limits import MAX_COORDINATE
from taichi_render.scene.base import suggest
from taichi_render.scene.transforms import Matrix4
from taichi_render.scene.values import floats

T = TypeVar("T")
Name = tuple[str, str]
"""What is named (a material, a medium, a float or a spectrum texture), and its name."""


@dataclass
class Context:
    """What the entities of one scene share."""

    folder: Path
    """That of the main file. Paths start there, even those of an included file."""
    is_v3: bool = False
    warnings: Warnings = field(default_factory=Warnings)
    definitions: dict[Name, "Entity"] = field(default_factory=dict)


@dataclass(eq=False, slots=True)
class Entity:
    """Remembers which parameters were read, so that none is left out in silence."""

    directive: str
    type: str
    place: str
    context: Context
    parameters: dict[str, Parameter] = field(default_factory=dict)
    to_world: Matrix4 = field(default_factory=lambda: np.eye(4))
    color_space: str = "srgb"
    name: str = ""
    known: dict[Name, "Entity"] = field(default_factory=dict)
    """What the names in its parameters meant where it stands. Version 3 may define them again."""
    read: set[str] = field(default_factory=set)
    optional: frozenset[str] = frozenset()
    """Parameters that need not be read, such as those that it has from an Attribute statement."""

    @property
    def is_v3(self) -> bool:
        return self.context.is_v3

    def __contains__(self, name: str) -> bool:
        return name in self.parameters

    def error(self, cause: str) -> SceneError:
        return SceneError(f"{self.place}: {self.directive} '{self.type}': {cause}")

    def warn(self, cause: str) -> None:
        self.context.warnings.add(self.place, f"{self.directive} '{self.type}': {cause}")

    def replace(self, cause: str) -> None:
        """Warn once for the whole entity, in place of once for each parameter not yet read."""
        self.warn(cause)
        self.skip(*self.parameters)

    def skip(self, *names: str) -> None:
        """Pass over parameters that change nothing in the picture."""
        self.read.update(names)

    def skip_if_default(self, **defaults: float | str) -> None:
        """Pass over parameters that we lack, where they have the value that we assume."""
        for name, default in defaults.items():
            if name in self and all(value == default for value in self.parameters[name].values):
                self.skip(name)

    def report_unread(self) -> None:
        """Warn of what the translation did not look at, unless it never used this entity."""
        for name in self.parameters if self.read else ():
            if name not in self.read and name not in self.optional:
                self.warn(f"the parameter '{name}' is not supported, and is ignored")

    def either(self, *names: str) -> str:
        """The first that it has of a parameter's names."""
        self.skip(*names)
        return next((name for name in names if name in self), names[0])

    def take(self, name: str) -> Parameter | None:
        self.read.add(name)
        return self.parameters.get(name)

    def numbers(
        self, name: str, count: int | None = None, most: float = MAX_COORDINATE
    ) -> NDArray[Any] | None:
        if (found := self.take(name)) is None:
            return None
        values = found.values
        if isinstance(values, list):
            self.warn(f"'{name}' is ignored, since it is a {found.type} and not a number")
            return None
        if count is not None and len(values) != count:
            raise self.error(f"'{name}' needs {count:,} number(s), not {len(values):,}")
        if found.peak > most:
            raise self.error(f"'{name}': {why_not_a_number(f'{found.peak:g}')}")
        return values

    def rows(self, name: str, width: int) -> NDArray[Any]:
        values = self.numbers(name)
        if values is None or not len(values):
            raise self.error(f"the parameter '{name}' is required")
        if len(values) % width:
            raise self.error(f"'{name}' has {len(values):,} numbers; they must come in {width}s")
        return values.reshape(-1, width)

    def number(self, name: str, default: float, most: float = MAX_COORDINATE) -> float:
        values = self.numbers(name, 1, most)
        return float(default if values is None else values[0])

    def positive(self, name: str, default: float) -> float:
        if (value := self.number(name, default)) < 1 / MAX_COORDINATE:
            raise self.error(f"'{name}' must be greater than 0, not {value:g}")
        return value

    def integer(self, name: str, default: int, least: int = 0) -> int:
        value = self.number(name, default)
        if value % 1 or value < least:
            raise self.error(f"'{name}' must be a whole number from {least} up, not {value:g}")
        return int(value)

    def vector(self, name: str, *default: float) -> Vector:
        values = self.numbers(name, len(default))
        return floats(default if values is None else values)

    def texts(self, name: str) -> list[str]:
        found = self.take(name)
        if found and not isinstance(found.values, list):
            self.warn(f"'{name}' is ignored, since it is a number and not a string")
        return found.values if found and isinstance(found.values, list) else []

    def text(self, name: str, default: str = "") -> str:
        texts = self.texts(name) or [default]
        if len(texts) > 1:
            raise self.error(f"'{name}' needs one value, not {len(texts)}")
        return texts[0]

    def choice(self, name: str, default: str, meanings: dict[str, T]) -> T:
        word = self.text(name, default).lower()
        if word not in meanings:
            raise self.error(f"unknown {name} '{word:.40}'; {suggest(word[:40], list(meanings))}")
        return meanings[word]

    def flag(self, name: str, default: bool = False) -> bool:
        return self.choice(name, str(default), {"true": True, "false": False})

    def find(self, file: str) -> Path | None:
        return find_asset(file, self.context.folder)

    def file(self, name: str) -> Path:
        """A file that the entity cannot do without."""
        if path := self.find(self.text(name)):
            return path
        raise self.error(f"the file '{self.text(name)}' was not found")

    def look_up(self, kind: str, name: str) -> "Entity | None":
        """Version 4 lets a name be used before it is defined."""
        return self.known.get((kind, name)) or self.context.definitions.get((kind, name))
