"""Changing a scene's keys by their dotted names, as `--set` does."""

import re
import tomllib
from collections.abc import Mapping
from typing import Any

from taichi_render.errors import SceneError, key_error
from taichi_render.limits import MAX_NESTING
from taichi_render.scene.base import Table, suggest
from taichi_render.scene.root import Scene

# Two ways of saying one thing: setting either clears the other, which would contradict it.
_ALTERNATIVES = (
    ({"fov"}, {"focal_length"}),
    ({"f_stop"}, {"aperture_radius"}),
    ({"pinhole_diameter"}, {"f_stop", "aperture_radius"}),
    ({"direction"}, {"look_at"}),
    ({"file"}, {"pixels"}),
    ({"metal"}, {"eta", "k"}),
)


def parse_value(text: str) -> Any:
    """A TOML value; anything else is a bare string."""
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except RecursionError:
        raise SceneError(f"the value {text!r:.60} is nested too deeply") from None
    except ValueError as error:
        if text.lstrip().startswith(("[", "{")):
            raise SceneError(f"cannot read the value {text!r:.200}: {error}") from None
        return text


def parse_assignment(text: str) -> tuple[str, Any]:
    key, equals, value = text.partition("=")
    if not equals or not key.strip():
        raise SceneError(f"--set {text}: expected KEY=VALUE, such as camera.fov=30")
    return key.strip(), parse_value(value.strip())


def with_overrides(scene: Scene, overrides: Mapping[str, Any]) -> Scene:
    """A validated scene with these keys changed. It shares all else, and `scene` stays as it is."""
    tables = scene.given()
    for key, value in overrides.items():
        if not isinstance(key, str) or key.count(".") > MAX_NESTING:
            raise SceneError(f"expected a key such as 'camera.fov', not {key!r:.60}")
        _refuse_key_without_its_table(key)
        tables = _set(tables, key.split("."), value, key)
    return scene.replace(**tables)


def _refuse_key_without_its_table(key: str) -> None:
    for table, field in Scene.model_fields.items():
        if key in getattr(field.annotation, "model_fields", ()):
            raise key_error(((key,), f"unknown key; did you mean '{table}.{key}'?"))


def _set(container: Any, parts: list[str], value: Any, key: str) -> Any:
    if not parts:
        return value
    if isinstance(container, list | tuple):
        return _set_item(list(container), parts, value, key)
    if container is not None and not isinstance(container, Table | dict):
        container = None  # a plain value gives way to a table, as a colour does to a texture
    table = container.given() if isinstance(container, Table) else dict(container or {})
    # A material's name may itself hold dots.
    length = next((n for n in range(len(parts), 1, -1) if ".".join(parts[:n]) in table), 1)
    name, rest = ".".join(parts[:length]), parts[length:]
    with_defaults = dict(container) if isinstance(container, Table) else table
    inner = with_defaults.get(name)
    is_entry = key.startswith(("materials.", "textures.")) and key.count(".") == len(parts)
    if is_entry and inner is None and rest not in ([], ["type"]):
        hint = suggest(name, list(table))
        raise key_error(((key,), f"there is no '{name}'; {hint} (set its 'type' to add it)"))
    if inner is None and rest and rest[0].isdigit():
        inner = []
    for first, second in _ALTERNATIVES if not is_entry else ():
        for stale in second if name in first else first if name in second else ():
            table.pop(stale, None)
    table[name] = _set(inner, rest, value, key)
    return table


def _set_item(items: list[Any], parts: list[str], value: Any, key: str) -> list[Any]:
    if not re.fullmatch(r"\d{1,18}", parts[0]) or int(parts[0]) > len(items):
        cause = f"expected an index from 0 to {len(items)} (which adds one), not '{parts[0]}'"
        raise key_error(((key,), cause))
    index = int(parts[0])
    if index == len(items):
        items.append(None)
    items[index] = _set(items[index], parts[1:], value, key)
    return items
