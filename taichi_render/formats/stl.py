"""STL, as text or binary.

Facet normals are not read: they repeat the winding where they are right, and are often zero.
"""

import re
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from taichi_render.errors import SceneError, warn
from taichi_render.formats.options import ReadOptions
from taichi_render.formats.polygons import Integers
from taichi_render.formats.surfaces import Indexed, cut_polygons, linear_colors
from taichi_render.formats.text import as_utf8, read_bytes
from taichi_render.formats.words import Source, Words, key
from taichi_render.limits import MAX_COORDINATE
from taichi_render.rows import compact_positions
from taichi_render.scene import Mesh, Scene
from taichi_render.scene.provenance import FileFacts

_COMMENT_BYTES = 80
_HEADER_BYTES = _COMMENT_BYTES + 4
_FACET = np.dtype([("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("attribute", "<u2")])
_WORDS_IN_A_FACET = 21
_DEFAULT_GREY = 188 / 255  # in sRGB; it is the 0.5 of an object with no material


def read_stl(path: Path, options: ReadOptions) -> Scene:
    """All the solids as one mesh."""
    name, data = str(path), read_bytes(path)
    corners: NDArray[Any]
    colors = None
    if _is_text(data):
        corners, counts = _read_text(Source(name, as_utf8(data, name)))
    else:
        facets = _read_facets(name, data)
        corners, counts = _corners(name, facets), np.full(len(facets), 3)
        colors = _colors(data[:_COMMENT_BYTES], facets["attribute"])
    vertices = compact_positions(corners)
    triangles = cut_polygons(name, Indexed(vertices, np.arange(len(vertices))), counts)
    mesh = Mesh(
        vertices=vertices,
        faces=triangles.corners.astype(np.int32),
        polygon_ids=triangles.polygon_ids if counts.max() > 3 else None,
        colors=colors,
    )
    scene = Scene(objects=[mesh])
    scene._file = FileFacts(up="z")
    return scene


def _declared_count(data: bytes) -> int:
    return int.from_bytes(data[_COMMENT_BYTES:_HEADER_BYTES], "little")


def _is_text(data: bytes) -> bool:
    """A binary header may start with "solid" too, so its length and what follows decide."""
    if len(data) == _HEADER_BYTES + _declared_count(data) * _FACET.itemsize:
        return False
    start = data[:4096].replace(b"\0", b"")  # which makes UTF-16 and UTF-32 legible
    if re.search(rb"(?i)facet\s+normal|outer\s+loop|endsolid", start):
        return True
    return b"solid" in start[:16].lower() and b"\0" not in data[:4096]


def _read_facets(name: str, data: bytes) -> NDArray[Any]:
    if len(data) < _HEADER_BYTES:
        raise SceneError(f"{name}: the file is empty, cut short or not STL")
    count = _declared_count(data)
    room, spare = divmod(len(data) - _HEADER_BYTES, _FACET.itemsize)
    if count > room:
        raise SceneError(
            f"{name}: the header declares {count:,} triangles, but the file has room for "
            f"{room:,}; it is cut short or not STL"
        )
    if count == 0 and room and not spare:  # from a program that streams, and never goes back
        warn(f"{name}: the header declares no triangles; the {room:,} that follow it are read")
        count = room
    elif count and data[_HEADER_BYTES + count * _FACET.itemsize :].strip(b"\0\r\n \x1a"):
        warn(f"{name}: the data goes on past the {count:,} triangles declared, and is left out")
    return np.frombuffer(data, _FACET, count, _HEADER_BYTES)


def _corners(name: str, facets: NDArray[Any]) -> NDArray[np.float32]:
    corners: NDArray[np.float32] = facets["corners"].astype(np.float32).reshape(-1, 3)
    usable = np.abs(corners) <= MAX_COORDINATE
    if not usable.all():
        cause = f"has a corner that is not a finite number within ±{MAX_COORDINATE:g}"
        raise SceneError(f"{name}: triangle {usable.argmin() // 9} {cause}")
    return corners


def _colors(comment: bytes, attributes: NDArray[np.uint16]) -> NDArray[np.float32] | None:
    """Each corner's colour, from either of two conventions for a facet's spare 16 bits."""
    top_bit, fields = attributes >= 0x8000, attributes & 0x7FFF
    if magics := re.search(rb"(?s)COLOR=(...)", comment):
        # Materialise Magics: red is lowest, and the top bit asks for the header's colour.
        default, shifts = np.frombuffer(magics[1], dtype=np.uint8) / 255, (0, 5, 10)
        own = ~top_bit & attributes.any()
    else:
        # VisCAM and SolidView: blue is lowest, and the top bit says that there is a colour.
        default, shifts, own = np.full(3, _DEFAULT_GREY), (10, 5, 0), top_bit
        if not fields[own].any():
            return None
    palette = linear_colors(np.vstack([(np.arange(0x8000)[:, None] >> shifts & 31) / 31, default]))
    return palette[np.where(own, fields, 0x8000)].repeat(3, axis=0)


def _read_text(source: Source) -> tuple[NDArray[np.float64], Integers]:
    """The corners, and how many each facet has."""
    corners, keywords, offsets = [], [], []
    for words in source.blocks():
        keys = words.keys(np.arange(len(words)))
        keys[_in_names(words, keys)] = 0
        is_vertex = keys == key("vertex")
        corners.append(_read_vertices(words, keys, np.flatnonzero(is_vertex)))
        marks = np.flatnonzero(is_vertex | (keys == key("loop")) | (keys == key("endloop")))
        keywords.append(keys[marks])
        offsets.append(words.offsets(marks))
    counts = _count_corners(source, np.concatenate(keywords), np.concatenate(offsets))
    return np.concatenate(corners), counts


def _in_names(words: Words, keys: NDArray[np.uint64]) -> NDArray[np.bool_]:
    """Which words are on a line such as "solid vertex test", unless whole facets follow on it."""
    heads = keys[words.line_heads]
    is_title = (heads == key("solid")) | (heads == key("endsolid"))
    return np.repeat(is_title & (words.line_lengths <= _WORDS_IN_A_FACET), words.line_lengths)


def _read_vertices(words: Words, keys: NDArray[np.uint64], heads: Integers) -> NDArray[np.float64]:
    following = np.append(keys, np.zeros(4, dtype=np.uint64))[heads + 4]
    # The last vertex in a block is followed by a word of the next.
    complete = (following == key("vertex")) | (following == key("endloop"))
    complete |= heads + 4 == len(words)
    if not complete.all():
        cause = "expected three numbers after 'vertex', then another 'vertex' or 'endloop'"
        raise words.error(heads[complete.argmin()], cause)
    return words.coordinates((heads[:, None] + (1, 2, 3)).ravel()).reshape(-1, 3)


def _count_corners(source: Source, keywords: NDArray[np.uint64], offsets: Integers) -> Integers:
    opens, closes = keywords == key("loop"), keywords == key("endloop")
    misplaced = np.cumsum(opens) - np.cumsum(closes) != ~closes
    if misplaced.any():
        cause = "a facet's vertices must stand between one 'outer loop' and one 'endloop'"
        raise source.error(offsets[misplaced.argmax()], cause)
    if len(keywords):
        _check_ending(source, offsets[-1])
    counts = np.flatnonzero(closes) - np.flatnonzero(opens) - 1
    if (counts < 3).any():
        facet = counts.argmin()
        cause = f"a facet needs three vertices, but this has {counts[facet]}"
        raise source.error(offsets[opens][facet], cause)
    return counts


def _check_ending(source: Source, last_mark: int) -> None:
    ending = source.text[last_mark:].lower()
    if ending.split() == [b"endloop", b"endfacet"]:
        warn(f"{source.name}: there is no 'endsolid' at the end; the file may be cut short")
    elif not (ending.startswith(b"endloop") and re.search(rb"end\s*solid", ending)):
        raise source.error(len(source.text.rstrip()), "the file ends in the middle of a facet")
