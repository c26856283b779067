"""The statements of an MTL file, as plain records. `materials` says what they mean."""

import re
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from taichi_render.errors import SceneError, warn
from taichi_render.formats.text import as_utf8, read_bytes
from taichi_render.formats.words import why_not_a_number
from taichi_render.limits import MAX_COORDINATE
from taichi_render.scene.values import Triple

TRAILING_COMMENT = re.compile(r"\s#.*")

_COLORS = {"ka", "kd", "ks", "ke", "tf"}
_NUMBERS = {"ns", "ni", "d", "tr", "illum", "pr", "pm", "ps", "pc", "pcr", "aniso"}
_MAPS = {"bump", "norm", "disp", "decal", "refl"}
# These tune a scanline renderer, or another statement that is itself reported.
_WITHOUT_EFFECT = {"sharpness", "map_aat", "anisor"}
_SYNONYMS = {
    "kt": "tf",
    "map_bump": "bump",
    "map_kn": "norm",
    "map_norm": "norm",
    "map_normal": "norm",
    "map_opacity": "map_d",
    "map_disp": "disp",
    "map_refl": "refl",
}
_WORD_OPTIONS = {"blendu", "blendv", "cc", "clamp", "imfchan", "type", "colorspace", "texres"}
_MOST_OPTION_NUMBERS = {"bm": 1, "boost": 1, "mm": 2, "o": 3, "s": 3, "t": 3}
_NUMBER = re.compile(r"[-+]?([0-9]+[.,]?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?")
_RGB_FROM_XYZ = np.array(
    [[3.2406, -1.5372, -0.4986], [-0.9689, 1.8758, 0.0415], [0.0557, -0.2040, 1.0570]]
)


@dataclass
class MapStatement:
    """Such as `map_Kd -s 2 2 wood.png`."""

    place: str
    keyword: str
    """As the file spells it."""
    file: str = ""
    words: dict[str, str] = field(default_factory=dict)
    numbers: dict[str, list[float]] = field(default_factory=dict)

    def option(self, name: str, *defaults: float) -> list[float]:
        given = self.numbers.get(name, [])[: len(defaults)]
        return [*given, *defaults[len(given) :]]


@dataclass(eq=False)
class Definition:
    """One `newmtl` and what follows it, by lower-case keyword."""

    name: str
    place: str
    folder: Path
    from_blender: bool
    colors: dict[str, Triple] = field(default_factory=dict)
    numbers: dict[str, float] = field(default_factory=dict)
    maps: dict[str, MapStatement] = field(default_factory=dict)
    unsupported: list[str] = field(default_factory=list)

    @property
    def glows(self) -> bool:
        return "map_ke" in self.maps or max(self.colors.get("ke", (0,))) > 0

    def warn(self, cause: str) -> None:
        warn(f"{self.place}: material '{self.name}': {cause}")


def read_mtl(path: Path) -> list[Definition]:
    text = as_utf8(read_bytes(path), str(path)).decode().rstrip("\0\x1a")
    from_blender = text.lstrip().startswith("# Blender")
    definitions: list[Definition] = []
    stray = False
    for number, line in _statements(text):
        place = f"{path}, line {number}"
        keyword, rest = [*line.split(maxsplit=1), ""][:2]
        if "\0" in line:
            raise SceneError(f"{place}: binary data in the text; the file is corrupt")
        if keyword.lower() == "newmtl":
            definitions.append(Definition(rest, place, path.parent, from_blender))
        elif definitions:
            _read_statement(definitions[-1], place, keyword, rest)
        elif not stray:
            stray = True
            warn(f"{place}: what comes before the first 'newmtl' is left out")
    return definitions


def _statements(text: str) -> list[tuple[int, str]]:
    """Each statement with its first line's number, and its continuation lines joined to it."""
    statements: list[tuple[int, list[str]]] = []
    continued = False
    for number, line in enumerate(map(str.strip, text.split("\n")), start=1):
        if line and not line.startswith("#"):
            if not continued:
                statements.append((number, []))
            continued = TRAILING_COMMENT.sub("", line).endswith("\\")
            statements[-1][1].append(line[:-1].rstrip() if continued else line)
        else:
            continued = False
    joined = ((number, " ".join(pieces).strip()) for number, pieces in statements)
    return [(number, line) for number, line in joined if line]


def _read_statement(definition: Definition, place: str, spelling: str, rest: str) -> None:
    keyword = _SYNONYMS.get(spelling.lower(), spelling.lower())
    words = re.sub(r"(?<!\d\.)#.*", "", rest).split()
    form = words[0].lower() if words else ""
    if keyword in _WITHOUT_EFFECT:
        return
    if keyword in _COLORS and form == "spectral":
        definition.unsupported.append(f"{spelling} spectral")
    elif keyword in _COLORS:
        definition.colors[keyword] = _color(place, spelling, words)
    elif keyword in _NUMBERS:
        if form == "-halo":
            definition.unsupported.append(f"{spelling} {words.pop(0)}")
        if not words:
            raise SceneError(f"{place}: '{spelling}' needs a number")
        definition.numbers[keyword] = _number(place, words[0])
    elif keyword in _MAPS or keyword.startswith("map_"):
        statement = _map(place, spelling, rest)
        if statement.file:  # exporters write a bare keyword for an empty slot
            definition.maps[keyword] = statement
    else:
        definition.unsupported.append(spelling[:40])


def _number(place: str, word: str) -> float:
    if _NUMBER.fullmatch(word) and "," not in word and abs(float(word)) <= MAX_COORDINATE:
        return float(word)
    raise SceneError(f"{place}: {why_not_a_number(word)}")


def _color(place: str, keyword: str, words: list[str]) -> Triple:
    is_xyz = bool(words) and words[0].lower() == "xyz"
    values = [_number(place, word) for word in words[is_xyz:]]
    if len(values) not in (1, 3, 4):  # a fourth is an alpha, which `d` repeats
        raise SceneError(f"{place}: '{keyword}' needs one number or three, not {len(values)}")
    color = np.resize(values, 3)
    red, green, blue = np.clip(_RGB_FROM_XYZ @ color if is_xyz else color, 0, MAX_COORDINATE)
    return float(red), float(green), float(blue)


def _map(place: str, keyword: str, text: str) -> MapStatement:
    """Options stand before the file's name, or with some exporters after it."""
    statement = MapStatement(place, keyword)
    spans = [match.span() for match in re.finditer(r"\S+", text)]
    words = [text[start:end] for start, end in spans]
    name: list[int] = []
    at = 0
    while at < len(words):
        option = words[at][1:].lower() if words[at].startswith("-") else ""
        at += 1
        if option in _WORD_OPTIONS and at < len(words):
            statement.words[option] = words[at].lower()
            at += 1
        elif option in _MOST_OPTION_NUMBERS:
            values = statement.numbers[option] = []
            for word in words[at : at + _MOST_OPTION_NUMBERS[option]]:
                if not _NUMBER.fullmatch(word):
                    break
                values.append(_number(place, word))
            at += len(values)
        else:
            name.append(at - 1)
    if name:
        file = text[spans[name[0]][0] : spans[name[-1]][1]]
        statement.file = file.split('"')[1] if file.startswith('"') else file
    return statement
