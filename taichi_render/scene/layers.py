"""Pictures that the render is composited with."""

from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, PlainValidator, WithJsonSchema, model_validator

from taichi_render.imaging import choices
from taichi_render.limits import MAX_PICTURE_SIDE
from taichi_render.scene.base import Table, fail_at
from taichi_render.scene.values import Color, Fraction, Pixels, as_array

_KEYS_OF_MODE = {"chroma": ("key", "tolerance", "softness", "spill"), "depth": ("depth",)}


def _depth(value: Any) -> float | Path | NDArray[Any]:
    if isinstance(value, str | Path):
        return Path(value)
    depth = as_array(value, "(height, width), or one number", lambda shape: len(shape) in (0, 2))
    if np.isnan(depth).any():
        raise ValueError("holds NaN; where there is nothing, the depth is infinite")
    return depth if depth.ndim else float(depth)


Depth = Annotated[
    float | Path | NDArray[Any],
    PlainValidator(_depth),
    WithJsonSchema({"type": ["number", "string", "array"]}),
]
Shift = Annotated[int, Field(ge=-MAX_PICTURE_SIDE, le=MAX_PICTURE_SIDE)]
KeyDistance = Annotated[float, Field(strict=True, ge=0, le=choices.MAX_KEY_DISTANCE)]


class Layer(Table):
    """A picture behind or in front of the render and the layers before it, in linear light."""

    image: Path | Pixels | None = Field(default=None, repr=False)
    """A file or an array: integers are sRGB with straight alpha, floats linear, premultiplied."""
    color: Color | None = None
    """In place of an image: one colour, as large as the film."""
    place: Literal["behind", "front"] = "behind"
    """Where the picture goes. The mode and the opacity apply to whichever is then in front."""
    mode: choices.CompositeMode = "over"
    """Where the front shows."""
    fit: Literal["none", "cover", "stretch"] = "none"
    """Keep the picture's pixels; scale and crop it to fill the film; or scale each side."""
    offset: tuple[Shift, Shift] = (0, 0)
    """Then move it this many pixels right and down."""
    opacity: Fraction | None = None
    """Of the front. By default 0.5 for `blend`, and otherwise 1."""
    key: Color = (0.0, 0.0, 1.0)
    """`chroma`: the colour of the wall."""
    tolerance: KeyDistance = choices.KEY_TOLERANCE
    """`chroma`: colours within this distance of the key are removed."""
    softness: KeyDistance = choices.KEY_SOFTNESS
    """`chroma`: the front fades in over this further distance."""
    spill: Fraction = choices.KEY_SPILL
    """`chroma`: how much of the wall's tint to take out of the subject."""
    depth: Depth | None = Field(default=None, repr=False)
    """`depth`: one distance along the view axis, an EXR or an array. By default the image's own."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        self._refuse_together("image", "color")
        if self.image is None and self.color is None:
            raise fail_at(("image",), "give either 'image' or 'color'")
        if self.mode == "depth" and self.depth is None and not isinstance(self.image, Path):
            raise fail_at(("depth",), "this key is required in the mode 'depth'")
        return self

    def idle_keys(self) -> list[str]:
        """Those that were given, but belong to another mode."""
        others = (keys for mode, keys in _KEYS_OF_MODE.items() if mode != self.mode)
        return [key for keys in others for key in keys if key in self.model_fields_set]
