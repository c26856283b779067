"""What the readers of whole scenes, glTF and Mitsuba, have in common."""

from collections import Counter
from collections.abc import Sequence
from typing import Generic, TypeVar

import numpy as np

from taichi_render.errors import SceneError, warn
from taichi_render.scene.base import Table, suggest

# Takes (u, v, 1) between images whose v runs down and ours, whose v runs up.
FLIP_V = np.array([[1.0, 0, 0], [0, -1, 1], [0, 0, 1]])

T = TypeVar("T", bound=Table)


class Warnings:
    """Gives each cause one warning, at the first place that has it."""

    def __init__(self) -> None:
        self._causes: set[str] = set()

    def add(self, place: str, cause: str) -> None:
        if cause not in self._causes:
            self._causes.add(cause)
            warn(f"{place}: {cause}")


class Named(Generic[T]):
    """A scene's materials or textures, under the file's own names as far as those are unique."""

    def __init__(self) -> None:
        self.entries: dict[str, T] = {}
        self._uses: Counter[str] = Counter()

    def add(self, wanted: str, entry: T) -> str:
        """Keep `entry`, and return the name that it was given: `wanted`, `wanted_2`, ..."""
        name = wanted
        while name in self.entries:
            self._uses[wanted] += 1
            name = f"{wanted}_{self._uses[wanted] + 1}"
        self.entries[name] = entry
        return name


def choose_camera(wanted: str | int, names: Sequence[Sequence[str]], file: object) -> int:
    """The index of the camera that the user asked for, given the names that each goes by."""
    for index, aliases in enumerate(names):
        if str(wanted) in aliases and isinstance(wanted, str):
            return index
    if str(wanted) in map(str, range(len(names))):
        return int(wanted)
    if not names:
        raise SceneError(f"{file}: camera '{wanted}' was asked for, but the file has no camera")
    known = [name for aliases in names for name in aliases] + list(map(str, range(len(names))))
    hint = suggest(str(wanted), known)
    raise SceneError(f"{file}: there is no camera '{wanted}'; {hint}")
