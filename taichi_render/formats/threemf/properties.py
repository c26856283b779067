"""What a triangle's properties make it look like: colours, textures, and display properties."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from taichi_render.formats.surfaces import linear_colors
from taichi_render.formats.texture_files import white_level
from taichi_render.formats.threemf.lists import Lists
from taichi_render.formats.threemf.package import Node, Package
from taichi_render.imaging.reading import read_pixels
from taichi_render.limits import MAX_COORDINATE
from taichi_render.scene import ImageTexture

GROUP_TAGS = (
    "basematerials",
    "colorgroup",
    "texture2dgroup",
    "compositematerials",
    "multiproperties",
)
FINISH_TAGS = (
    "pbmetallicdisplayproperties",
    "pbspeculardisplayproperties",
    "translucentdisplayproperties",
)
_NO_TEXTURE = np.array([0.5, 0.5, 0.5, 0], np.float32)
_WRAPS = {"wrap": "repeat", "mirror": "mirror", "clamp": "clamp", "none": "clamp"}

Finish = tuple[tuple[str, Any], ...]
"""Keys of a `Principled` other than its colour."""


@dataclass(frozen=True)
class Group:
    """Its arrays and lists have a row for each entry; a list may also be empty."""

    colors: NDArray[np.float32]
    """Linear, with alpha. That only blends layers; it does not make a surface transparent."""
    names: tuple[str, ...] = ()
    finishes: tuple[Finish, ...] = ()
    uvs: NDArray[np.float32] | None = None
    texture: ImageTexture | None = None


class Properties:
    """The groups of one model file, each read when it is first used."""

    def __init__(
        self, package: Package, member: str, tree: Node, resources: dict[int, Node], lists: Lists
    ):
        self._package, self._member = package, member
        self._is_from_cura = any(
            node.attributes.get("name") == "Application" and "Cura" in node.text.split()
            for node in tree.all("metadata")
        )
        self._resources, self._lists = resources, lists
        self._groups: dict[int, Group] = {}
        self._textures: dict[int, ImageTexture | None] = {}

    def group(self, key: int) -> Group:
        if key not in self._groups:
            node = self._resources[key]
            group = getattr(self, f"_read_{node.tag}")(node)
            if "displaypropertiesid" in node.attributes:
                group = self._with_display_properties(group, node)
            self._groups[key] = group
        return self._groups[key]

    def _follow(self, node: Node, key: str, target: int, *tags: str) -> Node:
        if target not in self._resources or self._resources[target].tag not in tags:
            raise node.bad(key, f"the id of a <{'> or <'.join(tags)}>")
        return self._resources[target]

    def _read_basematerials(self, node: Node) -> Group:
        bases = node.all("*")
        colors = np.reshape([base.color("displaycolor", "#BCBCBC") for base in bases], (-1, 4))
        # Some programs write an alpha of 0 where they mean none.
        finishes = [
            (("opacity", alpha),) if 0 < alpha < 1 else () for alpha in colors[:, 3].tolist()
        ]
        names = tuple(base.attributes.get("name", "") for base in bases)
        return Group(linear_colors(colors), names, tuple(finishes))

    def _read_colorgroup(self, node: Node) -> Group:
        return Group(linear_colors(self._lists.colors(node.integer("id")) / np.float32(255)))

    def _read_compositematerials(self, node: Node) -> Group:
        self._follow(node, "matid", node.integer("matid"), "basematerials")
        bases, chosen = self.group(node.integer("matid")).colors, node.integers("matindices")
        if max(chosen) >= len(bases):
            raise node.bad("matindices", f"among the {len(bases)} base materials")
        colors, palette = [], bases[chosen]
        for entry in node.all("*"):
            shares = np.maximum(entry.numbers("values", None)[: len(chosen)], 0)
            mixed = shares @ palette[: len(shares)]
            colors.append(mixed / shares.sum() if shares.any() else palette.mean(axis=0))
        return Group(np.array(colors, np.float32).reshape(-1, 4))

    def _read_texture2dgroup(self, node: Node) -> Group:
        source = self._follow(node, "texid", key := node.integer("texid"), "texture2d")
        uvs = self._lists.uvs(node.integer("id"))
        if not (np.abs(uvs) <= MAX_COORDINATE).all():
            raise node.error(f"its coordinates must be numbers within ±{MAX_COORDINATE:g}")
        if key not in self._textures:
            self._textures[key] = self._read_texture(source)
        is_cut_off = [source.attributes.get(f"tilestyle{axis}") == "none" for axis in "uv"]
        if (np.abs(uvs[:, is_cut_off] - 0.5) > 0.501).any():
            cause = "the tile style 'none' is shown as 'clamp'"
            self._package.warnings.add(source.place, cause)
        colors = np.ones((len(uvs), 4), np.float32)
        if self._textures[key] is None:
            return Group(colors * _NO_TEXTURE)
        return Group(colors, uvs=uvs.astype(np.float32), texture=self._textures[key])

    def _read_texture(self, node: Node) -> ImageTexture | None:
        package, reference = self._package, node.required("path")
        if self._is_from_cura:
            cause = "Cura's painting of seams, supports and extruders is left out"
            package.warnings.add(node.place, cause)
            return None
        if (member := package.find(reference, self._member)) is None:
            cause = f"the texture '{reference}' is not in the archive, and is left out"
            package.warnings.add(node.place, cause)
            return None
        styles = {key: node.attributes.get(key, "wrap") for key in ("tilestyleu", "tilestylev")}
        for key, style in styles.items():
            if style not in _WRAPS:
                raise node.bad(key, " or ".join(_WRAPS))
        keys: dict[str, Any] = {
            "pixels": read_pixels(package.archive.read(member), str(package.path / member)),
            "wrap": tuple(_WRAPS[style] for style in styles.values()),
            "filter": "nearest" if node.attributes.get("filter") == "nearest" else "bilinear",
        }
        return ImageTexture(**keys)

    def _read_multiproperties(self, node: Node) -> Group:
        keys = node.integers("pids")
        tags = [self._follow(node, "pids", key, *GROUP_TAGS[:-1]).tag for key in keys]
        rows = [
            (entry.integers("pindices") + [0] * len(keys))[: len(keys)] for entry in node.all("*")
        ]
        layers = []
        for key, chosen in zip(keys, np.array(rows, int).reshape(-1, len(keys)).T, strict=True):
            group = self.group(key)
            if (beyond := chosen >= len(group.colors)).any():
                raise node.all("*")[beyond.argmax()].bad("pindices", "entries of its layers")
            finishes = tuple(group.finishes[index] for index in chosen) if group.finishes else ()
            uvs = None if group.uvs is None else group.uvs[chosen]
            layers.append(Group(group.colors[chosen], (), finishes, uvs, group.texture))
        methods = node.attributes.get("blendmethods", "").split() + ["mix"] * len(keys)
        if tags[0] in ("basematerials", "compositematerials"):
            methods[0] = "mix"  # the colours are sprayed on to a material
        result = layers[0]
        for layer, method in zip(layers[1:], methods, strict=False):
            result = self._blend(node, result, layer, method == "multiply")
        return result

    def _blend(self, node: Node, below: Group, above: Group, multiplies: bool) -> Group:
        if multiplies and not (below.texture and above.texture):
            textured = above if above.texture else below
            return replace(textured, colors=below.colors * above.colors, finishes=below.finishes)
        if not (below.texture or above.texture):
            return replace(below, colors=_over(above.colors, below.colors))
        if below.texture or above.texture is None:
            self._package.warnings.add(node.place, "layers over the first texture are left out")
            return below
        texture, pixels = above.texture, np.asarray(above.texture.pixels)
        if pixels.shape[2] in (2, 4) and pixels[..., -1].min() < white_level(pixels):
            if (below.colors != below.colors[0]).any():
                cause = "under a texture's clear parts, colours that vary are shown as one"
                self._package.warnings.add(node.place, cause)
            rgba = pixels[..., [0, 0, 0, 1]] if pixels.shape[2] == 2 else pixels
            colors = linear_colors(rgba.reshape(-1, 4) / np.float32(white_level(pixels)))
            baked = _over(colors, below.colors[0])[:, :3].reshape(*pixels.shape[:2], 3)
            texture = texture.model_copy(update={"pixels": baked})
        return replace(above, finishes=below.finishes, texture=texture)

    def _with_display_properties(self, group: Group, node: Node) -> Group:
        source = self._resources.get(node.integer("displaypropertiesid"))
        entries = source.all("*") if source and source.tag in FINISH_TAGS else []
        if len(entries) not in (1, len(group.colors)):
            cause = "display properties that are textured or do not fit their group are left out"
            self._package.warnings.add(node.place, cause)
            return group
        finishes = tuple(tuple(self._finish(entry).items()) for entry in entries)
        return replace(group, finishes=finishes * (len(group.colors) // len(entries)))

    def _finish(self, entry: Node) -> dict[str, Any]:
        def fraction(key: str, default: str) -> float:
            return min(max(entry.numbers(key, 1, default)[0], 0.0), 1.0)

        if entry.tag == "pbmetallic":
            return {
                "metallic": fraction("metallicness", "0"),
                "roughness": fraction("roughness", "1"),
            }
        if entry.tag == "pbspecular":
            reflectance = linear_colors(entry.color("specularcolor", "#383838")[None])[0, :3]
            # At so high an index, `specular_color` alone is the reflectance.
            return {
                "ior": 1000.0,
                "specular_color": tuple(reflectance.tolist()),
                "roughness": 1 - fraction("glossiness", "0"),
            }
        indices = entry.numbers("refractiveindex", 3, "1 1 1")
        if len(set(indices)) > 1:
            cause = "a translucent material has the refractive index of its green for all colours"
            self._package.warnings.add(entry.place, cause)
        return {
            "color": (1.0, 1.0, 1.0),
            "transmission": 1.0,
            "absorption": tuple(entry.numbers("attenuation", 3)),
            "ior": indices[1],
            "roughness": fraction("roughness", "0"),
        }


def _over(above: NDArray[np.float32], below: NDArray[np.float32]) -> NDArray[np.float32]:
    return above * above[:, 3:] + below * (1 - above[:, 3:])
