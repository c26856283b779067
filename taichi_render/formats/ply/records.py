"""Cutting the body of a PLY file into the records of its elements."""

from array import array
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from taichi_render.errors import SceneError, warn
from taichi_render.formats.archives import gunzip
from taichi_render.formats.ply.body import BinaryBody, Body, TextBody
from taichi_render.formats.ply.header import MAGIC, Element, Header, Property, read_header
from taichi_render.formats.polygons import Integers, run_indices
from taichi_render.formats.text import as_utf8, read_bytes


@dataclass(frozen=True)
class Records:
    """The records of one element. A property is read only when it is asked for."""

    element: Element
    body: Body
    starts: Integers
    """The first cell of each record, and the one after the last."""

    def __len__(self) -> int:
        return self.element.count

    def find(self, *names: str, is_list: bool = False) -> Property | None:
        """The first of these properties that the element has."""
        known = {
            p.name: p for p in self.element.properties if (p.count_dtype is not None) == is_list
        }
        return next((known[name] for name in names if name in known), None)

    def error(self, record: int | np.integer[Any], cause: str) -> SceneError:
        place = self.body.place(int(self.starts[record]))
        return SceneError(f"{place}: {self.element.name} {record} {cause}")

    def column(self, wanted: Property) -> NDArray[Any]:
        return self.body.values(wanted.dtype)[self._cells_of(wanted)]

    def lists(self, wanted: Property) -> tuple[NDArray[np.int64], NDArray[Any]]:
        """The length of each record's list, and all their items end to end."""
        counts, firsts = self._list_at(wanted, self._cells_of(wanted))
        size = self.body.cells(wanted.dtype)
        steps = run_indices(np.zeros_like(counts), counts)
        return counts, self.body.values(wanted.dtype)[np.repeat(firsts, counts) + steps * size]

    def _list_at(self, item: Property, cells: Integers) -> tuple[NDArray[np.int64], Integers]:
        assert item.count_dtype is not None
        counts = self.body.values(item.count_dtype)[cells].astype(np.int64)
        return counts, cells + self.body.cells(item.count_dtype)

    def _cells_of(self, wanted: Property) -> Integers:
        cells, fixed = self.starts[:-1], 0
        for item in self.element.properties:
            if item is wanted:
                break
            if item.count_dtype is None:
                fixed += self.body.cells(item.dtype)
            else:
                counts, firsts = self._list_at(item, cells + fixed)
                cells, fixed = firsts + counts * self.body.cells(item.dtype), 0
        return cells + fixed


class _List(NamedTuple):
    """Where a list property lies in a record, in cells."""

    gap: int
    """From the end of the last list, or the start of the record."""
    lengths: NDArray[Any]
    """The list's length, if it started at each cell."""
    count_size: int
    item_size: int


def read_records(path: Path) -> tuple[Header, dict[str, Records]]:
    """The header, and each element that has any records, by name."""
    name, data = str(path), gunzip(read_bytes(path), str(path))
    if not MAGIC.match(data) or read_header(name, data).format == "ascii":
        data = as_utf8(data, name)
    header = read_header(name, data)
    body = (TextBody if header.format == "ascii" else BinaryBody)(name, data, header.size)
    elements = [element for element in header.elements if element.count and element.properties]
    total = sum(element.count for element in elements)
    records, cell, done = {}, 0, 0
    for element in elements:
        starts = _find_starts(element, body, cell)
        body.check_records(starts, done, total)
        records[element.name] = Records(element, body, starts)
        cell, done = int(starts[-1]), done + element.count
    if not body.is_padding(cell):
        warn(f"{body.place(cell)}: the data goes on past what the header declares, and is left out")
    return header, records


def _find_starts(element: Element, body: Body, start: int) -> Integers:
    lists, fixed = [], 0
    for item in element.properties:
        if item.count_dtype is None:
            fixed += body.cells(item.dtype)
        else:
            sizes = body.cells(item.count_dtype), body.cells(item.dtype)
            lists.append(_List(fixed, body.values(item.count_dtype), *sizes))
            fixed = 0
    least = fixed + sum(each.gap + each.count_size for each in lists)
    if start + least * element.count > len(body):
        raise SceneError(
            f"{element.place}: the file is too short for {element.count:,} of '{element.name}'; "
            "it is cut short, or its header is wrong"
        )

    # Nearly always every record is laid out as the first is, which can be checked in bulk.
    stride = int(_walk(element, body, start, lists, fixed, 1)[1]) - start
    end = start + stride * element.count
    uniform, cell = end <= len(body), start
    for gap, lengths, count_size, item_size in lists:
        cell += gap
        uniform = uniform and (lengths[cell:end:stride] == lengths[cell]).all()
        cell += count_size + int(lengths[cell]) * item_size
    if uniform:
        return np.arange(start, end + 1, stride)
    return _walk(element, body, start, lists, fixed, element.count)


def _walk(
    element: Element,
    body: Body,
    cell: int,
    lists: list[_List],
    tail: int,
    count: int,
) -> Integers:
    """Where records of mixed sizes start. Each depends on the last, so this one step is a loop."""
    starts, end = array("q", [cell]), len(body)
    steps = [(each.gap, each.lengths.item, each.count_size, each.item_size) for each in lists]
    for record in range(count):
        for gap, length_at, count_size, item_size in steps:
            cell += gap + count_size
            length = length_at(cell - count_size) if cell <= end else 0
            if length < 0 or length % 1 != 0:
                cause = f"{element.name} {record} has a list of {length:g} items"
                raise SceneError(f"{body.place(starts[-1])}: {cause}")
            cell += int(length) * item_size
        cell += tail
        if cell > end:
            cause = f"the file ends in {element.name} {record} of {element.count:,}"
            raise SceneError(f"{body.place(starts[-1])}: {cause}; it is cut short or corrupt")
        starts.append(cell)
    return np.frombuffer(starts, dtype=np.int64)
