"""The corners of OBJ faces: v, v/vt, v//vn and v/vt/vn, in any mixture."""

import re
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from taichi_render.formats.polygons import Integers
from taichi_render.formats.words import Words, parse_numbers

MISSING = -1

_CORNER = re.compile(r"[-+]?[0-9]+(/([-+]?[0-9]+)?){0,2}")
_LARGEST_INDEX = np.iinfo(np.int32).max


def read_corners(
    words: Words, corners: Integers, counts: Integers, defined_before: Sequence[Integers]
) -> NDArray[np.int32]:
    """(3, corners): each one's position, UV and normal, counted from 0, or `MISSING`.

    A negative index counts back from `defined_before`: how many of each kind precede each face.
    """
    written = _split(words.join(corners), len(corners))
    if written is None:
        word = next(word for word in corners if not _CORNER.fullmatch(words[word]))
        cause = f"a corner is v, v/vt, v//vn or v/vt/vn in whole numbers, not {words[word][:40]!r}"
        raise words.error(word, cause)
    indices = written - 1  # so 0, which some exporters write for "none", becomes MISSING
    relative = written < 0
    if relative.any():
        indices = np.where(relative, written + np.repeat(defined_before, counts, axis=1), indices)
    for wrong, cause in (
        (written[0] == 0, "has the index 0, but vertices count from 1"),
        ((relative & (indices < 0)).any(axis=0), "counts back past the start of the file"),
        ((indices >= _LARGEST_INDEX).any(axis=0), "has an index beyond the end of the file"),
    ):
        if wrong.any():
            word = corners[wrong.argmax()]
            raise words.error(word, f"the corner {words[word][:40]!r} {cause}")
    return indices.astype(np.int32)


def _split(text: bytes, count: int) -> NDArray[np.int64] | None:
    """(3, count): each corner's numbers, with 0 for one left out; None if any is malformed."""
    if not count:
        return np.zeros((3, 0), dtype=np.int64)
    characters = np.frombuffer(b"  " + text, dtype=np.uint8)
    is_slash, is_space = characters == ord("/"), characters <= ord(" ")
    in_number = ~(is_slash | is_space)
    starts = np.flatnonzero(in_number[1:] > in_number[:-1]) + 1
    numbers = parse_numbers(text.replace(b"/", b" "), len(starts), np.int64)
    firsts = np.flatnonzero(is_space[starts - 1])
    if numbers is None or len(firsts) != count or (is_space[:-1] & is_slash[1:]).any():
        return None
    # A number's field is the count of slashes since its corner began.
    sizes = np.diff(firsts, append=len(starts))
    slashes = np.cumsum(is_slash[starts - 1] * (1 + is_slash[starts - 2]))
    fields = slashes - np.repeat(slashes[firsts], sizes)
    if fields.max() > 2 or b"///" in text:
        return None
    table = np.zeros((3, count), dtype=np.int64)
    table[fields, np.repeat(np.arange(count), sizes)] = numbers
    return table
