"""The named choices of this package. The command line imports them without waiting for NumPy."""

from typing import Literal, get_args

from taichi_render.errors import SceneError

ToneMap = Literal["srgb", "linear", "reinhard", "aces", "neutral"]
CompositeMode = Literal["over", "blend", "nonzero", "chroma", "depth"]
HalftoneMethod = Literal["clustered", "bayer", "diffusion"]


def check_choice(name: str, value: object, choices: object) -> None:
    """Refuse a value that is not one of a `Literal`'s."""
    known = get_args(choices)
    if not isinstance(value, str) or value not in known:
        raise SceneError(f"{name} must be one of {', '.join(known)}, not {value!r}")
