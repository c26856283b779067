"""Splitting text into words and numbers in bulk, for the text forms of OBJ, PLY and STL.

A word is known by its byte offset. Lines are counted only when a message needs one.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from taichi_render.errors import SceneError
from taichi_render.formats.polygons import Integers
from taichi_render.limits import MAX_COORDINATE

# Small enough for the arrays made from one block to stay in the processor's cache.
BLOCK_BYTES = 1 << 19

_SPACE = ord(" ")
_TEXT_BYTES = b"\t\n\v\f\r" + bytes(range(_SPACE, 256))
_NO_BREAK_SPACE = "\u00a0".encode()
_KEY_MASKS = np.array([(1 << 8 * length) - 1 for length in range(9)], dtype=np.uint64)
_LOWER_CASE = np.uint64(0x2020202020202020)
_MOST_EXACT_DIGITS = 15
_POWERS_OF_TEN = 10.0 ** np.arange(_MOST_EXACT_DIGITS + 1)
_DECIMAL_COMMA = re.compile(r"[-+]?\d+,\d+([eE][-+]?\d+)?")


def key(word: str) -> int:
    """A word of up to eight letters as the number that `Words.keys` holds for it."""
    return int.from_bytes(word.encode(), "little")


def why_not_a_number(word: str) -> str:
    """The cause to report for a word that is not a usable number."""
    if _DECIMAL_COMMA.fullmatch(word):
        return f"{word!r} has a decimal comma; export the file with decimal points"
    return f"expected a finite number within ±{MAX_COORDINATE:g}, not {word[:40]!r}"


def parse_numbers(text: bytes, count: int, dtype: type[np.generic]) -> NDArray[Any] | None:
    """The numbers in `text`, or None unless it is `count` of them between spaces."""
    try:
        # Before version 2.3 NumPy just stops at a bad word; the 0 shows if it reached the end.
        numbers = np.fromstring(text + b" 0", dtype=dtype, sep=" ")
    except (ValueError, DeprecationWarning):
        return None
    return numbers[:-1] if len(numbers) == count + 1 else None


@dataclass(frozen=True)
class Source:
    """A file's text in UTF-8, with "\\n" line ends."""

    name: str
    text: bytes

    def place(self, offset: int) -> str:
        line = self.text.count(b"\n", 0, offset) + 1
        return f"{self.name}, line {line}"

    def error(self, offset: int, cause: str) -> SceneError:
        return SceneError(f"{self.place(offset)}: {cause}")

    def blocks(self, start: int = 0, code: bytes | None = None) -> Iterator["Words"]:
        """The words from `start` on, some whole lines at a time.

        `code` is the text with whatever is not to be read overwritten by spaces.
        """
        code = self.text if code is None else code
        while start < len(code):
            end = code.find(b"\n", start + BLOCK_BYTES) + 1 or len(code)
            block = code[start:end]
            if end == len(code):
                block = block.rstrip(b"\0\x1a")  # the end marks of C and DOS
            if controls := block.translate(None, _TEXT_BYTES):
                cause = "binary data in the text; the file is corrupt or of another format"
                raise self.error(start + block.index(controls[:1]), cause)
            if not block.isascii():
                block = block.replace(_NO_BREAK_SPACE, b"  ")
            yield Words(self, start, block)
            start = end


class Words:
    """The words of some whole lines, which start at `offset` in the source."""

    def __init__(self, source: Source, offset: int, block: bytes) -> None:
        self.source = source
        # A space in front gives the first word an edge; those behind let `keys` read past the last.
        self._text = b" " + block + b" " * 8
        self._offset = offset - 1
        self._bytes = np.frombuffer(self._text, dtype=np.uint8)
        visible = self._bytes > _SPACE
        edges = np.flatnonzero(visible[1:] != visible[:-1]) + 1
        self._starts, self._ends = edges[0::2].copy(), edges[1::2].copy()

    def __len__(self) -> int:
        return len(self._starts)

    def __getitem__(self, word: int | np.integer[Any]) -> str:
        return self._text[self._starts[word] : self._ends[word]].decode(errors="replace")

    @cached_property
    def line_heads(self) -> NDArray[np.intp]:
        """The first word of each line that has any."""
        after_breaks = np.searchsorted(self._starts, np.flatnonzero(self._bytes == ord("\n")))
        heads: NDArray[np.intp] = np.concatenate([[0], after_breaks, [len(self)]])
        return heads[np.flatnonzero(np.diff(heads))]

    @cached_property
    def line_lengths(self) -> NDArray[np.intp]:
        """The number of words on each of those lines."""
        return np.diff(self.line_heads, append=len(self))

    def offsets(self, words: Any) -> Any:
        """Where a word, or each of an array of words, starts in the source."""
        return self._starts[words] + self._offset

    def error(self, word: int | np.integer[Any], cause: str) -> SceneError:
        return self.source.error(self.offsets(word), cause)

    def keys(self, words: Integers) -> NDArray[np.uint64]:
        """The `key` of each word's first eight letters, in lower case."""
        starts = self._starts[words]
        eights: NDArray[np.uint64] = np.ndarray(len(self._text) - 7, "<u8", self._text, strides=1)
        masks = _KEY_MASKS[np.minimum(self._ends[words] - starts, 8)]
        keys: NDArray[np.uint64] = (eights[starts] | _LOWER_CASE) & masks
        return keys

    def rest_of_line(self, word: int) -> str:
        """What follows a word on its line, as the source has it: a name may hold spaces and '#'."""
        start = int(self._ends[word])
        end = self._text.find(b"\n", start)
        end = len(self._text) - 8 if end < 0 else end
        return self.source.text[start + self._offset : end + self._offset].decode().strip()

    def join(self, words: Integers) -> bytes:
        """These words, which must be in order, each with the space that follows it."""
        chosen = np.zeros(len(self) + 1, dtype=bool)
        chosen[1:][words] = True
        spans = np.diff(self._starts, prepend=0, append=len(self._text))
        return bytes(self._bytes[np.repeat(chosen, spans)])

    def numbers(self, words: Integers) -> NDArray[np.float64]:
        """The values of these words, which must be in order. They may be NaN or infinite."""
        text = self.join(words)
        values = self._plain_decimals(text, words)
        if values is None:
            values = parse_numbers(text, len(words), np.float64)
        if values is None:
            word = next(w for w in words if parse_numbers(self[w].encode(), 1, np.float64) is None)
            raise self.error(word, why_not_a_number(self[word]))
        return values

    def coordinates(self, words: Integers) -> NDArray[np.float64]:
        """As `numbers`, but each must be fit to render."""
        values = self.numbers(words)
        usable = np.abs(values) <= MAX_COORDINATE
        if not usable.all():
            word = words[usable.argmin()]
            raise self.error(word, why_not_a_number(self[word]))
        return values

    def _plain_decimals(self, text: bytes, words: Integers) -> NDArray[np.float64] | None:
        """The quick way for words like -12.345: NumPy reads integers five times as fast as floats.

        The digits and the power of ten are both exact in float64, so the quotient is as well
        rounded as any parser's result.
        """
        lengths = self._ends[words] - self._starts[words]
        if not len(words) or lengths.max() > _MOST_EXACT_DIGITS + 1:
            return None
        characters = np.frombuffer(text, dtype=np.uint8)
        visible = characters > _SPACE
        lasts = np.flatnonzero(visible[:-1] > visible[1:])
        points = np.flatnonzero(characters == ord("."))
        if len(points) != len(words) or (points > lasts).any() or (points[1:] <= lasts[:-1]).any():
            return None
        if characters.max() > ord("9") or (characters[points + 1] < ord("0")).any():
            return None
        digits = parse_numbers(text.replace(b".", b""), len(words), np.int64)
        return None if digits is None else digits / _POWERS_OF_TEN[lasts - points]
