"""The base of every scene class: strict validation, reported as `SceneError`."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from difflib import get_close_matches
from typing import TYPE_CHECKING, Any, Self

from pydantic import BaseModel, ConfigDict, ValidationError, model_validator
from pydantic_core import ErrorDetails, PydanticCustomError

from taichi_render.errors import Place, key_error

_MOST_PROBLEMS_SHOWN = 5
_UNION_MEMBER = re.compile(r"str|int|constrained-float|[a-z-]+\[.*\]")


def suggest(word: str, known: list[str]) -> str:
    """The end of a message about an unknown name: the nearest known one, or all of them."""
    folded = {name.casefold(): name for name in known}
    if nearest := get_close_matches(word.casefold(), folded, n=1, cutoff=0.5):
        return f"did you mean '{folded[nearest[0]]}'?"
    if not known:
        return "none is defined"
    return "known: " + ", ".join(known[:24]) + (", ..." if len(known) > 24 else "")


def fail_at(place: Place, cause: str) -> PydanticCustomError:
    """An error for a validator to raise about a key below the table that it checks."""
    return PydanticCustomError("placed", "{cause}", {"cause": cause, "place": place})


def _explain(error: ErrorDetails, under: Place) -> tuple[Place, str]:
    place, context = (*under, *error["loc"]), error.get("ctx", {})
    # Pydantic puts the `type` of a texture, material, light or object into the path.
    if len(place) > 2 and place[0] in ("textures", "materials", "lights", "objects"):
        place = place[:2] + place[3:]
    # ... and the name of each member of a union that it tried.
    while place and error["type"] != "placed" and _UNION_MEMBER.fullmatch(str(place[-1])):
        place = place[:-1]
    match error["type"]:
        case "placed":
            return place + context["place"], context["cause"]
        case "value_error":
            return place, str(context["error"])
        case "path_type" | "is_instance_of":
            return place, f"expected the name of a file, not {error['input']!r:.60}"
        case "missing":
            return place, "this key is required"
        case "union_tag_not_found":
            return (*place, "type"), "this key is required"
        case "union_tag_invalid":
            known = context["expected_tags"].replace("'", "").split(", ")
            tag = context["tag"]
            return (*place, "type"), f"unknown type '{tag}'; {suggest(tag, known)}"
        case "model_type" | "dict_type" | "model_attributes_type":
            return place, f"expected a table, not {error['input']!r:.60}"
    message = error["msg"].replace("Input should be", "must be")
    return place, f"{message}, not {error['input']!r:.60}"


@contextmanager
def scene_errors(under: Place = ()) -> Iterator[None]:
    """Turn Pydantic's errors into short `SceneError`s, about keys below that place."""
    try:
        yield
    except ValidationError as error:
        causes: dict[Place, str] = {}
        for place, cause in (_explain(each, under) for each in error.errors()):
            causes.setdefault(place, cause)
        raise key_error(*list(causes.items())[:_MOST_PROBLEMS_SHOWN]) from None


if TYPE_CHECKING:
    from pydantic._internal._model_construction import ModelMetaclass as _Reporting
else:

    class _Reporting(type(BaseModel)):
        # Not in __init__: Pydantic would call that for nested tables too, and lose their place.
        def __call__(cls, *args: Any, **keys: Any) -> Any:
            with scene_errors():
                return super().__call__(*args, **keys)


class Table(BaseModel, metaclass=_Reporting):
    """One table of a scene file."""

    model_config = ConfigDict(
        extra="forbid",
        allow_inf_nan=False,
        validate_assignment=True,
        use_attribute_docstrings=True,
        defer_build=True,
    )

    @model_validator(mode="before")
    @classmethod
    def _check_keys(cls, data: Any) -> Any:
        if isinstance(data, dict):
            fields = cls.__pydantic_fields__
            for key, value in data.items():
                if key not in fields:
                    hint = suggest(str(key), list(fields))
                    raise fail_at((key,), f"unknown key; {hint}")
                # Whole numbers are checked laxly, so that NumPy's pass; then so would `true`.
                if isinstance(value, bool) and fields[key].annotation is int:
                    raise fail_at((key,), f"must be a valid integer, not {value}")
        return data

    if not TYPE_CHECKING:  # so that type checkers still catch a misspelt attribute

        def __setattr__(self, name: str, value: Any) -> None:
            with scene_errors():
                super().__setattr__(name, value)

    def given(self) -> dict[str, Any]:
        """The keys that were set, with their values (not copied)."""
        keys = self.model_fields_set | ({"type"} & type(self).model_fields.keys())
        return {key: getattr(self, key) for key in type(self).model_fields if key in keys}

    def private(self) -> dict[str, Any]:
        """The attributes that are no keys. Pydantic's own way to them is slow."""
        return self.__pydantic_private__ or {}

    def with_state(self, keys: dict[str, Any], private: dict[str, Any]) -> Self:
        """An unchecked copy with these values. It is several times as quick as `model_copy`."""
        copy, put = object.__new__(type(self)), object.__setattr__
        put(copy, "__dict__", dict(keys))
        put(copy, "__pydantic_fields_set__", set(self.__pydantic_fields_set__))
        put(copy, "__pydantic_extra__", None)
        put(copy, "__pydantic_private__", dict(private) or None)
        return copy

    def _refuse_together(self, key: str, *others: str) -> None:
        for other in others:
            if getattr(self, key) is not None and getattr(self, other) is not None:
                raise fail_at((key,), f"give either '{key}' or '{other}', not both")
