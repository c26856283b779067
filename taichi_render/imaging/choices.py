"""Named choices and defaults. The command line imports them without waiting for NumPy."""

from typing import Literal, get_args

from taichi_render.errors import SceneError

ToneMap = Literal["srgb", "linear", "reinhard", "aces", "neutral"]
CompositeMode = Literal["over", "blend", "nonzero", "chroma", "depth"]
HalftoneMethod = Literal["clustered", "bayer", "diffusion"]

BLEND_OPACITY = 0.5
KEY_COLOR = "#0000ff"
KEY_TOLERANCE = 0.2
KEY_SOFTNESS = 0.4
KEY_SPILL = 1.0
MAX_KEY_DISTANCE = 2
HALFTONE_CELL = 4


def default_opacity(mode: str) -> float:
    return BLEND_OPACITY if mode == "blend" else 1.0


def check_choice(name: str, value: object, choices: object) -> None:
    """Refuse a value that is not one of a `Literal`'s."""
    known = get_args(choices)
    if not isinstance(value, str) or value not in known:
        raise SceneError(f"{name} must be one of {', '.join(known)}, not {value!r}")
