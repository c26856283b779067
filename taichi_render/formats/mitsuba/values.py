"""The elements that hold a value: numbers, vectors, colours and transforms."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from taichi_render.formats.mitsuba.elements import Element
from taichi_render.imaging.color import srgb_to_linear
from taichi_render.limits import MAX_COORDINATE
from taichi_render.rows import unit_rows
from taichi_render.scene.base import suggest
from taichi_render.scene.transforms import Matrix4, affine, rotation_about

Vector = NDArray[np.float64]


@dataclass(frozen=True)
class Rgb:
    """A colour, as opposed to a point or a vector."""

    values: Vector


def split_list(text: str) -> list[str]:
    return text.replace(",", " ").split()


def numbers(element: Element, text: str, *counts: int) -> Vector:
    """The numbers in `text`, of which there must be one of `counts`, if any are given."""
    try:
        values = [float(word) for word in split_list(text)]
    except ValueError:
        values = []
    if not values or (counts and len(values) not in counts):
        amount = " or ".join(map(str, counts))
        expected = "a number" if counts == (1,) else f"{amount} numbers".strip()
        hint = "; write decimals with a point, not a comma" if re.search(r"\d,\d", text) else ""
        raise element.error(f"<{element.tag}> expected {expected}, not '{text:.60}'{hint}")
    if not all(map(math.isfinite, values)):
        raise element.error(f"<{element.tag}> holds a number that is not finite: '{text:.60}'")
    return np.array(values)


def number(element: Element, text: str) -> float:
    return float(numbers(element, text, 1)[0])


def read_float(element: Element) -> float:
    return number(element, element.required("value"))


def read_integer(element: Element) -> int:
    value = read_float(element)
    if not value.is_integer():
        raise element.error(f"<integer> expected a whole number, not {value:g}")
    return int(value)


def read_boolean(element: Element) -> bool:
    word = element.required("value").strip().lower()
    if word not in ("true", "false"):
        raise element.error(f"<boolean> expected true or false, not '{word:.60}'")
    return word == "true"


def read_vector(element: Element, default: float = 0.0) -> Vector:
    if "value" in element.attributes:
        return numbers(element, element.attributes["value"], 1, 3) * np.ones(3)
    given = element.attributes
    return np.array([number(element, given[axis]) if axis in given else default for axis in "xyz"])


def read_rgb(element: Element) -> Rgb:
    text = element.required("value").strip()
    if re.fullmatch("#[0-9a-fA-F]{6}", text):
        values = np.array(list(bytes.fromhex(text[1:]))) / 255
    else:
        values = numbers(element, text, 1, 3) * np.ones(3)
    return Rgb(srgb_to_linear(values) if element.tag == "srgb" else values)


def frame_around(axis: Vector) -> NDArray[np.float64]:
    """Columns s, t, `axis`: the basis of Duff et al. (2017), which Mitsuba too builds."""
    x, y, z = axis
    sign = math.copysign(1, z)
    a = -1 / (sign + z)
    s = (1 + sign * x * x * a, sign * x * y * a, -sign * x)
    return np.column_stack([s, (x * y * a, sign + y * y * a, -y), axis])


def _look_at(element: Element) -> Matrix4:
    origin, target = (numbers(element, element.required(key), 3) for key in ("origin", "target"))
    forward = unit_rows(target - origin)
    if not forward.any():
        raise element.error("<lookat> has the same point as its origin and its target")
    up = numbers(element, element.attributes.get("up", "0 0 0"), 3)
    left = unit_rows(np.cross(up if up.any() else frame_around(forward)[:, 0], forward))
    if not left.any():
        raise element.error("<lookat> looks along its 'up'")
    return affine(np.column_stack([left, np.cross(forward, left), forward]), origin)


def _rotate(element: Element) -> Matrix4:
    axis, degrees = unit_rows(read_vector(element)), number(element, element.required("angle"))
    if axis.any():
        return affine(rotation_about(axis, degrees))
    if degrees:
        raise element.error('<rotate> needs an axis, such as y="1"')
    return np.eye(4)


def _matrix(element: Element) -> Matrix4:
    values = numbers(element, element.required("value"), 9, 16)
    if len(values) == 9:
        return affine(values.reshape(3, 3))
    if np.abs(values[12:] - (0, 0, 0, 1)).max() > 1e-5:
        raise element.error("<matrix> is written row by row, and its last row must be 0 0 0 1")
    rows = values.reshape(4, 4)
    return affine(rows[:3, :3], rows[:3, 3])


_STEPS: dict[str, Callable[[Element], Matrix4]] = {
    "translate": lambda element: affine(np.eye(3), read_vector(element)),
    "scale": lambda element: affine(np.diag(read_vector(element, default=1.0))),
    "rotate": _rotate,
    "matrix": _matrix,
    "lookat": _look_at,
}


def read_transform(element: Element) -> Matrix4:
    """The product of a <transform>'s steps, each applied after the one above it."""
    matrix = np.eye(4)
    for step in element.children:
        if step.tag.lower() not in _STEPS:
            raise step.error(f"unknown transform <{step.tag}>; {suggest(step.tag, list(_STEPS))}")
        matrix = _STEPS[step.tag.lower()](step) @ matrix
        if not np.abs(matrix).max() <= MAX_COORDINATE:
            raise step.error(f"the transform goes beyond ±{MAX_COORDINATE:g}")
    return matrix
