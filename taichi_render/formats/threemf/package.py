"""The files in a 3MF package, and their XML as trees that leave the long lists unread."""

import posixpath
import re
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import unquote
from xml.parsers import expat

import numpy as np
from numpy.typing import NDArray

from taichi_render.errors import SceneError
from taichi_render.formats.archives import Archive
from taichi_render.formats.importing import Warnings
from taichi_render.formats.mitsuba.elements import Element
from taichi_render.formats.text import as_utf8
from taichi_render.limits import MAX_COORDINATE, MAX_NESTING

USUAL_MODEL = "3D/3dmodel.model"

_LIST_START = re.compile(
    rb"<!--.*?(?:-->|\Z)|<!\[CDATA\[.*?(?:]]>|\Z)"  # skipped, with any tag within
    rb"|<((?:\w+:)?(?:vertices|triangles|colorgroup|texture2dgroup))(?:\s[^<>]*)?(?<!/)>",
    re.DOTALL,
)
_COLOR = re.compile("#[0-9a-fA-F]{6}([0-9a-fA-F]{2})?")


@dataclass(slots=True)
class Node(Element):
    """Its tag and attributes have lost their namespace prefixes."""

    text: str = ""
    entries: bytes = b""
    """The XML within it, if it is one of the long lists."""

    def all(self, *tags: str) -> list["Node"]:
        """Its descendants along a path of tags, in which "*" is any."""
        found = [c for c in self.children if isinstance(c, Node) and tags[0] in ("*", c.tag)]
        return [each for child in found for each in child.all(*tags[1:])] if tags[1:] else found

    def integers(self, key: str, default: str | None = None) -> list[int]:
        words = self._value(key, default).split()
        if not words or not all(re.fullmatch(r"\+?[0-9]{1,10}", word) for word in words):
            raise self.bad(key, "a whole number from 0 up")
        return list(map(int, words))

    def integer(self, key: str, default: str | None = None) -> int:
        first, *others = self.integers(key, default)
        if others:
            raise self.bad(key, "one whole number")
        return first

    def numbers(self, key: str, count: int | None, default: str | None = None) -> list[float]:
        words = self._value(key, default).split()
        try:
            numbers = [float(word.replace("_", "?")) for word in words]
        except ValueError:
            numbers = [np.nan]
        if count not in (None, len(numbers)) or not all(abs(n) <= MAX_COORDINATE for n in numbers):
            amount = "a number" if count == 1 else f"{count or 'some'} numbers"
            raise self.bad(key, f"{amount} within ±{MAX_COORDINATE:g}")
        return numbers

    def color(self, key: str, default: str | None = None) -> NDArray[np.float64]:
        if (color := parse_color(self._value(key, default))) is None:
            raise self.bad(key, "#RRGGBB or #RRGGBBAA")
        return color

    def bad(self, key: str, expected: str) -> SceneError:
        value = self.attributes.get(key)
        return self.error(f"'{key}' of <{self.tag}> must be {expected}, not {value!r:.60}")

    def _value(self, key: str, default: str | None) -> str:
        return self.required(key) if default is None else self.attributes.get(key, default)


def parse_color(text: str) -> NDArray[np.float64] | None:
    """As sRGB and alpha, from 0 to 1."""
    if not _COLOR.fullmatch(text := text.strip()):
        return None
    return np.array([byte / 255 for byte in bytes.fromhex(text[1:].ljust(8, "f"))])


class Package:
    def __init__(self, path: Path) -> None:
        self.path, self.warnings = path, Warnings()
        self.archive = Archive(path)
        self._members = {_folded(name): name for name in self.archive.members}
        for name in self.archive.members:  # zipfile takes UTF-8 with no flag for code page 437
            self._members.setdefault(
                _folded(name.encode("cp437", "replace").decode(errors="replace")), name
            )

    def find(self, reference: str, beside: str = "") -> str | None:
        """The member that a reference means. As the standard says, letter case does not count."""
        readings = reference, posixpath.join(posixpath.dirname(beside), reference)
        return next(filter(None, (self._members.get(_folded(each)) for each in readings)), None)

    def root_model(self) -> str:
        listing = self.find("_rels/.rels")
        for link in self.tree(listing).all("Relationship") if listing else ():
            if link.attributes.get("Type", "").endswith("/3dmodel"):
                if model := self.find(link.required("Target")):
                    return model
                raise link.error(f"the model {link.required('Target')!r} is not in the archive")
        if model := self.find(USUAL_MODEL):
            return model
        raise SceneError(f"{self.path}: this zip archive holds no 3MF model")

    def text(self, member: str) -> bytes:
        return as_utf8(self.archive.read(member), str(self.path / member))

    def tree(self, member: str) -> Node:
        text, pieces, lists, done = self.text(member), [], list[bytes](), 0
        position = 0
        while found := _LIST_START.search(text, position):
            position = found.end()
            if found[1]:
                if (end := text.find(b"</" + found[1], position)) < 0:
                    break  # the parser will say where
                mark = b' _entries="%d">' % len(lists)
                lists.append(text[position:end])
                pieces += [text[done : position - 1], mark, b"\n" * lists[-1].count(b"\n")]
                done = position = end
        return parse_xml(b"".join([*pieces, text[done:]]), self.path / member, lists=lists)


def parse_xml(
    text: bytes, file: Path, first_line: int = 1, lists: list[bytes] | None = None
) -> Node:
    """The root of UTF-8 XML. An element marked by `Package.tree` gets its entries from `lists`."""
    parser, parents = expat.ParserCreate("utf-8"), [Node("", {}, file, 0)]
    marked = {str(number): entries for number, entries in enumerate(lists or ())}

    def start(tag: str, attributes: dict[str, str]) -> None:
        plain = {key.rpartition(":")[2]: value for key, value in attributes.items()}
        node = Node(tag.rpartition(":")[2], plain, file, parser.CurrentLineNumber + first_line - 1)
        if len(parents) > MAX_NESTING:
            raise node.error(f"elements are nested more than {MAX_NESTING} deep")
        node.entries = marked.pop(plain.get("_entries", ""), b"")
        parents[-1].children.append(node)
        parents.append(node)

    def keep(characters: str) -> None:
        parents[-1].text = parents[-1].text or characters.strip()

    def refuse(*_: object) -> None:  # its entities could expand without end, or read files
        raise SceneError(f"{file}, line {parser.CurrentLineNumber}: 3MF allows no <!DOCTYPE>")

    parser.buffer_text = True
    parser.StartElementHandler, parser.EndElementHandler = start, lambda _: parents.pop()
    parser.CharacterDataHandler, parser.StartDoctypeDeclHandler = keep, refuse
    start_of_xml = max(text.find(b"<"), 0)  # nothing may stand before a declaration
    first_line += text.count(b"\n", 0, start_of_xml)
    try:
        parser.Parse(text[start_of_xml:], True)
    except expat.ExpatError as error:
        cause = f"the XML is malformed or cut short ({expat.ErrorString(error.code)})"
        raise SceneError(f"{file}, line {error.lineno + first_line - 1}: {cause}") from None
    return parents[0].all("*")[0]


def _folded(name: str) -> str:
    return posixpath.normpath("/" + unquote(name).replace("\\", "/").lstrip("/")).casefold()
