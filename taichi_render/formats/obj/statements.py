"""The statements of an OBJ file, as arrays."""

import re
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from taichi_render.errors import SceneError, warn
from taichi_render.formats.obj.corners import MISSING, read_corners
from taichi_render.formats.polygons import Integers, run_holding, run_indices, run_starts
from taichi_render.formats.surfaces import guess_full_scale, linear_colors
from taichi_render.formats.text import as_utf8, read_bytes
from taichi_render.formats.words import Source, Words, key
from taichi_render.rows import compact_positions

# The "#" in 1.#INF, as Windows prints infinity, starts no comment.
_COMMENT = re.compile(rb"#(?<!\d\.#).*")
_CONTINUATION = re.compile(rb"\\[ \t]*\n")
_POLYPAINT = re.compile(rb"#MRGB ((?:[0-9a-fA-F]{8})+)")
_RUN_TOGETHER = re.compile(r"(?i)(v[tn]?|f)?[-+.]?\d")

# For each kind of vertex data: what it is called, and how many numbers it may have.
_VERTEX_DATA = {
    "v": ("vertex", (3, 4, 6, 7), "x y z, x y z w or x y z r g b"),
    "vt": ("texture coordinate", (1, 2, 3), "u, u v or u v w"),
    "vn": ("normal", (3,), "x y z"),
}
_SETTINGS = {"usemtl": "usemtl", "mtllib": "mtllib", "s": "s", "g": "g", "o": "g"}
_FREE_FORM = "vp cstype deg bmat step curv curv2 surf parm trim hole scrv sp end con mg ctech stech"
_LEFT_OUT = {
    **dict.fromkeys(["p", "l"], "points and lines have no surface, and are left out"),
    **dict.fromkeys(_FREE_FORM.split(), "free-form geometry is left out; export it as polygons"),
}


@dataclass(frozen=True)
class Setting:
    """The statements of one kind that hold until the next, such as `usemtl`."""

    offsets: list[int]
    values: list[str]


@dataclass(frozen=True)
class Statements:
    source: Source
    positions: NDArray[np.float32]
    colors: NDArray[np.float32] | None
    """Linear; white for a vertex that has none."""
    colored: NDArray[np.bool_]
    """Whether each vertex has a colour."""
    uvs: NDArray[np.float32]
    normals: NDArray[np.float32]
    counts: Integers
    """The number of corners of each face."""
    indices: Integers
    """(3, corners): the position, UV and normal at each corner, from 0, or `MISSING`."""
    face_offsets: Integers
    settings: dict[str, Setting]
    """`usemtl`, `mtllib`, `s`, and `g` together with `o`."""

    def in_force(self, keyword: str) -> tuple[list[str], Integers]:
        """The distinct values of a setting, starting with "" for none, and which each face has."""
        setting, numbers = self.settings[keyword], {"": 0}
        history = [0] + [numbers.setdefault(value, len(numbers)) for value in setting.values]
        return list(numbers), np.array(history)[np.searchsorted(setting.offsets, self.face_offsets)]


def read_statements(path: Path) -> Statements:
    source = Source(str(path), as_utf8(read_bytes(path), str(path)))
    code = source.text
    # Comments go first, so that one which ends in a folder's backslash does not run on.
    for mark, pattern in ((b"#", _COMMENT), (b"\\", _CONTINUATION)):
        if mark in code:
            code = pattern.sub(lambda match: b" " * len(match[0]), code)
    reader = _Reader(source)
    for words in source.blocks(code=code):
        reader.read(words)
    return reader.finish()


class _Reader:
    def __init__(self, source: Source) -> None:
        self.source = source
        self.blocks: dict[str, list[NDArray[Any]]] = defaultdict(list)
        self.totals = dict.fromkeys(_VERTEX_DATA, 0)
        self.settings = {keyword: Setting([], []) for keyword in _SETTINGS.values()}
        self.left_out: dict[str, int] = {}
        self.unknown: dict[str, int] = {}

    def read(self, words: Words) -> None:
        heads, lengths = words.line_heads, words.line_lengths - 1
        keys = words.keys(heads)
        is_face = keys == key("f")
        done, defined_before = is_face.copy(), []
        for keyword in _VERTEX_DATA:
            lines = keys == key(keyword)
            done |= lines
            defined_before.append(self.totals[keyword] + np.cumsum(lines)[is_face])
            if lines.any():
                self._read_vertex_data(keyword, words, heads[lines], lengths[lines])
        if is_face.any():
            counts = lengths[is_face]
            corners = run_indices(heads[is_face] + 1, counts)
            self.blocks["indices"].append(read_corners(words, corners, counts, defined_before))
            self.blocks["counts"].append(counts)
            self.blocks["face_offsets"].append(words.offsets(heads[is_face]))
        for head in heads[~done].tolist():
            self._read_other(words, head)

    def _read_vertex_data(
        self, keyword: str, words: Words, heads: Integers, lengths: Integers
    ) -> None:
        values = words.coordinates(run_indices(heads + 1, lengths))
        noun, allowed, forms = _VERTEX_DATA[keyword]
        fits = np.equal.outer(allowed, lengths).any(axis=0)
        if not fits.all():
            line = fits.argmin()
            raise words.error(heads[line], f"a {noun} is {forms}, but this has {lengths[line]}")
        starts = run_starts(lengths)[:, None]
        rows = values.take(starts + np.arange(2 if keyword == "vt" else 3), mode="clip")
        if keyword == "vt":
            rows[lengths == 1, 1] = 0
        if keyword == "v":
            colored = lengths >= 6
            self.blocks["colored"].append(colored)
            self.blocks["colors"].append(values[starts[colored] + (3, 4, 5)].astype(np.float32))
        self.blocks[keyword].append(rows if keyword == "v" else rows.astype(np.float32))
        self.totals[keyword] += len(rows)

    def _read_other(self, words: Words, head: int) -> None:
        keyword, offset = words[head].lower(), int(words.offsets(head))
        if keyword in _SETTINGS:
            setting = self.settings[_SETTINGS[keyword]]
            setting.offsets.append(offset)
            setting.values.append(re.sub(r"\s*\\\s*\n\s*", " ", words.rest_of_line(head)).strip())
        elif keyword in _LEFT_OUT:
            self.left_out.setdefault(_LEFT_OUT[keyword], offset)
        elif _RUN_TOGETHER.match(keyword):
            # To skip what may be a vertex would shift every index after it.
            raise words.error(head, f"expected a keyword such as 'v' or 'f', not {keyword[:40]!r}")
        else:
            self.unknown.setdefault(keyword, offset)

    def _joined(self, name: str, *row_shape: int) -> NDArray[Any]:
        return np.concatenate(self.blocks.pop(name, [np.empty((0, *row_shape), np.float32)]))

    def finish(self) -> Statements:
        if not self.blocks["counts"]:
            raise self._no_faces()
        counts, face_offsets = self._joined("counts"), self._joined("face_offsets")
        indices = np.concatenate(self.blocks.pop("indices"), axis=1)
        self._check_last_face(indices[:, indices.shape[1] - counts[-1] :], int(face_offsets[-1]))
        for keyword, column in zip(_VERTEX_DATA, indices, strict=True):
            self._check_indices(keyword, column, counts, face_offsets)
        for cause, offset in self.left_out.items():
            warn(f"{self.source.place(offset)}: {cause}")
        if self.unknown:
            listed = ", ".join(repr(keyword[:40]) for keyword in list(self.unknown)[:5])
            place = self.source.place(min(self.unknown.values()))
            warn(f"{place}: unsupported statements are left out: {listed}")
        colors, colored = self._colors()
        return Statements(
            self.source,
            positions=compact_positions(self._joined("v", 3)),
            colors=colors,
            colored=colored,
            uvs=self._joined("vt", 2),
            normals=self._joined("vn", 3),
            counts=counts,
            indices=indices,
            face_offsets=face_offsets,
            settings=self.settings,
        )

    def _no_faces(self) -> SceneError:
        if self.left_out:
            cause = next(iter(self.left_out))
        elif self.totals["v"]:
            cause = "it is a point cloud, or is cut short"
        else:
            cause = "it is empty, or is not an OBJ file"
        return SceneError(f"{self.source.name}: the file has no faces; {cause}")

    def _check_last_face(self, indices: Integers, offset: int) -> None:
        """OBJ has no counts and no end mark; only a broken last line shows that it was cut."""
        if self.source.text.find(b"\n", offset) < 0:
            given = indices != MISSING
            if given.shape[1] < 3 or (given != given[:, :1]).any():
                raise self.source.error(offset, "the file ends in the middle of a face")

    def _check_indices(
        self, keyword: str, indices: Integers, counts: Integers, face_offsets: Integers
    ) -> None:
        total, noun = self.totals[keyword], _VERTEX_DATA[keyword][0]
        beyond = indices >= total
        if not beyond.any():
            return
        corner = beyond.argmax()
        offset = face_offsets[run_holding(counts, corner)]
        cause = f"a face uses {noun} {indices[corner] + 1}, but the file has {total or 'none'}"
        if total or keyword == "v":
            raise self.source.error(offset, cause)
        # Some exporters write v/vt/vn whether or not there is anything to refer to.
        warn(f"{self.source.place(offset)}: {cause}; all '{keyword}' indices are left out")
        indices[:] = MISSING

    def _colors(self) -> tuple[NDArray[np.float32] | None, NDArray[np.bool_]]:
        colored, given = self._joined("colored").astype(bool), self._joined("colors", 3)
        given = given / guess_full_scale(given)
        if not len(given) and b"#MRGB " in self.source.text:
            # ZBrush keeps each vertex's mask and colour in comments, as MMRRGGBB.
            painted = bytes.fromhex(b"".join(_POLYPAINT.findall(self.source.text)).decode())
            given = np.frombuffer(painted, np.uint8).reshape(-1, 4)[: len(colored), 1:] / 255
            colored[: len(given)] = True
        if not len(given):
            return None, colored
        colors = np.ones((len(colored), 3), dtype=np.float32)
        colors[colored] = linear_colors(given)
        return colors, colored
