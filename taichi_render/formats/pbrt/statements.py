"""A file's text as statements: a directive, its arguments, and its named parameters."""

import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from taichi_render.errors import SceneError
from taichi_render.formats.archives import gunzip
from taichi_render.formats.text import decode_text, read_bytes
from taichi_render.formats.words import Source, parse_numbers, why_not_a_number
from taichi_render.limits import MAX_COORDINATE
from taichi_render.scene.base import suggest

_NUMBER_ARGUMENTS = {
    "Translate": 3, "Scale": 3, "Rotate": 4, "LookAt": 9,
    "Transform": 16, "ConcatTransform": 16, "TransformTimes": 2,
}  # fmt: skip
_NAME_ARGUMENTS = {
    directive: count
    for count, directives in (
        (0, "AttributeBegin AttributeEnd TransformBegin TransformEnd WorldBegin WorldEnd"),
        (0, "Identity ObjectEnd Option ReverseOrientation"),
        (1, "Accelerator Camera ColorSpace Film Integrator PixelFilter Sampler Include Import"),
        (1, "ActiveTransform CoordinateSystem CoordSysTransform ObjectBegin ObjectInstance Shape"),
        (1, "Attribute AreaLightSource LightSource Material MakeNamedMaterial NamedMaterial"),
        (1, "MakeNamedMedium MediumInterface"),
        (3, "Texture"),
    )
    for directive in directives.split()
}
_TEXT_TYPES = ("string", "texture", "bool")
_NUMBER_TYPES = (
    "integer", "float", "point", "point2", "point3", "vector", "vector2", "vector3",
    "normal", "normal3", "rgb", "color", "xyz", "blackbody", "spectrum",
)  # fmt: skip

_QUOTED = rb'"(?:[^"\\\n]|\\.)*"'
# A whole list is one token, so that its numbers can be read in bulk.
_TOKEN = re.compile(
    rb'#.*|(?P<string>%b)|\[(?P<list>[^]"#]*(?:(?:%b|#.*\n)[^]"#]*)*)]'
    rb'|(?P<word>[^\s"#[\]]+)|(?P<stray>\S)' % (_QUOTED, _QUOTED)
)
_ITEM = re.compile(rb'#.*|(%b|[^\s"#]+)' % _QUOTED)
_ODD_WORD = re.compile(rb"(?<!\S)(?![-+]?(\d+(\.\d*)?|\.\d+)([eE][-+]?\d\d?)?(?!\S))\S+")
# Up to here Python reads a list sooner than NumPy does.
_SHORT_LIST_BYTES = 400
_STRAYS = {
    b'"': "a string is not closed on its line",
    b"[": "a list is not closed, or the file is cut short",
    b"]": "this ']' closes nothing",
}


class Parameter(NamedTuple):
    type: str
    values: NDArray[Any] | list[str]
    peak: float = 0.0
    """The size of the largest number."""


class Statement(NamedTuple):
    directive: str
    arguments: Any
    """An array of numbers, or a list of names."""
    parameters: dict[str, Parameter]
    place: str


def read_statements(path: Path) -> list[Statement]:
    text = decode_text(gunzip(read_bytes(path), str(path)), str(path))
    text = text.rstrip("\0\x1a").replace("\u00a0", " ")  # the end marks of C and DOS
    return list(_Parser(Source(str(path), text.encode())).statements())


def _unquoted(item: bytes) -> str:
    """Other backslashes are kept, since paths from Windows have them."""
    text = item.decode()
    return re.sub(r'\\([\\"])', r"\1", text[1:-1]) if text.startswith('"') else text


class _Parser:
    def __init__(self, source: Source) -> None:
        self._source = source
        self._tokens = (token for token in _TOKEN.finditer(source.text) if token.lastgroup)
        self._next = next(self._tokens, None)

    def statements(self) -> Iterator[Statement]:
        line, counted = 1, 0
        while self._next:
            token = self._take("a directive such as Shape", "word")
            line += self._source.text.count(b"\n", counted, token.start())
            counted = token.start()
            directive, arguments = token[0].decode(), self._arguments(token)
            parameters = {}
            while self._is_next("string"):
                name, parameter = self._parameter()
                parameters[name] = parameter
            yield Statement(directive, arguments, parameters, f"{self._source.name}, line {line}")

    def _is_next(self, kind: str) -> bool:
        return self._next is not None and self._next.lastgroup == kind

    def _take(self, wanted: str, *kinds: str) -> re.Match[bytes]:
        token = self._next
        if token is None:
            end = len(self._source.text.rstrip())
            raise self._source.error(end, f"expected {wanted}, but the file ends")
        if token.lastgroup not in kinds:
            found = token[0][:40].decode(errors="replace")
            raise self._error(token, _STRAYS.get(token[0], f"expected {wanted}, not {found!r}"))
        self._next = next(self._tokens, None)
        return token

    def _error(self, token: re.Match[bytes], cause: str) -> SceneError:
        return self._source.error(token.start(), cause)

    def _arguments(self, token: re.Match[bytes]) -> Any:
        directive = token[0].decode()
        if count := _NUMBER_ARGUMENTS.get(directive):
            wanted = f"{count} numbers after {directive}"
            if self._is_next("list"):
                numbers, peak = self._numbers(*self._take(wanted, "list").span("list"))
            else:
                words = [self._take(wanted, "word") for _ in range(count)]
                numbers, peak = self._numbers(words[0].start(), words[-1].end())
            if len(numbers) != count:
                raise self._error(token, f"expected {wanted}, not {len(numbers)}")
            if peak > MAX_COORDINATE:
                raise self._error(token, why_not_a_number(f"{peak:g}"))
            return numbers
        if directive not in _NAME_ARGUMENTS:
            hint = suggest(directive[:40], [*_NAME_ARGUMENTS, *_NUMBER_ARGUMENTS])
            raise self._error(token, f"unknown directive {directive[:40]!r}; {hint}")
        kind = "word" if directive == "ActiveTransform" else "string"
        wanted = f"a name after {directive}"
        names = [self._take(wanted, kind) for _ in range(_NAME_ARGUMENTS[directive])]
        if directive == "MediumInterface" and self._is_next("string"):
            names.append(self._take(wanted, kind))
        return [_unquoted(name[0]) for name in names]

    def _parameter(self) -> tuple[str, Parameter]:
        token = self._take("a parameter", "string")
        words = token[0][1:-1].decode().split()
        if len(words) != 2 or (words[0] not in _NUMBER_TYPES and words[0] not in _TEXT_TYPES):
            found = token[0].decode()[:40]
            raise self._error(token, f'expected a type and a name, as in "float fov", not {found}')
        kind, name = words
        value = self._take(f"the value of '{name}'", "list", "string", "word")
        start, end = value.span(value.lastgroup or 0)
        text = self._source.text
        if kind in _TEXT_TYPES or (kind == "spectrum" and text.find(b'"', start, end) >= 0):
            items = [_unquoted(item) for item in _ITEM.findall(text, start, end) if item]
            if items or kind in _TEXT_TYPES:
                return name, Parameter(kind, items)
        return name, Parameter(kind, *self._numbers(start, end, kind == "integer"))

    def _numbers(self, start: int, end: int, are_whole: bool = False) -> tuple[NDArray[Any], float]:
        text = self._source.text[start:end]
        if b"#" in text:
            text = re.sub(rb"#.*", lambda comment: b" " * len(comment[0]), text)
        if numbers := _parsed(text, are_whole):
            return numbers
        bad = next((word for word in _ODD_WORD.finditer(text) if not _parsed(word[0])), None)
        cause = why_not_a_number((bad[0] if bad else text).decode())
        raise self._source.error(start + (bad.start() if bad else 0), cause)


def _parsed(text: bytes, are_whole: bool = False) -> tuple[NDArray[Any], float] | None:
    """The numbers and the size of the largest, or None unless all are finite numbers."""
    if len(text) < _SHORT_LIST_BYTES and b"_" not in text:
        try:
            values = list(map(float, text.split()))
        except ValueError:
            return None
        is_finite = math.isfinite(sum(values))
        return (np.array(values), max(map(abs, values), default=0)) if is_finite else None
    visible = np.frombuffer(b" " + text, np.uint8) > ord(" ")
    count = int(np.count_nonzero(visible[1:] > visible[:-1]))
    # NumPy reads integers five times as fast.
    numbers = parse_numbers(text, count, np.int64) if are_whole else None
    if numbers is None and (numbers := parse_numbers(text, count, np.float64)) is None:
        return None
    peak = max(float(numbers.max(initial=0)), -float(numbers.min(initial=0)))
    return (numbers, peak) if math.isfinite(peak) else None
