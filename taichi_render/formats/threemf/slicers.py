"""What slicers keep beside the standard: which volumes are printed, and in which filament."""

import json
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import zip_longest
from typing import Any

import numpy as np
from numpy.typing import NDArray

from taichi_render.errors import SceneError
from taichi_render.formats.mitsuba.elements import Element
from taichi_render.formats.surfaces import linear_colors
from taichi_render.formats.threemf.package import Node, Package, parse_color
from taichi_render.formats.threemf.properties import Group

_OBJECT_SETTINGS = ("Metadata/Slic3r_PE_model.config", "Metadata/model_settings.config")
_PRUSA_3 = "Metadata/PrusaSlicer3_project.json"
_PRINTED = ("ModelPart", "normal_part")
_NEGATIVE = ("NegativeVolume", "negative_part")
_CURA_MODIFIERS = ("infill_mesh", "cutting_mesh", "anti_overhang_mesh", "support_mesh")
# The shares of a painted triangle's pieces, by how many of its sides are split; the last is first.
_PIECES = {1: (0.5, 0.5), 2: (0.25, 0.25, 0.5), 3: (0.25, 0.25, 0.25, 0.25)}
_PAINT = re.compile(rb'<(?:\w+:)?triangle\s(?:[^<>]*?(?:paint_color|mmu_segmentation)="(\w*)")?')


@dataclass(frozen=True)
class Volume:
    """A part of an object: a component in Bambu Studio, a run of triangles in PrusaSlicer."""

    is_printed: bool = True
    filament: int = 0
    """From 1; 0 is that of the whole object."""
    name: str = ""


class Project:
    """A file that is no slicer's project has no settings, and no filaments."""

    def __init__(self, package: Package) -> None:
        self._package = package
        self._objects = {
            node.attributes.get("id"): node
            for member in filter(None, map(package.find, _OBJECT_SETTINGS))
            for node in package.tree(member).all("object")
        }
        self._add_prusa_3_settings()
        colors = [parse_color(text) for text in _filament_colors(package)]
        self.filaments = None
        if any(color is not None for color in colors):
            rows = np.array([np.full(4, 0.74) if color is None else color for color in colors])
            names = tuple(f"filament_{number + 1}" for number in range(len(rows)))
            self.filaments = Group(linear_colors(rows), names)

    def _add_prusa_3_settings(self) -> None:
        """Its JSON has objects and volumes, which are both objects of the model."""
        with _json(self._package, _PRUSA_3) as project:
            for whole in project.get("objects", ()):
                for entry in whole, *whole.get("volumes", ()):
                    own = entry.get("volume_settings") or entry.get("object_settings") or {}
                    key, kind = str(entry.get("id")), str(entry.get("type", _PRINTED[0]))
                    file = self._package.path / _PRUSA_3
                    extruder = {"key": "extruder", "value": str(own.get("extruder"))}
                    marks: list[Element] = [Node("metadata", extruder, file, 1)]
                    self._objects[key] = Node("object", {"subtype": kind}, file, 1, marks)
        member = self._package.find("Metadata/Slic3r_facets_annotation.json")
        if member and b"mmSegmentationFacets" in self._package.text(member):
            self._package.warnings.add(str(self._package.path), "its painting is left out")

    def whole(self, node: Node, is_in_root: bool) -> Volume:
        """An object of the model."""
        marks = node.all("metadatagroup", "metadata") + node.all("settings", "setting")
        is_modifier = any(
            (mark.attributes.get("name") or mark.attributes.get("key", "")).removeprefix("cura:")
            in _CURA_MODIFIERS
            and mark.text.lower() == "true"
            for mark in marks
        )
        if is_modifier or node.attributes.get("type") == "other":
            return self._left_out(node, "modifier")
        settings = self._objects.get(node.attributes.get("id")) if is_in_root else None
        return self._volume(settings) if settings else Volume()

    def components(self, node: Node) -> list[Volume]:
        """One for each component of an object of the root model. Several may share a mesh."""
        parts: dict[str | None, list[Node]] = {}
        for part in reversed(self._settings(node, "part")):
            parts.setdefault(part.attributes.get("id"), []).append(part)
        queues = [
            parts.get(c.attributes.get("objectid")) for c in node.all("components", "component")
        ]
        return [self._volume(queue.pop()) if queue else Volume() for queue in queues]

    def filaments_of(
        self, node: Node, numbers: NDArray[np.intp], default: int, is_in_root: bool
    ) -> NDArray[np.int64]:
        """For these triangles of a mesh: the filament, from 1, or 0 if it is not printed."""
        filaments = np.full(len(numbers), default or 1)
        for run in self._settings(node, "volume") if is_in_root else ():
            volume = self._volume(run)
            start, end = np.searchsorted(
                numbers, [run.integer("firstid"), run.integer("lastid") + 1]
            )
            filaments[start:end] = (volume.filament or default or 1) if volume.is_printed else 0
        [triangles] = node.all("mesh", "triangles")
        if b"paint_color" in triangles.entries or b"mmu_segmentation" in triangles.entries:
            codes = _PAINT.findall(triangles.entries)
            states = {code: self._painted(code, triangles) for code in set(codes)}
            painted = np.array([0, *map(states.get, codes)])[1:]
            if len(painted) > numbers.max(initial=-1):
                painted = painted[numbers]
                filaments = np.where((painted > 0) & (filaments > 0), painted, filaments)
        return filaments

    def _painted(self, code: bytes, place: Node) -> int:
        """The filament that covers most of a painted triangle.

        Read backwards, each hexadecimal digit is a triangle: its low two bits count the sides that
        are split, and its pieces follow. The high two of a leaf are its filament, or 3 to say that
        the next digits add to that.
        """
        if not re.fullmatch(rb"[0-9a-fA-F]*", code):
            raise place.error(f"a triangle's paint must be hexadecimal, not {code.decode()!r:.60}")
        digits, pending = [int(digit, 16) for digit in code.decode()], [1.0]
        areas: dict[int, float] = {}
        while digits and pending:
            (state, splits), area = divmod(digits.pop(), 4), pending.pop()
            if splits:
                pending += [area * share for share in _PIECES[splits]]
                continue
            is_continued = state == 3
            while is_continued and digits:
                state, is_continued = state + digits[-1], digits.pop() == 15
            areas[state] = areas.get(state, 0) + area
        if self.filaments is None and any(areas):
            cause = "its painting is left out, as the file does not give the filaments' colours"
            self._package.warnings.add(place.place, cause)
        elif len(areas) > 1:
            cause = "a triangle painted in several colours is shown in the one that covers most"
            self._package.warnings.add(place.place, cause)
        return max(areas, key=areas.__getitem__, default=0)

    def _settings(self, node: Node, tag: str) -> list[Node]:
        settings = self._objects.get(node.attributes.get("id"))
        return settings.all(tag) if settings else []

    def _volume(self, node: Node) -> Volume:
        values = {
            m.attributes.get("key"): m.attributes.get("value", "") for m in node.all("metadata")
        }
        old_kind = "modifier" if values.get("modifier") == "1" else _PRINTED[0]
        kind = node.attributes.get("subtype") or values.get("volume_type") or old_kind
        if kind not in _PRINTED:
            return self._left_out(node, kind)
        filament = re.fullmatch("[0-9]{1,4}", values.get("extruder", ""))
        return Volume(True, int(filament[0]) if filament else 0, values.get("name", ""))

    def _left_out(self, node: Node, kind: str) -> Volume:
        cause = "modifiers and other volumes that are not printed are left out"
        if kind in _NEGATIVE:
            cause = "negative volumes are left out, and cut no holes"
        self._package.warnings.add(node.place, cause)
        return Volume(is_printed=False)


@contextmanager
def _json(package: Package, name: str) -> Iterator[Any]:
    """A member's contents, or an empty table. A value of the wrong type is the file's fault."""
    member = package.find(name)
    text = package.text(member) if member else b"{}"
    try:
        yield json.loads(text)
    except (ValueError, LookupError, AttributeError, TypeError, RecursionError):
        raise SceneError(f"{package.path / name}: this is not a slicer's JSON") from None


def _filament_colors(package: Package) -> list[str]:
    """An extruder's colour in PrusaSlicer, where it has one, stands for that of its filament."""
    with _json(package, "Metadata/project_settings.config") as settings:  # Bambu Studio, Orca
        extruders, filaments = [], list(settings.get("filament_colour", ()))
    with _json(package, _PRUSA_3) as project:
        for printer in project.get("config_containers", ())[:1]:
            settings = printer.get("configuration", {})
            extruders = list(settings.get("project_settings", {}).get("extruder_colour", ()))
            filaments = list(settings.get("filament_settings", {}).get("filament_colour", ()))
    if member := package.find("Metadata/Slic3r_PE.config"):
        text = package.text(member).decode().replace('"', "")
        lists = dict(re.findall(r"(?m)^; (extruder|filament)_colour = (.*)", text))
        extruders, filaments = (lists.get(key, "").split(";") for key in ("extruder", "filament"))
    return [str(own or other) for own, other in zip_longest(extruders, filaments)]
