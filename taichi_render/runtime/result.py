"""A rendered picture."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from taichi_render.imaging.writing import encode_png, save_picture


@dataclass(frozen=True, eq=False)
class Result:
    """A picture, with what is needed to show and save it."""

    image: NDArray[np.float32] = field(repr=False)
    """(height, width, 3): linear RGB, row 0 on top, before exposure and tone mapping."""
    alpha: NDArray[np.float32] | None = field(repr=False)
    """(height, width) if `film.transparent`; `image` is then premultiplied by it."""
    spp: int
    """The samples that each pixel has."""
    stats: Mapping[str, Any] = field(repr=False)
    """What `--stats` writes."""
    layers: Mapping[str, NDArray[Any]] = field(default_factory=dict, repr=False)
    """The extra layers that were asked for, by name."""
    tonemap: str = "srgb"
    exposure: float = 0.0
    _metadata: Mapping[str, str] = field(default_factory=dict, repr=False)

    def save(self, path: str | os.PathLike[str], *, bit_depth: int = 8) -> list[Path]:
        """Write a .png, .jpg, .tif, .exr or .hdr atomically, and return the files written."""
        return save_picture(
            Path(path),
            self.image,
            alpha=self.alpha,
            layers=self.layers,
            tonemap=self.tonemap,
            exposure=self.exposure,
            bit_depth=bit_depth,
            metadata=self._metadata,
        )

    def _repr_png_(self) -> bytes:
        return encode_png(self.image, self.alpha, self.tonemap, self.exposure)
