"""What the decoders give: a picture file's contents, not yet interpreted."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from taichi_render.errors import SceneError
from taichi_render.imaging.arrays import Floats, in_strips, quantize, to_unit, unpremultiply


@dataclass
class StoredPicture:
    pixels: NDArray[Any]
    """Grey, grey and alpha, RGB or RGBA along the last axis; uint8, uint16 or float32."""
    premultiplied: bool = False
    orientation: int = 1
    """The EXIF code of the turn or flip that makes the picture upright."""
    profile: bytes | None = None
    """The ICC profile, not applied."""
    inks: NDArray[Any] | None = None
    """The CMYK values that `pixels` came from, to which the profile belongs."""
    layers: dict[str, Floats] = field(default_factory=dict)
    metadata: dict[str, str] = field(default_factory=dict)

    def straighten(self) -> None:
        """Make premultiplied alpha straight, keeping the pixels' type."""
        if self.premultiplied and self.pixels.shape[2] in (2, 4):
            self.pixels = in_strips(_straighten, self.pixels)
        self.premultiplied = False


def _straighten(pixels: NDArray[Any]) -> NDArray[Any]:
    values = to_unit(pixels)
    straight = np.dstack([unpremultiply(values[..., :-1], values[..., -1]), values[..., -1]])
    if pixels.dtype.kind == "f":
        return np.nan_to_num(straight, copy=False)  # a tiny alpha can overflow the quotient
    return quantize(np.minimum(straight, 1), 8 * pixels.itemsize)


def corrupt(name: str, kind: str, cause: object) -> SceneError:
    detail = str(cause).strip().partition("\n")[0][:160] or "no cause given"
    detail = "".join(c if c.isprintable() else "?" for c in detail)  # it may quote the file
    return SceneError(f"{name}: truncated, corrupt or unsupported {kind} file ({detail})")


def is_utf8(path: Path) -> bool:
    """OpenImageIO takes no other names."""
    return str(path).encode(errors="replace").decode() == str(path)
