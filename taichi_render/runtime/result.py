"""A rendered picture."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from taichi_render import __version__
from taichi_render.imaging.writing import encode_png, save_picture
from taichi_render.scene import Scene


@dataclass(frozen=True, eq=False)
class Result:
    """A picture, with what is needed to show and save it."""

    image: NDArray[np.float32] = field(repr=False)
    """(height, width, 3): linear RGB, row 0 on top, before exposure and tone mapping."""
    alpha: NDArray[np.float32] | None = field(repr=False)
    """(height, width) if `film.transparent`; `image` is then premultiplied by it."""
    spp: int
    """The samples that each pixel has; with `noise`, the most that any has."""
    stats: Mapping[str, Any] = field(repr=False)
    """What `--stats` writes."""
    layers: Mapping[str, NDArray[Any]] = field(default_factory=dict, repr=False)
    """The extra layers that were asked for, by name."""
    tonemap: str = "srgb"
    exposure: float = 0.0
    _metadata: Mapping[str, str] = field(default_factory=dict, repr=False)

    @property
    def names(self) -> Mapping[str, Sequence[str | None]]:
        """For each layer of ids, the name of each id: `names["object_id"][3]`."""
        names: Mapping[str, Sequence[str | None]] = self.stats.get("names", {})
        return names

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


def metadata_of(scene: Scene) -> dict[str, str]:
    """What a saved picture says of how it was made, beside its `spp`."""
    render = scene.render
    keys: dict[str, object] = {"integrator": render.integrator, "bounces": render.bounces}
    keys |= {"sampler": render.sampler, "seed": render.seed, "filter": scene.film.filter}
    keys |= {"Software": f"taichi-render {__version__}"}
    if scene.source is not None:
        keys["scene"] = scene.source.name
    return {key: str(value) for key, value in keys.items()}
