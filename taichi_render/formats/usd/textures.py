"""Pictures, UDIM tiles among them, and the textures that shaders make of them."""

from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from taichi_render.errors import errors_in
from taichi_render.formats.importing import Named
from taichi_render.formats.texture_files import read_texture
from taichi_render.formats.usd import watchdog
from taichi_render.formats.usd.layers import why_not_found
from taichi_render.formats.usd.networks import ImageUse, Numbers
from taichi_render.formats.usd.prims import Prim
from taichi_render.imaging.arrays import quantize, to_unit
from taichi_render.imaging.texels import has_alpha, linear_rgb, linear_values
from taichi_render.scene import ImageTexture, NormalMap, TextureRef

Pixels = NDArray[Any]

_MOST_UDIM_PIXELS = 8192 * 8192


class Images:
    """Decodes each once, for all the moments of an animation."""

    def __init__(self) -> None:
        self._pixels: dict[Path, Pixels | None] = {}
        self._sheets: dict[tuple[str, Path], tuple[Pixels, int, int] | None] = {}

    def sheet(self, prim: Prim, reference: str, layer: Path) -> tuple[Pixels, int, int] | None:
        """A picture, and how many units of u and v it spans."""
        if (reference, layer) not in self._sheets:
            numbers = range(100 if "<UDIM>" in reference else 1)
            names = (reference.replace("<UDIM>", str(1001 + number)) for number in numbers)
            paths = [prim.context.layers.find(name, layer) for name in names]
            if not any(paths):
                prim.warn(f"a texture is left out: {why_not_found(reference)}")
            decoded = {n: self._decode(prim, path) for n, path in enumerate(paths) if path}
            tiles = {number: tile for number, tile in decoded.items() if tile is not None}
            self._sheets[reference, layer] = _stitched(prim, tiles) if tiles else None
        return self._sheets[reference, layer]

    def _decode(self, prim: Prim, path: Path) -> Pixels | None:
        if path not in self._pixels:
            watchdog.allow(2 * watchdog.OWN_WORK)
            with errors_in(prim.place):
                self._pixels[path] = read_texture(path, prim.warn)
        return self._pixels[path]


def _stitched(prim: Prim, tiles: dict[int, Pixels]) -> tuple[Pixels, int, int]:
    """Tile 0 is at the bottom left, and ten make a row."""
    columns, rows = max(number % 10 for number in tiles) + 1, max(tiles) // 10 + 1
    if columns == rows == 1:
        return tiles[0], 1, 1
    height, width, channels = np.max([tile.shape for tile in tiles.values()], axis=0).tolist()
    while height * width * columns * rows > _MOST_UDIM_PIXELS:
        height, width = (height + 1) // 2, (width + 1) // 2
        prim.warn(f"UDIM tiles are reduced to {_MOST_UDIM_PIXELS:,} pixels together")
    if len({tile.dtype for tile in tiles.values()}) > 1:
        tiles = {number: quantize(to_unit(tile).clip(0, 1), 16) for number, tile in tiles.items()}
    sheet = np.zeros((rows, height, columns, width, channels), next(iter(tiles.values())).dtype)
    for number, tile in tiles.items():
        down = np.arange(height) * tile.shape[0] // height
        tile = tile[down][:, np.arange(width) * tile.shape[1] // width]
        place = sheet[rows - 1 - number // 10, :, number % 10]
        place[..., -1] = 1 if tile.dtype.kind == "f" else np.iinfo(tile.dtype).max
        colors = 3 if channels >= 3 else 1
        place[..., :colors] = tile[..., : 3 if tile.shape[2] >= 3 else 1]
        if has_alpha(tile) and has_alpha(place):
            place[..., -1] = tile[..., -1]
    return sheet.reshape(rows * height, columns * width, channels), columns, rows


class Textures:
    def __init__(self, images: Images) -> None:
        self.named: Named[ImageTexture] = Named()
        self._images = images
        self._names: dict[object, str] = {}

    def reference(
        self, prim: Prim, use: ImageUse, uv_set: int, is_color: bool
    ) -> TextureRef | Numbers | None:
        """None if its picture is missing."""
        if (sheet := self._images.sheet(prim, use.reference, use.layer)) is None:
            return None
        pixels, channel = sheet[0], use.channel or ("" if is_color else "r")
        parts = ["rgba".index(channel)] * 3 if channel else [0, 1, 2]
        scale, bias = np.take(use.scale, parts), np.take(use.bias, parts)
        if channel == "a" and not has_alpha(pixels):
            return tuple((scale + bias).tolist())
        srgb = is_srgb(pixels, use.color_space, is_color)
        if not bias.any() and scale.min() >= 0 and (is_color or scale.max() <= 1):
            name = self._name(use, sheet, uv_set, srgb)
            keys: dict[str, Any] = {"channel": channel or None, "factor": scale.tolist()}
            return TextureRef(texture=name, **keys)
        values = linear_values(pixels[..., -1:], False) if channel == "a" else None
        if values is None:
            values = linear_rgb(pixels, srgb)[..., parts[:1] if channel else parts]
        values = values * scale[: values.shape[2]] + bias[: values.shape[2]]
        baked = values.clip(0, None if is_color else 1).astype(np.float32)
        return TextureRef(texture=self._name(use, (baked, *sheet[1:]), uv_set, False, channel))

    def normal_map(self, prim: Prim, use: ImageUse, uv_set: int) -> NormalMap | None:
        if (sheet := self._images.sheet(prim, use.reference, use.layer)) is None:
            return None
        scale, bias = np.array(use.scale[:3]), np.array(use.bias[:3])
        # Many files leave out the scale and bias that take whole numbers to −1..1.
        is_plain = (scale == 1).all() and not bias.any()
        is_usual = (scale == 2).all() and (bias == -1).all()
        if is_usual or (is_plain and sheet[0].min() >= 0):
            return NormalMap(texture=self._name(use, sheet, uv_set, False))
        normals = linear_rgb(sheet[0], False) * scale + bias
        normals /= np.maximum(np.abs(normals).max(axis=2, keepdims=True), 1)
        baked = quantize(((normals + 1) / 2).astype(np.float32), 16)
        return NormalMap(texture=self._name(use, (baked, *sheet[1:]), uv_set, False, "normal"))

    def _name(
        self,
        use: ImageUse,
        sheet: tuple[Pixels, int, int],
        uv_set: int,
        srgb: bool,
        baked_as: str | None = None,
    ) -> str:
        contents = id(sheet[0]) if baked_as is None else (use, baked_as)
        key = contents, use.wrap, use.matrix, uv_set, srgb
        if key not in self._names:
            pixels, columns, rows = sheet
            matrix = np.reshape(use.matrix, (3, 3))[:2] / [[columns], [rows]]
            for row, axis in (0, 1), (1, 0):
                if use.wrap[row] == "black":  # a black border, which is then clamped
                    size = pixels.shape[axis]
                    pixels = np.pad(pixels, [(1, 1) if a == axis else (0, 0) for a in range(3)])
                    matrix[row] = (matrix[row] * size + (0, 0, 1)) / (size + 2)
            keys: dict[str, Any] = {
                "uv_set": uv_set,
                "matrix": matrix.tolist(),
                "wrap": tuple(wrap.replace("black", "clamp") for wrap in use.wrap),
                "color_space": "srgb" if srgb else "linear",
            }
            texture = ImageTexture(pixels=pixels, filter="bilinear", **keys)
            self._names[key] = self.named.add(Path(use.reference).stem or "texture", texture)
        return self._names[key]


def is_srgb(pixels: Pixels, color_space: str, is_color: bool = True) -> bool:
    """Left to itself, USD takes 8-bit RGB for sRGB, whatever it is used for."""
    if color_space != "auto":
        return color_space.startswith(("srgb", "g22"))
    is_8_bit_rgb = pixels.dtype == np.uint8 and pixels.shape[2] >= 3
    return bool(is_8_bit_rgb or (is_color and pixels.dtype.kind == "u"))
