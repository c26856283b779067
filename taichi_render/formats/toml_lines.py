"""Finding the line of a key in a TOML file, which `tomllib` does not keep."""

import re
import tomllib
from collections.abc import Iterator
from typing import Any

from taichi_render.errors import Place

_HEADER = re.compile(r"\s*(\[\[?)([^\[\],=#]+)\]\]?\s*(#.*)?")
_ASSIGNMENT = re.compile(r"""\s*((?:[\w\-. ]|"[^"]*"|'[^']*')+?)\s*=""")


def line_of(text: str, place: Place) -> int | None:
    """The line of the key, or of the nearest table round it that the file spells out."""
    best: tuple[int, int | None] = 0, None
    for line, path in _keys_by_line(text):
        if len(path) > best[0] and place[: len(path)] == path:
            best = len(path), line
    return best[1]


def _split_key(key: str) -> Place:
    try:
        table: Any = tomllib.loads(f"{key} = 0")
    except tomllib.TOMLDecodeError:  # a row of an array that only looks like a key
        return ()
    path: list[str] = []
    while isinstance(table, dict):
        ((name, table),) = table.items()
        path.append(name)
    return tuple(path)


def _keys_by_line(text: str) -> Iterator[tuple[int, Place]]:
    table: Place = ()
    last_index: dict[Place, int] = {}
    for line, content in enumerate(text.split("\n"), start=1):
        if header := _HEADER.fullmatch(content):
            keys, table = _split_key(header[2]), ()
            for count, key in enumerate(keys, start=1):
                table += (key,)
                if header[1] == "[[" and count == len(keys):
                    last_index[table] = last_index.get(table, -1) + 1
                if table in last_index:
                    table += (last_index[table],)
            yield line, table
        elif assignment := _ASSIGNMENT.match(content):
            yield line, table + _split_key(assignment[1])
