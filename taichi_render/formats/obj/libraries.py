"""Finding the MTL definitions of the materials that an OBJ file uses."""

import re
from pathlib import Path

from taichi_render.errors import warn
from taichi_render.formats.assets import find_asset
from taichi_render.formats.obj.mtl import TRAILING_COMMENT, Definition, read_mtl
from taichi_render.formats.obj.statements import Statements

# What exporters write for faces with no material.
_NO_MATERIAL = {"", "(null)", "none", "default"}


def find_definitions(path: Path, file: Statements, names: list[str]) -> dict[str, Definition]:
    """The definition of each name that has one. As the specification says, the first wins."""
    if not any(names):
        return {}
    libraries, missing = _find_libraries(path, file)
    exact: dict[str, Definition] = {}
    loose: dict[str, Definition] = {}
    for library in dict.fromkeys(libraries):
        for definition in read_mtl(library):
            exact.setdefault(definition.name, definition)
            loose.setdefault(_loosely(definition.name), exact[definition.name])
    matches = {name: exact.get(name) or loose.get(_loosely(name)) for name in names if name}
    undefined = [n for n, match in matches.items() if not match and _loosely(n) not in _NO_MATERIAL]
    if undefined and (libraries or not missing):
        listed = ", ".join(f"'{name}'" for name in undefined[:5]) + ", ..." * (len(undefined) > 5)
        warn(f"{path}: no material library defines {listed}; those faces are plain grey")
    return {name: match for name, match in matches.items() if match}


def _loosely(name: str) -> str:
    """A name less its comment, quotes and case. "Material #25", from 3ds Max, has no comment."""
    return " ".join(re.sub(r"\s#(?!\d).*", "", name).strip('" \t').casefold().split())


def _find_libraries(path: Path, file: Statements) -> tuple[list[Path], bool]:
    """The MTL files to read, and whether any that is named is missing."""
    found: list[Path] = []
    missing: dict[str, int] = {}
    statements = file.settings["mtllib"]
    for text, offset in dict(zip(statements.values, statements.offsets, strict=True)).items():
        for reference, library in _resolve(text, path.parent).items():
            if library:
                found.append(library)
            else:
                missing.setdefault(reference, offset)
    # A model and its library are often renamed together, which leaves the old name inside.
    namesake = None if found else find_asset(f"{path.stem}.mtl", path.parent)
    outcome = f"'{namesake.name}' is used instead" if namesake else "its materials are plain grey"
    for reference, offset in missing.items():
        place = file.source.place(offset)
        warn(f"{place}: the material library '{reference}' was not found; {outcome}")
    return [namesake] if namesake else found, bool(missing)


def _resolve(text: str, folder: Path) -> dict[str, Path | None]:
    """The files of one `mtllib`. Spaces separate names, but names hold spaces too."""
    if not re.search(r"(?i)\.mtl\s", text) and (whole := find_asset(text, folder)):
        return {text: whole}
    text = TRAILING_COMMENT.sub("", text).strip()
    by_extension = re.findall(r'"[^"]+"', text) or re.split(r"(?i)(?<=\.mtl)\s+", text)
    readings = [
        {name.strip('"'): find_asset(name.strip('"'), folder) for name in names if name}
        for names in (by_extension, text.split())
    ]
    return next((reading for reading in readings if any(reading.values())), readings[0])
