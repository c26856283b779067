"""The sums of a picture's samples, on the host. Adding them is how any two renders are joined."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from taichi_render.errors import warn
from taichi_render.imaging.arrays import Floats

ARRAYS = ("color", "alpha", "squares", "counts")


@dataclass(frozen=True, eq=False)
class Sums:
    """Each array has a row and a column for each pixel."""

    color: NDArray[Any]
    alpha: NDArray[Any]
    squares: NDArray[Any]
    """Of each sample's luminance."""
    counts: NDArray[Any]
    discarded: int = 0
    """How many samples were not finite. They are in `counts`, as black."""
    discarded_example: tuple[int, int, int] | None = None
    """The column, the row and the index of one of them."""

    @classmethod
    def zeros(cls, width: int, height: int) -> "Sums":
        """Takes no memory."""
        plane = np.broadcast_to(0.0, (height, width))
        return cls(np.broadcast_to(0.0, (height, width, 3)), plane, plane, plane)

    def plus(self, other: "Sums") -> "Sums":
        """In new arrays of float64."""
        color, alpha, squares, counts = (
            np.add(getattr(self, name), getattr(other, name), dtype=np.float64) for name in ARRAYS
        )
        example = self.discarded_example or other.discarded_example
        return Sums(color, alpha, squares, counts, self.discarded + other.discarded, example)

    def picture(self, transparent: bool) -> tuple[Floats, Floats | None]:
        """The mean colour and alpha. A pixel with no samples is black."""
        counts = np.maximum(self.counts, 1)
        image = np.divide(self.color, counts[..., None], out=np.empty(self.color.shape, np.float32))
        return image, (self.alpha / counts).astype(np.float32).clip(0, 1) if transparent else None

    def warn_of_discarded(self) -> None:
        if self.discarded_example is not None:
            x, y, sample = self.discarded_example
            warn(
                f"{self.discarded:,} samples were not finite and count as black, "
                f"such as sample {sample} of pixel ({x}, {y})"
            )
