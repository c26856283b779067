"""The kinds of value that scene keys take: numbers, vectors, colours, arrays and textures."""

import math
import re
from collections.abc import Callable, Sequence
from numbers import Real
from typing import Annotated, Any, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray
from pydantic import AfterValidator, Field, PlainValidator, WithJsonSchema

from taichi_render.limits import MAX_COORDINATE, MIN_POSITIVE
from taichi_render.scene.base import Table

Triple = tuple[float, float, float]

NOT_AFFINE = "the last row must be [0, 0, 0, 1]; translation goes in the last column"


def _number(value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, int | float | np.integer | np.floating):
        raise ValueError(f"expected a number, not {value!r:.60}")
    if not -MAX_COORDINATE <= value <= MAX_COORDINATE:
        raise ValueError(f"must be a finite number within ±{MAX_COORDINATE:g}, not {value!r:.60}")
    return float(value)


def _not_tiny(value: float) -> float:
    if value < MIN_POSITIVE:
        raise ValueError(f"must be at least {MIN_POSITIVE:g}, not {value!r}")
    return value


def positive(value: Any) -> float:
    return _not_tiny(_number(value))


def _numbers(value: Any, count: int) -> tuple[float, ...]:
    if isinstance(value, np.ndarray):
        value = value.tolist()
    if not isinstance(value, list | tuple) or len(value) != count:
        raise ValueError(f"expected a list of {count} numbers, not {value!r:.60}")
    return tuple(_number(item) for item in value)


def _spread(value: Any, count: int) -> tuple[float, ...]:
    return (_number(value),) * count if isinstance(value, Real) else _numbers(value, count)


def _direction(value: Any) -> tuple[float, ...]:
    direction = _numbers(value, 3)
    if math.hypot(*direction) < 1e-30:
        raise ValueError("a direction cannot be [0, 0, 0]")
    return direction


def _color(value: Any) -> tuple[float, ...]:
    if isinstance(value, str):
        if not re.fullmatch("#[0-9a-fA-F]{6}", value):
            raise ValueError(f'expected a number, [r, g, b] or "#rrggbb", not {value!r:.60}')
        encoded = [byte / 255 for byte in bytes.fromhex(value[1:])]
        return tuple(c / 12.92 if c <= 0.04045 else ((c + 0.055) / 1.055) ** 2.4 for c in encoded)
    color = _spread(value, 3)
    if min(color) < 0:
        raise ValueError(f"a colour cannot be negative: {value!r:.60}")
    return color


def is_affine(matrices: NDArray[Any]) -> NDArray[np.bool_]:
    """For each 4×4 matrix."""
    return np.asarray(np.isclose(matrices[..., 3, :], (0, 0, 0, 1), atol=1e-6).all(axis=-1))


def _matrix(value: Any) -> tuple[tuple[float, ...], ...]:
    rows = value.tolist() if isinstance(value, np.ndarray) else value
    if isinstance(rows, list | tuple) and len(rows) == 16:
        rows = [rows[start : start + 4] for start in range(0, 16, 4)]
    if not isinstance(rows, list | tuple) or len(rows) != 4:
        raise ValueError("expected 4 rows of 4 numbers")
    matrix = tuple(_numbers(row, 4) for row in rows)
    if not is_affine(floats(matrix)):
        raise ValueError(NOT_AFFINE)
    return matrix


def _list_schema(count: int, items: dict[str, Any] | None = None) -> dict[str, Any]:
    return {"type": "array", "items": items or _NUMBER, "minItems": count, "maxItems": count}


def _any_of(*schemas: dict[str, Any]) -> WithJsonSchema:
    return WithJsonSchema({"anyOf": list(schemas)})


_NUMBER = {"type": "number"}
_COLOR = (_NUMBER, _list_schema(3), {"type": "string", "pattern": "^#[0-9a-fA-F]{6}$"})

# The annotations say what may be given. What is stored is always a tuple of floats.
Number = Annotated[float, Field(strict=True, ge=-MAX_COORDINATE, le=MAX_COORDINATE)]
NonNegative = Annotated[float, Field(strict=True, ge=0, le=MAX_COORDINATE)]
Positive = Annotated[float, Field(strict=True, gt=0, le=MAX_COORDINATE), AfterValidator(_not_tiny)]
Fraction = Annotated[float, Field(strict=True, ge=0, le=1)]
Vec2 = Annotated[
    Sequence[float], PlainValidator(lambda v: _numbers(v, 2)), WithJsonSchema(_list_schema(2))
]
Vec3 = Annotated[
    Sequence[float], PlainValidator(lambda v: _numbers(v, 3)), WithJsonSchema(_list_schema(3))
]
Vec4 = Annotated[
    Sequence[float], PlainValidator(lambda v: _numbers(v, 4)), WithJsonSchema(_list_schema(4))
]
Direction = Annotated[Sequence[float], PlainValidator(_direction), WithJsonSchema(_list_schema(3))]
Scale2 = Annotated[
    float | Sequence[float],
    PlainValidator(lambda v: _spread(v, 2)),
    _any_of(_NUMBER, _list_schema(2)),
]
Scale3 = Annotated[
    float | Sequence[float],
    PlainValidator(lambda v: _spread(v, 3)),
    _any_of(_NUMBER, _list_schema(3)),
]
Color = Annotated[float | Sequence[float] | str, PlainValidator(_color), _any_of(*_COLOR)]
Matrix = Annotated[
    ArrayLike, PlainValidator(_matrix), _any_of(_list_schema(4, _list_schema(4)), _list_schema(16))
]

BLACK: Triple = (0.0, 0.0, 0.0)
WHITE: Triple = (1.0, 1.0, 1.0)
ORIGIN: Triple = (0.0, 0.0, 0.0)


def grey(level: float) -> Triple:
    return (level, level, level)


def floats(value: object) -> NDArray[np.float64]:
    """A validated vector, colour or matrix as an array."""
    return np.asarray(value, dtype=np.float64)


def cross(a: object, b: object) -> NDArray[np.float64]:
    """Of two single vectors, for which NumPy's takes thirty times as long."""
    (x, y, z), (u, v, w) = floats(a).tolist(), floats(b).tolist()
    return floats([y * w - z * v, z * u - x * w, x * v - y * u])


class TextureRef(Table):
    """A texture in the place of a colour or a number."""

    texture: str
    """The name of an entry of `textures`."""
    factor: Color = WHITE
    """Multiplies the texture."""
    channel: Literal["r", "g", "b", "a"] | None = None
    """Read this channel alone. By default a colour takes RGB, and a number their luminance."""


def is_nonzero(value: object) -> bool:
    """Whether a colour, number or texture can be anything but 0."""
    return bool(floats(value.factor if isinstance(value, TextureRef) else value).any())


def _or_texture(plain: Callable[[Any], Any]) -> PlainValidator:
    def validate(value: Any) -> Any:
        if isinstance(value, dict | TextureRef):
            return TextureRef.model_validate(value)
        return plain(value)

    return PlainValidator(validate)


def _within(low: float, high: float) -> Callable[[Any], float]:
    def validate(value: Any) -> float:
        if not low <= _number(value) <= high:
            raise ValueError(f"must be from {low:g} to {high:g}, not {value!r}")
        return float(value)

    return validate


_TEXTURE = {
    "type": "object",
    "properties": {
        "texture": {"type": "string"},
        "factor": {"anyOf": list(_COLOR)},
        "channel": {"enum": ["r", "g", "b", "a"]},
    },
    "required": ["texture"],
    "additionalProperties": False,
}
ColorOrTexture = Annotated[
    float | Sequence[float] | str | TextureRef, _or_texture(_color), _any_of(*_COLOR, _TEXTURE)
]
FractionOrTexture = Annotated[
    float | TextureRef, _or_texture(_within(0, 1)), _any_of(_NUMBER, _TEXTURE)
]
ExponentOrTexture = Annotated[
    float | TextureRef, _or_texture(_within(0, 1e6)), _any_of(_NUMBER, _TEXTURE)
]


class LiveArray(np.ndarray[Any, Any]):
    """A copy of a Taichi field, or of other data that is no array. Each render reads it anew."""

    source: Any = None


def _converted(value: Any) -> NDArray[Any]:
    is_taichi = type(value).__module__.startswith("taichi.") and hasattr(value, "to_numpy")
    if isinstance(value, LiveArray):
        return value
    if isinstance(value, np.ndarray) or not (is_taichi or hasattr(value, "__array__")):
        return np.asarray(value)
    array = np.asarray(value.to_numpy() if is_taichi else value).view(LiveArray)
    array.source = value
    return array


def present_values(array: NDArray[Any]) -> NDArray[Any]:
    """As a plain array."""
    if not isinstance(array, LiveArray):
        return array
    return np.asarray(array if array.source is None else _converted(array.source))


def as_array(value: Any, shapes: str, fits: Callable[[tuple[int, ...]], bool]) -> NDArray[Any]:
    """`value` as a numeric array. An array is kept as it is, so that instances can share it."""
    try:
        array = _converted(value)
    except ValueError:
        raise ValueError(
            f"expected an array of shape {shapes}; its rows differ in length"
        ) from None
    if array.dtype.kind not in "fiu":
        raise ValueError(f"expected an array of numbers of shape {shapes}")
    if not fits(array.shape):
        raise ValueError(f"expected an array of shape {shapes}, not {array.shape}")
    return array if array.dtype.isnative else array.astype(array.dtype.newbyteorder("="))


def _rows(*widths: int) -> PlainValidator:
    shapes = " or ".join(f"(n, {width})" for width in widths)
    return PlainValidator(lambda v: as_array(v, shapes, lambda s: len(s) == 2 and s[1] in widths))


ARRAY_SCHEMA = WithJsonSchema({"type": "array"})
Rows2 = Annotated[NDArray[Any], _rows(2), ARRAY_SCHEMA]
Rows3 = Annotated[NDArray[Any], _rows(3), ARRAY_SCHEMA]
Rows4 = Annotated[NDArray[Any], _rows(4), ARRAY_SCHEMA]
Rows3Or4 = Annotated[NDArray[Any], _rows(3, 4), ARRAY_SCHEMA]
Column = Annotated[
    NDArray[Any], PlainValidator(lambda v: as_array(v, "(n,)", lambda s: len(s) == 1)), ARRAY_SCHEMA
]
Matrices = Annotated[
    NDArray[Any],
    PlainValidator(lambda v: as_array(v, "(n, 4, 4)", lambda s: s[1:] == (4, 4))),
    ARRAY_SCHEMA,
]
Pixels = Annotated[
    NDArray[Any],
    PlainValidator(
        lambda v: as_array(
            v,
            "(height, width) or (height, width, 1 to 4)",
            lambda s: 0 not in s and (len(s) == 2 or (len(s) == 3 and s[2] <= 4)),
        )
    ),
    ARRAY_SCHEMA,
]
