"""XML as a tree of elements that remember their line."""

import re
from dataclasses import dataclass, field
from pathlib import Path
from xml.etree.ElementTree import ParseError
from xml.parsers.expat import ErrorString

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import DefusedXMLParser

from taichi_render.errors import SceneError
from taichi_render.formats.text import decode_text, read_bytes
from taichi_render.limits import MAX_NESTING

_DECLARED_ENCODING = re.compile(rb"""\s*<\?xml[^>]*encoding\s*=\s*["']([\w.-]+)["']""")
# Mitsuba's parser accepts "--" in a comment, a late declaration and a bare "&"; a strict one not.
_COMMENT_OR_DECLARATION = re.compile(r"<!--.*?(?:-->|\Z)|<\?xml\s[^<>]*>", re.DOTALL)
_BARE_AMPERSAND = re.compile(r"&(?!(?:amp|lt|gt|quot|apos|#\d+|#x[0-9a-fA-F]+);)")


@dataclass(slots=True)
class Element:
    tag: str
    attributes: dict[str, str]
    file: Path
    line: int
    children: list["Element"] = field(default_factory=list)

    @property
    def place(self) -> str:
        return f"{self.file}, line {self.line}"

    def error(self, cause: str) -> SceneError:
        return SceneError(f"{self.place}: {cause}")

    def required(self, attribute: str) -> str:
        if attribute not in self.attributes:
            raise self.error(f"<{self.tag}> needs the attribute '{attribute}'")
        return self.attributes[attribute]


class _TreeBuilder:
    def __init__(self, file: Path) -> None:
        self.top = Element("", {}, file, 0)
        self._open = [self.top]
        self.parser = DefusedXMLParser(target=self)

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        element = Element(tag, attributes, self.top.file, self.parser.parser.CurrentLineNumber)
        if len(self._open) > MAX_NESTING:
            raise element.error(f"elements are nested more than {MAX_NESTING} deep")
        self._open[-1].children.append(element)
        self._open.append(element)

    def end(self, tag: str) -> None:
        self._open.pop()


def read_elements(path: Path) -> Element:
    """The root of an XML file. Entities are refused: they can expand without end or read files."""
    text = _decode(read_bytes(path), path)
    text = _COMMENT_OR_DECLARATION.sub(lambda found: "\n" * found[0].count("\n"), text)
    builder = _TreeBuilder(path)
    try:
        builder.parser.feed(_BARE_AMPERSAND.sub("&amp;", text))
        builder.parser.close()
    except ParseError as error:
        cause = f"the XML is malformed or cut short ({ErrorString(error.code)})"
        raise SceneError(f"{path}, line {error.position[0]}: {cause}") from None
    except DefusedXmlException:
        raise SceneError(f"{path}: XML entities are not allowed; use <default> and $name") from None
    return builder.top.children[0]


def _decode(data: bytes, path: Path) -> str:
    """Editors convert a file to Unicode and leave its declaration, so valid UTF-8 comes first."""
    declared = _DECLARED_ENCODING.match(data)
    if declared and "\ufffd" in data.decode(errors="replace"):
        encoding = declared[1].decode().lower()
        if not encoding.startswith("utf"):
            try:
                data = data.decode(encoding).encode()
            except (LookupError, UnicodeError):
                cause = f"the text is not in the encoding that it declares, '{encoding}'"
                raise SceneError(f"{path}, line 1: {cause}") from None
    return decode_text(data, str(path))
