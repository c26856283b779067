"""Finding the files that a model names, though it was saved on another computer."""

import os
import re
import unicodedata
from collections.abc import Sequence
from pathlib import Path
from urllib.parse import unquote

from taichi_render.formats.text import other_readings

_URL = re.compile(r"[a-z][a-z0-9+.-]+://|data:", re.IGNORECASE)
_LONGEST_PATH = 4096


def find_asset(reference: str, folder: Path) -> Path | None:
    """The regular file that `reference` means in a model kept in `folder`, if there is one.

    The path is tried as written, then by ever shorter tails below `folder`. Either slash
    separates folders; letter case and Unicode normal form count only between two matches.
    """
    if reference.lower().startswith("file://"):
        reference = unquote(reference[len("file://") :])
    elif _URL.match(reference):
        return None
    if len(reference) > _LONGEST_PATH:
        return None
    for reading in (reference, *other_readings(reference)):
        if found := _find(reading.replace("\\", "/"), folder):
            return found
    return None


def _find(reference: str, folder: Path) -> Path | None:
    # On Windows, even asking whether //host/share/file exists would contact that host.
    if not reference.startswith("//") and _is_file(folder / reference):
        return folder / reference
    parts = [
        part for part in re.sub("^[A-Za-z]:", "", reference).split("/") if part not in ("", ".")
    ]
    for start in range(len(parts)):
        if found := _descend(folder, parts[start:]):
            return found
    return None


def _descend(place: Path, parts: Sequence[str]) -> Path | None:
    for part in parts:
        entry = place / part if part == ".." else _entry_like(place, part)
        if entry is None:
            return None
        place = entry
    return place if _is_file(place) else None


def _entry_like(folder: Path, name: str) -> Path | None:
    wanted = _fold(name)
    try:
        entries = [entry for entry in folder.iterdir() if _fold(_legible(entry.name)) == wanted]
    except OSError:
        return None
    return min(entries, key=lambda entry: (entry.name != name, entry.name), default=None)


def _legible(name: str) -> str:
    """A name on disk that the locale cannot decode, such as one from a zip made on Windows."""
    data = os.fsencode(name)
    try:
        return data.decode()
    except UnicodeDecodeError:
        return data.decode("cp1252", "replace")


def _fold(name: str) -> str:
    return unicodedata.normalize("NFD", unicodedata.normalize("NFD", name).casefold())


def _is_file(path: Path) -> bool:
    try:
        return path.is_file()
    except OSError:
        return False
