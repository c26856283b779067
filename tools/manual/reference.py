"""Writes the tables of the scene reference from the classes that validate scenes."""

import inspect
import json
from collections.abc import Iterator
from pathlib import Path
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin, get_type_hints

from pydantic.fields import FieldInfo

from manual.pages import DOCS
from taichi_render.limits import MAX_COORDINATE
from taichi_render.scene import Scene, layers, media, objects, values
from taichi_render.scene.base import Table
from taichi_render.scene.materials import MaterialBase

PAGE = DOCS / "scene-reference.md"
MARK = "<!-- tools/reference writes the rest of this page from taichi_render/scene. -->"

# These are checked by functions, so their annotations do not say what they take.
_NAMED_KINDS = [
    (values.Vec2, "2 numbers"),
    (values.Vec3, "3 numbers"),
    (values.Vec4, "4 numbers"),
    (values.Direction, "direction"),
    (values.Scale2, "1 or 2 numbers"),
    (values.Scale3, "1 or 3 numbers"),
    (values.Color, "colour"),
    (values.ColorOrTexture, "colour or texture"),
    (values.FractionOrTexture, "0 to 1, or texture"),
    (values.ExponentOrTexture, "number ≥ 0, or texture"),
    (values.Matrix, "4 × 4 numbers"),
    (values.Matrices, "array (n, 4, 4)"),
    (values.Column, "array (n)"),
    (values.Rows2, "array (n, 2)"),
    (values.Rows3, "array (n, 3)"),
    (values.Rows4, "array (n, 4)"),
    (values.Rows3Or4, "array (n, 3 or 4)"),
    (values.Pixels, "pixels"),
    (objects.Faces, "lists of indices"),
    (objects.Radii, "number > 0, or array (n)"),
    (objects.MaterialOrName, "name or material"),
    (media.Grid, "array (x, y, z) or (x, y, z, 3)"),
    (layers.Depth, "number, file or array"),
    (bool, "true or false"),
    (str, "string"),
    (int, "integer"),
    (Path, "file"),
]
_BOUNDS = {"gt": ">", "ge": "≥", "lt": "<", "le": "≤"}


def _kind(hint: Any) -> str:
    if name := next((name for known, name in _NAMED_KINDS if hint == known), None):
        return name
    origin, parts = get_origin(hint), get_args(hint)
    if origin in (Union, UnionType):
        return " or ".join(_kind(part) for part in parts if part is not NoneType)
    if origin is Literal:
        return ", ".join(f"`{part}`" for part in parts)
    if origin is tuple:
        return f"{len(parts)} × ({_kind(parts[0])})"
    if origin is Annotated:
        return _bounded({int: "integer", float: "number"}[parts[0]], parts[1])
    if issubclass(hint, Table):
        return f"[{hint.__name__}](#{hint.__name__.lower()})"
    raise TypeError(f"add {hint} to _NAMED_KINDS")


def _bounded(noun: str, field: FieldInfo) -> str:
    bounds = [
        f"{sign} {getattr(rule, key):,.15g}"
        for key, sign in _BOUNDS.items()
        for rule in field.metadata
        if abs(getattr(rule, key, MAX_COORDINATE)) < MAX_COORDINATE
    ]
    return f"{noun} {', '.join(bounds)}".strip()


def _toml(value: Any) -> str:
    if isinstance(value, tuple):
        return f"[{', '.join(map(_toml, value))}]"
    return f"{value:g}" if isinstance(value, float) else json.dumps(value)


def _default(field: FieldInfo) -> str:
    if field.is_required():
        return "required"
    return "" if field.default is None or field.default_factory else f"`{_toml(field.default)}`"


def _key_table(table: type[Table], keys: list[str]) -> Iterator[str]:
    if not keys:
        return
    hints = get_type_hints(table, include_extras=True)
    rows = ["| Key | Takes | Default | Meaning |", "|---|---|---|---|"]
    for key in keys:
        field = table.model_fields[key]
        if not field.description:
            raise ValueError(f"{table.__name__}.{key} needs a docstring")
        meaning = " ".join(field.description.split())
        rows.append(f"| `{key}` | {_kind(hints[key])} | {_default(field)} | {meaning} |")
    yield "\n".join(rows)


def _tables_in(hint: Any) -> list[type[Table]]:
    if inspect.isclass(hint) and issubclass(hint, Table):
        return [hint]
    return [table for part in get_args(hint) for table in _tables_in(part)]


def _summary(table: type[Table]) -> str:
    return f"{table.__doc__} In Python, `{table.__name__}`."


def _section(key: str, field: FieldInfo) -> Iterator[str]:
    tables = _tables_in(field.annotation)
    forms: dict[object, str] = {dict: f"[{key}.NAME]", list: f"[[{key}]]"}
    form = forms.get(get_origin(field.annotation), f"[{key}]")
    yield f"## {key.replace('_', ' ').capitalize()}"
    if len(tables) == 1:
        yield f"`{form}`. {_summary(tables[0])}"
        yield from _key_table(tables[0], list(tables[0].model_fields))
        return
    base = next(c for c in tables[0].__mro__ if all(issubclass(table, c) for table in tables))
    assert issubclass(base, Table)
    yield f"`{form}`. Every `type` has these keys."
    yield from _key_table(base, list(base.model_fields))
    for table in tables:
        yield f'### `type = "{table.model_fields["type"].default}"`'
        yield _summary(table)
        own = [name for name in table.model_fields if name not in ("type", *base.model_fields)]
        yield from _key_table(table, own)


def _paragraphs() -> Iterator[str]:
    inner: set[type[Table]] = set()
    for key, field in Scene.model_fields.items():
        if tables := _tables_in(field.annotation):
            yield from _section(key, field)
        for table in tables:
            inner.update(*(_tables_in(own.annotation) for own in table.model_fields.values()))
    inner = {table for table in inner if not issubclass(table, MaterialBase)}
    yield "## Inner tables"
    for table in sorted(inner, key=lambda table: table.__name__):
        yield f"### {table.__name__}"
        yield str(table.__doc__)
        yield from _key_table(table, list(table.model_fields))


def fresh_page() -> str:
    """The page's own introduction, and tables that follow the classes as they are now."""
    introduction, _ = PAGE.read_text(encoding="utf-8").split(MARK)
    return introduction + "\n\n".join([MARK, *_paragraphs()]) + "\n"


if __name__ == "__main__":
    PAGE.write_text(fresh_page(), encoding="utf-8")
