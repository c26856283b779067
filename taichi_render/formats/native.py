"""Our own scene files: TOML, or JSON of the same shape."""

import json
import re
import tomllib
import unicodedata
from pathlib import Path
from typing import Any

from taichi_render.errors import Place, SceneError, describe, key_error, problems_of
from taichi_render.formats.assets import find_asset
from taichi_render.formats.model_overrides import with_model_materials
from taichi_render.formats.options import ReadOptions
from taichi_render.formats.text import read_text
from taichi_render.formats.toml_lines import line_of
from taichi_render.scene import ImageTexture, Mesh, Scene
from taichi_render.scene.base import scene_errors
from taichi_render.scene.media import GRID_KEYS
from taichi_render.scene.root import SCENE_VERSION

_BACKSLASH_HINT = (
    r'a backslash in "..." starts an escape; write paths with / or, in TOML, in single quotes'
)
# What the line of a syntax error holds, and what to say of it.
_HINTS = (
    (r'"[^"]*\\', _BACKSLASH_HINT),
    (r"[=:]\s*-?\d+,\d", "numbers take a decimal point, not a comma"),
    ("[“”‘’]", "use plain quotation marks, not curly ones"),
    (r"[^\S \t]|\u200b", "the line holds a no-break or invisible space; type a plain one"),
    (r"^\s*```", "remove the Markdown fence round the scene"),
    (r"^\s*/[/*]", "JSON has no comments, and TOML's start with #"),
)


def read_native(path: Path, options: ReadOptions) -> Scene:
    # An accented name is the same name, whether its accents are characters of their own or not.
    text = unicodedata.normalize("NFC", read_text(path))
    is_toml = path.suffix.lower() == ".toml"
    try:
        data = _parse_toml(text, path) if is_toml else _parse_json(text, path)
    except RecursionError:
        raise SceneError(f"{path}: its lists or tables are nested too deeply") from None
    if not isinstance(data, dict):
        raise SceneError(f"{path}: expected an object with keys such as 'objects' and 'camera'")
    data.pop("$schema", None)  # where editors look for the JSON Schema
    if isinstance(version := data.get("version"), int) and version > SCENE_VERSION:
        raise SceneError(f"{path}: it is of version {version}, and needs a newer taichi-render")
    try:
        scene = _with_changed_models(data, path.parent) or _validated(data, path.parent)
    except SceneError as error:
        lines = []
        for place, cause in problems_of(error):
            line = line_of(text, place) if is_toml else None
            where = f"{path}, line {line}" if line else str(path)
            lines.append(f"{where}: {describe(place, cause)}")
        raise SceneError("\n".join(lines)) from None
    return scene


def _validated(data: dict[str, Any], folder: Path) -> Scene:
    with scene_errors():
        scene = Scene.model_validate(data)
    _find_files(scene, folder)
    return scene


def _with_changed_models(data: dict[str, Any], folder: Path) -> Scene | None:
    """A material with no `type`, which no object names, may give some keys of a model's own."""
    objects, materials = data.get("objects"), data.get("materials")
    if not (isinstance(objects, list) and isinstance(materials, dict)):
        return None
    tables = [item for item in objects if isinstance(item, dict)]
    used = [item.get("material") for item in tables]
    changes = {
        name: keys
        for name, keys in materials.items()
        if isinstance(keys, dict) and "type" not in keys and name not in used
    }
    if not changes or not any("file" in item for item in tables):
        return None
    others = {name: keys for name, keys in materials.items() if name not in changes}
    scene = with_model_materials(_validated(data | {"materials": others}, folder), changes)
    own = {
        name: scene.materials[name].given() if name in scene.materials else {} for name in changes
    }
    return scene.replace(materials=scene.materials | {n: own[n] | changes[n] for n in changes})


def _syntax_error(path: Path, text: str, line: int | None, cause: str) -> SceneError:
    content = text.split("\n")[line - 1] if line else ""
    for pattern, hint in _HINTS:
        if re.search(pattern, content):
            cause = f"{cause} ({hint})"
            break
    return SceneError(f"{path}, line {line}: {cause}" if line else f"{path}: {cause}")


def _parse_toml(text: str, path: Path) -> Any:
    try:
        return tomllib.loads(text)
    except ValueError as error:
        at = re.fullmatch(r"(.*) \(at line (\d+), column \d+\)", str(error))
        line, cause = (int(at[2]), at[1]) if at else (None, str(error))
        raise _syntax_error(path, text, line, cause) from None


def _parse_json(text: str, path: Path) -> Any:
    def without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        table: dict[str, Any] = {}
        for key, value in pairs:
            if key in table:
                raise ValueError(f"the key '{key}' is given twice")
            table[key] = value
        return table

    try:
        data = json.loads(text, object_pairs_hook=without_repeats)
        if "\\ud" in text.lower():
            json.dumps(data, ensure_ascii=False).encode()
        return data
    except UnicodeEncodeError:
        raise _syntax_error(path, text, None, "a string holds half of a surrogate pair") from None
    except json.JSONDecodeError as error:
        cause = error.msg if text.strip() else "the file is empty"
        if text[: error.pos].rstrip().endswith(",") and text.startswith(("]", "}"), error.pos):
            cause = "JSON allows no comma after the last entry"
        raise _syntax_error(path, text, error.lineno, cause) from None
    except ValueError as error:
        raise _syntax_error(path, text, None, str(error)) from None


def _find_files(scene: Scene, folder: Path) -> None:
    """Paths are relative to the scene file, wherever the scene is rendered from."""

    def found(place: Place, file: Path) -> Path:
        if re.search(r"[\x00-\x1f]", str(file)):
            raise key_error((place, f"cannot find {str(file)!r}: {_BACKSLASH_HINT}"))
        if (path := find_asset(str(file), folder)) is None:
            raise key_error((place, f"cannot find the file '{file}'"))
        return path.absolute()

    for name, texture in scene.textures.items():
        if isinstance(texture, ImageTexture) and texture.file is not None:
            texture.file = found(("textures", name, "file"), texture.file)
    for index, item in enumerate(scene.objects):
        if isinstance(item, Mesh) and item.file is not None:
            item.file = found(("objects", index, "file"), item.file)
    if isinstance(scene.environment.image, Path):
        scene.environment.image = found(("environment", "image"), scene.environment.image)
    for name, medium in scene.media.items():
        for key in GRID_KEYS:
            if isinstance(file := getattr(medium, key), Path):
                setattr(medium, key, found(("media", name, key), file))
    for index, layer in enumerate(scene.layers):
        for key in ("image", "depth"):
            if isinstance(file := getattr(layer, key), Path):
                setattr(layer, key, found(("layers", index, key), file))
