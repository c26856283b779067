"""What the decoders give: a picture file's contents, not yet interpreted."""

from dataclasses import dataclass, field
from typing import Any

from numpy.typing import NDArray

from taichi_render.errors import SceneError
from taichi_render.imaging.arrays import Floats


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


def corrupt(name: str, kind: str, cause: object) -> SceneError:
    detail = str(cause).strip().partition("\n")[0][:120] or "no cause given"
    return SceneError(f"{name}: truncated, corrupt or unsupported {kind} file ({detail})")
