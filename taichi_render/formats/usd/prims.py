"""A prim's values at one moment, checked, with its place for messages."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pxr import Sdf, UsdGeom

from taichi_render.errors import SceneError
from taichi_render.formats.importing import Warnings
from taichi_render.formats.usd import watchdog
from taichi_render.formats.usd.diagnostics import library_errors
from taichi_render.formats.usd.layers import Layers
from taichi_render.limits import MAX_COORDINATE


@dataclass(frozen=True)
class Context:
    layers: Layers
    warnings: Warnings
    metres: float
    """In one of the stage's units."""
    times: tuple[float, ...]
    """The time code at which the shutter opens; and that at which it closes, for a blur."""


@dataclass(frozen=True, eq=False)
class Primvar:
    rows: NDArray[Any]
    indices: NDArray[Any] | None
    interpolation: str

    def flattened(self) -> NDArray[Any]:
        return self.rows if self.indices is None else self.rows[self.indices]


class Prim:
    def __init__(self, usd: Any, context: Context) -> None:
        self.usd, self.context = usd, context
        self.path, self.kind = str(usd.GetPath()), str(usd.GetTypeName())
        self.place, self.time = f"{context.layers.path}: {self.path}", context.times[0]

    def error(self, cause: str) -> SceneError:
        return SceneError(f"{self.place}: {cause}")

    def warn(self, cause: str) -> None:
        self.context.warnings.add(self.place, cause)

    @contextmanager
    def being_read(self) -> Iterator[None]:
        watchdog.allow(self.context.layers.size + watchdog.OWN_WORK)
        with library_errors(self.place):
            yield

    def other(self, usd: Any) -> "Prim":
        return Prim(usd, self.context)

    def value(self, name: str, time: float | None = None) -> Any:
        attribute = self.usd.GetAttribute(name)
        return attribute.Get(self.time if time is None else time) if attribute else None

    def has(self, name: str) -> bool:
        """Whether the file gives it a value. The schema may have one besides."""
        attribute = self.usd.GetAttribute(name)
        return bool(attribute and attribute.HasAuthoredValue())

    def text(self, name: str) -> str:
        return str(self.value(name) or "")

    def number(self, name: str, default: float = 0.0) -> float:
        return self.numbers(name, (default,))[0]

    def numbers(self, name: str, default: tuple[float, ...]) -> tuple[float, ...]:
        """As many as `default` has. A single one is repeated."""
        rows = self.checked(name, self.value(name)).ravel()
        if len(rows) == 0:
            return default
        if 1 < len(rows) < len(default):
            raise self.error(f"'{name}' must have {len(default)} numbers")
        return tuple(np.resize(rows, len(default)).astype(float).tolist())

    def checked(self, name: str, value: Any, width: int | None = None) -> NDArray[Any]:
        """A value as finite numbers, in rows of `width` if that is given."""
        array = np.array(() if value is None else value)
        if array.size == 0:
            return np.zeros((0, width or 1))
        if array.dtype.kind not in "biuf" or (width and array.shape[1:] != (width,)):
            raise self.error(f"'{name}' has the wrong type")
        if not -MAX_COORDINATE <= float(array.min()) <= float(array.max()) <= MAX_COORDINATE:
            raise self.error(f"'{name}' is not finite, or goes beyond ±{MAX_COORDINATE:g}")
        return array.astype(np.float32) if array.dtype == np.float16 else array

    def integers(self, name: str, below: int | None = None) -> NDArray[np.int64]:
        """Counts, or indices of `below` things."""
        array = self.checked(name, self.value(name))
        if array.size and (array.dtype.kind == "f" or array.ndim != 1):
            raise self.error(f"'{name}' must be an array of whole numbers")
        if array.size and (array.min() < 0 or (below is not None and array.max() >= below)):
            wrong = array.min() if array.min() < 0 else array.max()
            raise self.error(f"'{name}' holds {wrong}, which is out of range")
        return array.astype(np.int64).ravel()

    def primvar(self, name: str) -> Primvar | None:
        """Its own, not one that it inherits. None if it has no numbers."""
        attribute = self.usd.GetAttribute(name)
        if not attribute or (value := attribute.Get(self.time)) is None:
            return None
        rows = np.array(value)
        if rows.size == 0 or rows.dtype.kind not in "biuf":
            return None
        rows = rows.reshape(len(rows) if rows.ndim and attribute.GetTypeName().isArray else 1, -1)
        rows = rows.astype(np.float32, copy=False)
        if not (is_finite := np.abs(rows) <= MAX_COORDINATE).all():
            self.warn(f"values of '{name}' that are not finite are replaced by 0")
            rows = np.where(is_finite, rows, 0)
        indices = self.checked(name, self.value(f"{name}:indices")).astype(np.int64).ravel()
        if not 0 <= indices.min(initial=0) <= indices.max(initial=0) < len(rows):
            self.warn(f"'{name}' has indices that are out of range, and is left out")
            return None
        usual = UsdGeom.Tokens.constant if name.startswith("primvars:") else UsdGeom.Tokens.vertex
        interpolation = attribute.GetMetadata("interpolation") or usual
        return Primvar(rows, indices if len(indices) else None, interpolation)

    def asset(self, name: str) -> tuple[str, Path] | None:
        """A file's name as written, and the layer that has it."""
        value = self.value(name)
        reference = value.path if isinstance(value, Sdf.AssetPath) else value
        if not reference or not isinstance(reference, str):
            return None
        if isinstance(value, Sdf.AssetPath) and value.evaluatedPath:
            reference = value.evaluatedPath
        specs = self.usd.GetAttribute(name).GetPropertyStack(self.time)
        owners = [s.layer for s in specs if s.HasDefaultValue() or s.HasInfo("timeSamples")]
        return reference, Path((owners or [self.usd.GetStage().GetRootLayer()])[0].identifier)
