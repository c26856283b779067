"""What the window shows: the picture, with text over it.

Pillow draws it. `ti.GUI` can neither wrap text nor put a panel behind it.
"""

import functools
import math
import textwrap
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from taichi_render.imaging.arrays import quantize
from taichi_render.imaging.tonemap import tonemap
from taichi_render.runtime.result import Result
from taichi_render.scene import Film

Size = tuple[int, int]
Font = ImageFont.FreeTypeFont | ImageFont.ImageFont

_LARGEST_WINDOW = (1600, 1000)
_LEAST_LONG_SIDE = 400
"""The help needs this much room."""
_CHECKER_PIXELS = 8
_CHECKER_GREYS = (0.2, 0.35)
_FONT_PIXELS, _LINE_PIXELS, _MARGIN = 13, 17, 6
_MOST_LINES = 12
_PANEL, _ERROR_PANEL, _TEXT = (0, 0, 0, 175), (150, 15, 15, 235), (255, 255, 255)


@dataclass(frozen=True)
class Captions:
    status: str = ""
    notice: str = ""
    error: str = ""
    help: Sequence[tuple[str, str]] = ()


def window_size(film: Film) -> Size:
    """A small picture is enlarged a whole number of times, and a large one shrunk."""
    fitting = min(_LARGEST_WINDOW[0] / film.width, _LARGEST_WINDOW[1] / film.height)
    scale = min(math.ceil(_LEAST_LONG_SIDE / max(film.width, film.height)), fitting)
    return max(round(film.width * scale), 1), max(round(film.height * scale), 1)


def displayed(result: Result, method: str, exposure: float, size: Size) -> Image.Image:
    """Tone-mapped and scaled. A checkerboard shows through a transparent picture."""
    light = result.image
    if result.alpha is not None:
        height, width = result.alpha.shape
        square = max(round(_CHECKER_PIXELS * width / size[0]), 1)
        is_odd = (np.arange(height)[:, None] // square + np.arange(width) // square) % 2
        greys = np.array(_CHECKER_GREYS, np.float32) * np.float32(2.0**-exposure)
        light = light + ((1 - result.alpha) * greys[is_odd])[..., None]
    picture = Image.fromarray(quantize(tonemap(light, method, exposure), 8))
    shrinks = picture.width > size[0]
    return picture.resize(size, Image.Resampling.BOX if shrinks else Image.Resampling.NEAREST)


def captioned(picture: Image.Image, captions: Captions) -> Image.Image:
    """A copy with a mistake and the help at the top, and a notice and the status at the bottom."""
    frame = picture.copy()
    draw, width = ImageDraw.Draw(frame, "RGBA"), frame.width
    top = _panel(draw, _wrapped(captions.error, width), 0, width, _ERROR_PANEL)
    if captions.help:
        keys, actions = zip(*captions.help, strict=True)
        column = math.ceil(max(map(_font().getlength, keys))) + 3 * _MARGIN
        right = column + math.ceil(max(map(_font().getlength, actions))) + _MARGIN
        _panel(draw, keys, top, right, _PANEL)
        _write(draw, actions, column, top)
    lines = _wrapped(captions.notice, width) + _wrapped(captions.status, width)
    _panel(draw, lines, frame.height - _height_of(lines), width, _PANEL)
    return frame


@functools.cache
def _font() -> Font:
    return ImageFont.load_default(_FONT_PIXELS)


def _wrapped(text: str, width: int) -> list[str]:
    # The font has little beyond ASCII.
    text = text.replace("×", "x").encode("ascii", "backslashreplace").decode()
    lines = []
    for paragraph in text.splitlines()[:_MOST_LINES]:
        for columns in range(min(len(paragraph), width // 4) or 1, 0, -1):
            wrapped = textwrap.wrap(paragraph, columns, max_lines=_MOST_LINES, placeholder="")
            if all(_font().getlength(line) <= width - 2 * _MARGIN for line in wrapped):
                break
        lines += wrapped
    return lines[:_MOST_LINES]


def _height_of(lines: Sequence[str]) -> int:
    return len(lines) * _LINE_PIXELS + _MARGIN if lines else 0


def _panel(
    draw: ImageDraw.ImageDraw, lines: Sequence[str], top: int, right: int, color: tuple[int, ...]
) -> int:
    """Returns where it ends."""
    if lines:
        draw.rectangle((0, top, right, top + _height_of(lines) - 1), color)
        _write(draw, lines, _MARGIN, top)
    return top + _height_of(lines)


def _write(draw: ImageDraw.ImageDraw, lines: Sequence[str], left: int, top: int) -> None:
    for row, line in enumerate(lines):
        draw.text((left, top + _MARGIN // 2 + row * _LINE_PIXELS), line, _TEXT, _font())
