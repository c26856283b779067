"""Scenes that share one compiled kernel, and texture look-ups in plain NumPy."""

import numpy as np
import taichi as ti
from scipy import ndimage

import taichi_render as tr
from support.rendering import on_device, run_job
from taichi_render.kernels.lang.types import Ref, i32, u32, vec2
from taichi_render.kernels.textures.footprint import Footprint, bounded
from taichi_render.kernels.textures.lookup import look_up

AREA_FILTERS = ["trilinear", "area", "summed_area", "stochastic"]
FILTERS = ["nearest", "bilinear", *AREA_FILTERS]
WRAPS = {"repeat": "grid-wrap", "clamp": "nearest", "mirror": "reflect"}
"""With SciPy's name for each."""


def textured_scene(textures, materials, objects, **tables):
    """With specks far below that use every feature of textures, so that kernels are shared."""
    extra = {name: {"pixels": np.ones((2, 2)), "filter": name} for name in AREA_FILTERS}
    extra["noise"] = {"type": "noise", "mapping": "planar"}
    keys = ("color", "roughness", "opacity")
    unseen = {
        "speck": {"type": "conductor"} | {k: {"texture": t} for k, t in zip(keys, extra)},  # noqa: B905
        "speck2": {"bump": {"texture": "stochastic"}, "color": {"texture": "noise"}},
        "speck3": {"type": "unlit"},
        "speck4": {"type": "dielectric"},
    }
    specks = [
        {"type": "sphere", "material": name, "center": (0, -900, 900), "radius": 0.01}
        for name in unseen
    ]
    tables["render"] = {"sampler": "regular", "spp": 1} | tables.get("render", {})
    tables.setdefault("environment", {"color": 0})
    tables.setdefault("lights", [{"type": "directional", "direction": (0, 0, -1), "intensity": 1}])
    return tr.Scene(
        textures=textures | extra, materials=materials | unseen, objects=objects + specks, **tables
    )


@ti.func
def _look_up_row(scene: Ref, row: i32):
    numbers = [scene.rows[6 * row + i] for i in ti.static(range(6))]
    dx, dy = bounded(vec2(numbers[2], numbers[3])), bounded(vec2(numbers[4], numbers[5]))
    random_state = u32(row)
    footprint = Footprint(vec2(numbers[0], numbers[1]), dx, dy)
    value = look_up(scene, scene.textures[0], footprint, random_state)
    for i in ti.static(range(4)):
        scene.rows[6 * row + i] = value[i]


def device_with(texture, backend="cpu"):
    """The texture is the device's first."""
    scene = textured_scene(
        {"it": texture},
        {"it": {"type": "unlit", "color": {"texture": "it"}}},
        [{"type": "rectangle", "material": "it"}],
    )
    return on_device(scene, backend)


def look_ups(texture, center, dx=(0, 0), dy=(0, 0), backend="cpu"):
    """The kernel's RGBA for each footprint."""
    rows = np.hstack(np.broadcast_arrays(np.atleast_2d(center), dx, dy))
    return run_job(device_with(texture, backend), _look_up_row, rows)[:, :4].astype(float)


def decoded(pixels):
    """Linear RGBA, bottom row first, of pixels that give a colour."""
    values = np.atleast_3d(pixels)[::-1].astype(float)
    colors = values[..., :3] if values.shape[2] >= 3 else values[..., [0, 0, 0]]
    white = 1 if pixels.dtype.kind == "f" else np.iinfo(pixels.dtype).max
    alpha = values[..., -1] / white if values.shape[2] in (2, 4) else np.ones(values.shape[:2])
    if pixels.dtype.kind != "f":
        colors = colors / white
        colors = np.where(colors <= 0.04045, colors / 12.92, ((colors + 0.055) / 1.055) ** 2.4)
    return np.dstack([colors, alpha])


def interpolated(rgba, places, wrap="repeat", order=1):
    """By SciPy: bilinear, or nearest with order 0."""
    grid = (np.asarray(places) * rgba.shape[1::-1] - 0.5)[..., ::-1]
    where, mode = np.moveaxis(grid, -1, 0), WRAPS[wrap]
    planes = np.moveaxis(rgba, -1, 0)
    return np.stack([ndimage.map_coordinates(p, where, order=order, mode=mode) for p in planes], -1)


def wrapped(indices, size, wrap):
    if wrap == "clamp":
        return np.clip(indices, 0, size - 1)
    period = np.arange(size) if wrap == "repeat" else np.r_[:size, size - 1 : -1 : -1]
    return period[indices % len(period)]


def box_weights(low, high, size, wrap="repeat"):
    """The share of each texel in an interval, which is given in texels."""
    texels = np.arange(np.floor(low), np.ceil(high)).astype(int)
    covered = np.minimum(texels + 1, high) - np.maximum(texels, low)
    return np.bincount(wrapped(texels, size, wrap), covered, size) / (high - low)


def box_mean(rgba, center, widths, wraps=("repeat", "repeat")):
    """By brute force, over a rectangle of at least one texel each way."""
    size = rgba.shape[1::-1]
    middle, half = np.asarray(center, float) * size, np.maximum(widths * size, 1) / 2
    across, up = map(box_weights, middle - half, middle + half, size, wraps)
    rows, columns = np.flatnonzero(up), np.flatnonzero(across)
    window = slice(columns[0], columns[-1] + 1)
    return sum(up[row] * across[window] @ rgba[row, window] for row in rows)
