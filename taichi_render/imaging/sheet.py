"""A contact sheet: pictures in a grid, each over its label."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from taichi_render.errors import SceneError
from taichi_render.imaging.arrays import Floats
from taichi_render.limits import MAX_PICTURE_PIXELS, MAX_PICTURE_SIDE

_FONT_SIZES = (11, 40)


class Sheet:
    """White, with black labels. Cells are filled row by row, and all are of one size."""

    def __init__(
        self, labels: Sequence[Sequence[str]], columns: int, width: int, height: int
    ) -> None:
        """Each cell has the lines of its label, and room for a picture of this size."""
        size = int(np.clip(width // 22, *_FONT_SIZES))
        lines = [line for label in labels for line in label]
        while size > _FONT_SIZES[0] and _widest(lines, size) > width:
            size -= 1
        self._gap, line_height = size // 2, size * 13 // 10
        self._room = _Size(max(width, _widest(lines, size)), height)
        text_height = line_height * max(map(len, labels)) + self._gap
        self._step = _Size(self._room.width + self._gap, height + text_height + self._gap)
        self._columns, rows = columns, -(-len(labels) // columns)
        whole = (columns * self._step.width + self._gap, rows * self._step.height + self._gap)
        if max(whole) > MAX_PICTURE_SIDE or whole[0] * whole[1] > MAX_PICTURE_PIXELS:
            raise SceneError(f"the sheet would be {whole[0]:,}x{whole[1]:,}; give a smaller --size")

        paper, font = Image.new("L", whole, 255), ImageFont.load_default(size)
        draw = ImageDraw.Draw(paper)
        for cell, label in enumerate(labels):
            left, top = self._corner(cell)
            for row, line in enumerate(label):
                x = left + (self._room.width - round(font.getlength(line))) // 2
                draw.text((x, top + height + self._gap + row * line_height), line, 0, font)
        self.color: Floats = np.repeat(np.asarray(paper, np.float32)[..., None] / 255, 3, axis=2)
        self.alpha: Floats | None = None
        """Until a picture has one."""

    def _corner(self, cell: int) -> tuple[int, int]:
        row, column = divmod(cell, self._columns)
        return self._gap + column * self._step.width, self._gap + row * self._step.height

    def put(self, cell: int, color: Floats, alpha: Floats | None) -> None:
        """A smaller picture is centred in its cell."""
        (left, top), (height, width) = self._corner(cell), color.shape[:2]
        left, top = left + (self._room.width - width) // 2, top + (self._room.height - height) // 2
        place = np.s_[top : top + height, left : left + width]
        self.color[place] = color
        if alpha is not None:
            if self.alpha is None:
                self.alpha = np.ones(self.color.shape[:2], np.float32)
            self.alpha[place] = alpha


@dataclass(frozen=True)
class _Size:
    width: int
    height: int


def _widest(lines: list[str], size: int) -> int:
    font = ImageFont.load_default(size)
    return int(max(font.getlength(line) for line in lines)) + 1
