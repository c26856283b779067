"""A PLY file's header: which elements follow, and the properties of each."""

import re
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from taichi_render.errors import SceneError
from taichi_render.formats.text import as_utf8

MAGIC = re.compile(rb"(?:\xef\xbb\xbf)?\s*ply[ \t]*(\r\n|\r|\n)", re.IGNORECASE)

_END = re.compile(rb"[\r\n][ \t]*end_header[ \t]*(?:\r\n|\r|\n|\Z)", re.IGNORECASE)
_BYTE_ORDERS = {"ascii": "=", "binary_little_endian": "<", "binary_big_endian": ">"}
_TYPES = {
    name: code
    for code, names in {
        "i1": "char int8",
        "u1": "uchar uint8",
        "i2": "short int16",
        "u2": "ushort uint16",
        "i4": "int int32",
        "u4": "uint uint32",
        "i8": "int64",
        "u8": "uint64",
        "f2": "half float16",
        "f4": "float float32",
        "f8": "double float64",
    }.items()
    for name in names.split()
}


@dataclass(frozen=True)
class Property:
    name: str
    dtype: np.dtype[Any]
    count_dtype: np.dtype[Any] | None = None
    """The type of a list's length; None for a single value."""


@dataclass(frozen=True)
class Element:
    name: str
    count: int
    place: str
    properties: list[Property] = field(default_factory=list)


@dataclass
class Header:
    size: int
    """In bytes."""
    format: str = ""
    elements: list[Element] = field(default_factory=list)
    textures: list[tuple[str, str]] = field(default_factory=list)
    """The place and the file name of each `comment TextureFile`."""


def read_header(name: str, data: bytes) -> Header:
    magic = MAGIC.match(data)
    if not magic:
        raise SceneError(f"{name}: this is not a PLY file, whose first line is 'ply'")
    end = _END.search(data)
    if not end:
        raise SceneError(f"{name}: the header has no 'end_header'; the file is cut short")
    # Where lines end in a lone CR, a line feed after the last is already binary data.
    header = Header(end.end() - (magic[1] == b"\r" and end[0].endswith(b"\r\n")))
    text = as_utf8(data[: end.start()].removeprefix(b"\xef\xbb\xbf"), name).decode()
    for number, line in enumerate(text.split("\n"), start=1):
        _read_line(header, f"{name}, line {number}", line.strip())
    if not header.format:
        raise SceneError(f"{name}: the header has no 'format' line")
    return header


def _read_line(header: Header, place: str, line: str) -> None:
    match line.lower().split():
        case ["format", form, *_] if form in _BYTE_ORDERS:
            header.format = form
        case ["format", *_]:
            raise SceneError(f"{place}: the format must be one of {', '.join(_BYTE_ORDERS)}")
        case ["comment", "texturefile", _, *_]:
            header.textures.append((place, line.split(maxsplit=2)[2].strip('"')))
        case ["element", name, count] if re.fullmatch("[0-9]{1,30}", count):
            if any(element.name == name and element.count for element in header.elements):
                raise SceneError(f"{place}: the element {name[:40]!r} is declared twice")
            header.elements.append(Element(name, int(count), place))
        case ["element", *_]:
            raise SceneError(f"{place}: expected 'element NAME COUNT', not {line[:60]!r}")
        case ["property", *_] if not (header.elements and header.format):
            raise SceneError(f"{place}: a property must follow the format and an element")
        case ["property", "list", count_type, item_type, name]:
            types = (_dtype(header, place, word) for word in (item_type, count_type))
            header.elements[-1].properties.append(Property(name, *types))
        case ["property", item_type, name] if item_type != "list":
            header.elements[-1].properties.append(Property(name, _dtype(header, place, item_type)))
        case ["property", *_]:
            forms = "'property TYPE NAME' or 'property list TYPE TYPE NAME'"
            raise SceneError(f"{place}: expected {forms}, not {line[:60]!r}")
        # Any other line is a comment: some exporters leave the keyword out.


def _dtype(header: Header, place: str, word: str) -> np.dtype[Any]:
    if word not in _TYPES:
        raise SceneError(f"{place}: unknown type {word[:40]!r}")
    return np.dtype(_BYTE_ORDERS[header.format] + _TYPES[word])
