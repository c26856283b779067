"""Infinite lights as one environment."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from taichi_render.errors import errors_in
from taichi_render.formats.pbrt.entities import Entity
from taichi_render.formats.pbrt.lights import strength
from taichi_render.formats.pbrt.textures import Textures
from taichi_render.imaging.color import luminance
from taichi_render.imaging.texels import linear_rgb
from taichi_render.rows import in_parts
from taichi_render.scene import Environment

# pbrt's map has +z at the top and runs from +x through +y; ours has +y, and +z through −x.
_LIGHT_FROM_OURS = np.array([[0.0, 0, 1], [-1, 0, 0], [0, 1, 0]])
_LEAST_ROWS = 64


def read_environment(lights: list[Entity], textures: Textures) -> Environment | None:
    """None where the file has a map that cannot be had."""
    even, mapped = np.zeros(3), []
    for light in lights:
        if "portal" in light:
            light.skip("portal")
            light.warn("its portal is ignored, so its light comes in through every opening")
        if light.text(light.either("filename", "mapname")):
            mapped.append(light)
        else:
            illuminance = light.number("illuminance", -1)
            even += strength(light, "L") * (illuminance / math.pi if illuminance > 0 else 1)
    for light in mapped[1:]:
        light.replace("a scene can have only one environment map, so this is left out")
    if not lights:
        return Environment()
    with errors_in((mapped or lights)[0].place, keys_only=True):
        return _map(mapped[0], even, textures) if mapped else Environment(color=even.tolist())


def _map(light: Entity, even: NDArray[Any], textures: Textures) -> Environment | None:
    tint, illuminance = strength(light, "L"), light.number("illuminance", -1)
    pattern = textures.image(light, light.either("filename", "mapname"), is_srgb=not light.is_v3)
    if pattern is None:
        return None
    image = linear_rgb(pattern.pixels, pattern.is_srgb)
    if not light.is_v3:
        if image.shape[0] == image.shape[1]:
            image = from_equal_area(image)
        else:
            light.warn("its image is not square, so it is taken as equirectangular")
    if illuminance > 0:
        # pbrt gives each texel half of its solid angle here, and so doubles the light.
        tint = tint * 2 * illuminance / (_illuminance(image) or 1)
    if even.any():
        image, tint = (image * tint + even).astype(np.float32), np.ones(3)
    axes = light.to_world[:3, :3]
    if not (np.abs(axes).max() < 1e30 and abs(np.linalg.det(axes)) > 0):
        raise light.error("its transform flattens space")
    left, scales, right = np.linalg.svd(axes @ _LIGHT_FROM_OURS)
    if scales[0] > 1.01 * scales[2]:
        light.warn("its map is turned, but not stretched")
    turn = left @ right
    if np.linalg.det(turn) < 0:
        image, turn = image[:, ::-1], turn @ np.diag([-1.0, 1.0, 1.0])
    return Environment(image=np.ascontiguousarray(image), color=tint.tolist()).turned(turn)


def _illuminance(image: NDArray[Any]) -> float:
    """On a surface that faces the top of the map."""
    angles = (np.arange(len(image)) + 0.5) * math.pi / len(image)
    weights = np.maximum(np.cos(angles), 0) * np.sin(angles) * 2 * math.pi**2 / len(image)
    return float(luminance(image.mean(axis=1, dtype=float)) @ weights)


def from_equal_area(square: NDArray[Any]) -> NDArray[np.float32]:
    """Clarberg's octahedral map (2008) as an equirectangular one, by bilinear interpolation."""
    size, rows = len(square), max(len(square), _LEAST_ROWS)
    heights = np.cos((np.arange(rows) + 0.5) * math.pi / rows)[:, None]
    azimuths = (np.arange(2 * rows) + 0.5) * math.pi / rows
    x, y = np.cos(azimuths), np.sin(azimuths)
    in_quadrant = np.arctan2(np.abs(y), np.abs(x)) * (2 / math.pi)
    # Each edge of the square meets its own mirror image.
    padded = np.pad(square, ((1, 1), (1, 1), (0, 0)), "edge")
    padded[[0, -1]], padded[:, [0, -1]] = padded[[0, -1], ::-1], padded[::-1][:, [0, -1]]
    texels, image = padded.reshape(-1, 3), np.empty((rows, 2 * rows, 3), np.float32)
    for part in in_parts(rows, 16):
        radii, is_below = np.sqrt(1 - np.abs(heights[part])), heights[part] < 0
        u, v = radii * (1 - in_quadrant), radii * in_quadrant
        u, v = np.where(is_below, 1 - v, u), np.where(is_below, 1 - u, v)
        (right, column), (down, row) = (
            np.modf(((np.copysign(along, sign) + 1) * size / 2 + 0.5).astype(np.float32))
            for along, sign in ((u, x), (v, y))
        )
        first = row.astype(np.intp) * (size + 2) + column.astype(np.intp)
        a, b, c, d = (texels.take(first + step, axis=0) for step in (0, 1, size + 2, size + 3))
        upper, lower = a + (b - a) * right[..., None], c + (d - c) * right[..., None]
        image[part] = upper + (lower - upper) * down[..., None]
    return image
