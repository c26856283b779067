"""The extra layers of a render: their channels in an EXR, and pictures of them to look at."""

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike

from taichi_render.errors import SceneError
from taichi_render.imaging.arrays import Floats, as_numbers
from taichi_render.imaging.tonemap import tonemap

LAYER_CHANNELS = {
    "albedo": ("albedo.R", "albedo.G", "albedo.B"),
    "normal": ("normal.X", "normal.Y", "normal.Z"),
    "depth": ("Z",),
    "position": ("position.X", "position.Y", "position.Z"),
    "uv": ("uv.U", "uv.V"),
    "object_id": ("object_id",),
    "samples": ("samples",),
    "instance_id": ("instance_id",),
    "material_id": ("material_id",),
    "geometric_normal": ("geometric_normal.X", "geometric_normal.Y", "geometric_normal.Z"),
    "flow": ("flow.X", "flow.Y"),
}

# The farthest surface stays this bright, so that it shows against the black of the background.
_FAR_GREY = 0.2


def as_layers(layers: Mapping[str, ArrayLike], size: tuple[int, ...]) -> dict[str, Floats]:
    """Each layer as float32 (height, width, channels), which holds counts up to 2²⁴ exactly."""
    checked = {}
    for layer, values in layers.items():
        if layer not in LAYER_CHANNELS:
            raise SceneError(f"unknown layer {layer!r}; there are {', '.join(LAYER_CHANNELS)}")
        array = as_numbers(values, f"the {layer} layer")
        count = len(LAYER_CHANNELS[layer])
        shape = (*size, count)
        if np.atleast_3d(array).shape != shape:
            expected = size if count == 1 else shape
            raise SceneError(f"the {layer} layer must have the shape {expected}, not {array.shape}")
        checked[layer] = array.astype(np.float32, copy=False).reshape(shape)
    return checked


def find_color(channels: Sequence[str], name: str) -> list[int]:
    """Which of an EXR's channels are its picture: RGB or grey, and then alpha if there is one."""
    index = {channel.lower(): i for i, channel in enumerate(channels)}
    # Blender keeps the picture in a layer of its own, such as "ViewLayer.Combined".
    prefixes = [channel[:-1] for channel in index if channel.endswith(".r")]
    prefixes.sort(key=lambda prefix: "combined" not in prefix)
    plain = [("", "rgb"), ("", "xyz"), ("", "y")]  # a normal map may be in X, Y and Z
    for prefix, letters in plain + [(prefix, "rgb") for prefix in prefixes]:
        if all(prefix + letter in index for letter in letters):
            return [index[prefix + letter] for letter in letters + "a" if prefix + letter in index]
    if len(channels) in (1, 3):
        return list(range(len(channels)))
    listed = ", ".join(map(repr, channels[:8]))
    raise SceneError(f"{name}: there is no RGB or grey picture among the channels {listed}")


def find_layers(channels: Sequence[str]) -> dict[str, list[int]]:
    """The channels of each layer that an EXR has. Depth goes by other programs' names too."""
    found = {
        layer: [channels.index(channel) for channel in names]
        for layer, names in LAYER_CHANNELS.items()
        if all(channel in channels for channel in names)
    }
    for i, channel in enumerate(channels):
        if "depth" in channel.lower().split(".")[-2:]:
            found.setdefault("depth", [i])
    return found


def layer_picture(layer: str, values: Floats) -> Floats:
    """Display values in 0..1, grey or RGB, that show one of `as_layers`' arrays."""
    finite = np.isfinite(values)
    values = np.where(finite, values, np.float32(0))
    match layer:
        case "albedo":
            shown = tonemap(values)
        case "normal" | "geometric_normal":
            shown = 0.5 + 0.5 * values
        case "depth":
            shown = finite * (1 - (1 - _FAR_GREY) * _stretch(values, finite))
        case "position":
            shown = _stretch(values, finite)
        case "uv":
            wrapped = np.where(values == 1, values, values % 1)
            shown = np.pad(wrapped, ((0, 0), (0, 0), (0, 1)))
        case "flow":
            longest = max(float(np.abs(values).max()), 1e-6)
            shown = 0.5 + np.pad(values, ((0, 0), (0, 0), (0, 1))) / (2 * longest)
        case "object_id" | "instance_id" | "material_id":
            shown = _id_colors(values)
        case _:
            shown = values / max(values.max(), 1)
    return np.clip(shown, 0, 1).astype(np.float32, copy=False)


def _stretch(values: Floats, valid: ArrayLike) -> Floats:
    """Each channel's range spread over 0..1."""
    stretched = np.zeros_like(values)
    for channel in range(values.shape[2]):
        plane = values[..., channel]
        present = plane[np.asarray(valid)[..., channel]]
        if present.size and (extent := np.ptp(present)) > 0:
            stretched[..., channel] = (plane - present.min()) / extent
    return stretched


def _id_colors(ids: Floats) -> Floats:
    """Black for 0. Other ids step through the colour cube by Roberts' low-discrepancy sequence."""
    steps = 1.2207440846 ** -np.arange(1.0, 4.0)
    colors: Floats = ((ids != 0) * (0.2 + 0.8 * (ids * steps % 1))).astype(np.float32)
    return colors
