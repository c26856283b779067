"""The textures of materials as `Binding` records."""

from typing import Any

from taichi_render.imaging.texels import has_alpha
from taichi_render.kernels import layouts
from taichi_render.kernels.layouts import Use
from taichi_render.pack.textures.masks import Mask, can_weigh
from taichi_render.pack.textures.records import TextureUse, is_srgb
from taichi_render.scene import Bump, ImageTexture, Material, NormalMap, Texture, TextureRef

_LUMINANCE = (0.2126, 0.7152, 0.0722, 0.0)
_NORMAL_USES = {
    "bump": Use.BUMP,
    "normal_map": Use.NORMAL,
    "clearcoat_normal_map": Use.COAT_NORMAL,
    "anisotropy_map": Use.DIRECTION,
}


def _weights(channel: str | None) -> tuple[float, ...]:
    return _LUMINANCE if channel is None else tuple(float(each == channel) for each in "rgba")


class Binder:
    def __init__(self, textures: dict[str, Texture]) -> None:
        self._textures = textures
        self.rows: list[dict[str, Any]] = []
        self.uses: list[TextureUse] = []
        """Those that the rows number."""
        self._numbers: dict[object, int] = {}

    def bind(self, material: Material) -> dict[str, int]:
        """The fields of a `Material` record that say where its bindings are."""
        rows = [self._row(material, key, use) for key, use in material.texture_uses()]
        # Uses of one texture stand together, to share a look-up; a bump tilts the mapped normal.
        rows.sort(key=lambda row: (row["use"] == Use.BUMP, row["texture"]))
        self.rows += rows
        return {"first_binding": len(self.rows) - len(rows), "binding_count": len(rows)}

    def _number(self, name: str, for_color: bool, mask: Mask | None = None) -> int:
        texture = self._textures[name]
        srgb = isinstance(texture, ImageTexture) and is_srgb(texture, for_color)
        key = name, srgb, mask and (id(mask.pixels), *mask[1:])
        if key not in self._numbers:
            self._numbers[key] = len(self.uses)
            self.uses.append(TextureUse(texture, srgb, mask))
        return self._numbers[key]

    def _opacity_channel(self, use: TextureRef) -> str | None:
        pixels = getattr(self._textures[use.texture], "pixels", None)
        return use.channel or ("a" if pixels is not None and has_alpha(pixels) else None)

    def _mask_over(self, material: Material, name: str) -> Mask | None:
        use = material.opacity
        if not isinstance(use, TextureRef) or material.opacity_cutoff == 0:
            return None
        opacity, channel = self._textures[use.texture], self._opacity_channel(use)
        if not can_weigh(self._textures[name], opacity):
            return None
        assert isinstance(opacity, ImageTexture) and opacity.pixels is not None
        return Mask(opacity.pixels, is_srgb(opacity, for_color=False), _weights(channel))

    def _row(
        self, material: Material, key: str, use: TextureRef | Bump | NormalMap
    ) -> dict[str, Any]:
        if not isinstance(use, TextureRef):
            keys = {"strength": use.strength, "channel_weights": _LUMINANCE}
            return {"texture": self._number(use.texture, False), "use": _NORMAL_USES[key], **keys}
        is_color = bool(layouts.Material.dtype[key].ndim)
        channel = self._opacity_channel(use) if key == "opacity" else use.channel
        is_weighed = (key == "opacity") == (channel == "a") and (is_color or channel == "a")
        mask = self._mask_over(material, use.texture) if is_weighed else None
        is_mask = key == "opacity" and material.opacity_cutoff is not None
        return {
            # Alpha is never encoded, so it can share the look-up of a colour.
            "texture": self._number(use.texture, is_color or channel == "a", mask),
            "use": Use.COLOR if is_color else Use.MASK if is_mask else Use.NUMBER,
            "target": layouts.Material.offset(key),
            "single_channel": channel is not None or not is_color,
            "channel_weights": _weights(channel),
        }
