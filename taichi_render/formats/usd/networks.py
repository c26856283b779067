"""Following a shader's input to what gives its value: a number, a picture or a primvar."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
from pxr import Sdf, UsdShade

from taichi_render.formats.usd.prims import Prim
from taichi_render.scene.transforms import euler_rotation

Numbers = tuple[float, ...]

_MOST_STEPS = 16
_IMAGES = ("UsdUVTexture", "ND_UsdUVTexture", "ND_image_", "ND_tiledimage_", "ND_gltf_")
_PRIMVAR_READERS = ("UsdPrimvarReader", "ND_UsdPrimvarReader", "ND_geompropvalue_")
_PASSING_ON = ("ND_normalmap", "ND_convert_", "ND_dot_")
_WRAPS = {"clamp": "clamp", "mirror": "mirror", "black": "black", "constant": "black"}


class PrimvarUse(NamedTuple):
    name: str
    fallback: Numbers | None = None


class ImageUse(NamedTuple):
    reference: str
    layer: Path
    channel: str = ""
    """One of "rgba"; or none, for all the colours."""
    color_space: str = "auto"
    scale: Numbers = (1.0, 1.0, 1.0, 1.0)
    bias: Numbers = (0.0, 0.0, 0.0, 0.0)
    wrap: tuple[str, ...] = ("repeat", "repeat")
    uvs: str = ""
    """The primvar, if one is named."""
    matrix: Numbers = (1.0, 0.0, 0.0, 0.0, 1.0, 0.0, 0.0, 0.0, 1.0)
    fallback: Numbers | None = None


Source = Numbers | PrimvarUse | ImageUse


class Shader:
    def __init__(self, prim: Prim) -> None:
        self.prim = prim
        self.id = prim.text("info:id") or prim.text("info:mdl:sourceAsset:subIdentifier")

    def _origin(self, name: str) -> tuple[Prim, str] | None:
        """The attribute that gives an input its value, through any node graphs between."""
        socket = UsdShade.Shader(self.prim.usd).GetInput(name)
        found = socket.GetValueProducingAttributes() if socket else ()
        if found:
            return self.prim.other(found[0].GetPrim()), found[0].GetName()
        for path in socket.GetAttr().GetConnections() if socket else ():
            if not (node := self.prim.usd.GetStage().GetPrimAtPath(path.GetPrimPath())):
                self.prim.warn("an input that is connected to nothing keeps its default")
            elif node.IsA(UsdShade.Shader) and path.name.startswith("outputs:"):
                return self.prim.other(node), path.name  # the output is used but not declared
        return None

    def _upstream(self, name: str) -> "Shader | None":
        origin = self._origin(name)
        return Shader(origin[0]) if origin and origin[1].startswith("outputs:") else None

    def text(self, *names: str) -> str:
        return next((at[0].text(at[1]) for at in map(self._origin, names) if at), "")

    def numbers(self, name: str, default: Numbers) -> Numbers:
        origin = self._origin(name)
        return origin[0].numbers(origin[1], default) if origin else default

    def source(self, name: str, steps: int = 0) -> Source | None:
        """None if the input is not set, or comes from nodes that we do not know."""
        if (origin := self._origin(name)) is None:
            return None
        prim, attribute = origin
        if not attribute.startswith("outputs:"):
            if isinstance(value := prim.value(attribute), Sdf.AssetPath):  # as MDL has textures
                return self._image(name, "")
            return tuple(prim.checked(attribute, value).astype(float).ravel().tolist()) or None
        node = Shader(prim)
        if node.id.startswith(_IMAGES):
            return node._image("file", attribute.removeprefix("outputs:")) or node._fallback()
        if node.id.startswith(_PRIMVAR_READERS):
            return PrimvarUse(node.text("varname", "geomprop"), node._fallback())
        if node.id.startswith((*_PASSING_ON, "ND_constant_")) and steps < _MOST_STEPS:
            return node.source("in", steps + 1) or node.source("value", steps + 1)
        prim.warn(f"the shader node '{node.id:.60}' is not supported; its output is not used")
        return None

    def _fallback(self) -> Numbers | None:
        origin = self._origin("fallback") or self._origin("default")
        value = origin and origin[0].value(origin[1])
        if origin is None or isinstance(value, str):
            return None
        return tuple(origin[0].checked(origin[1], value).astype(float).ravel().tolist()) or None

    def _image(self, name: str, output: str) -> ImageUse | None:
        origin = self._origin(name)
        if origin is None or (asset := origin[0].asset(origin[1])) is None:
            return None
        space = self.text("sourceColorSpace")
        if space in ("", "auto"):
            space = origin[0].usd.GetAttribute(origin[1]).GetColorSpace() or "auto"
        if space == "auto" and self.id.startswith("ND_") and "color" not in self.id:
            space = "auto" if "UsdUVTexture" in self.id else "raw"
        wraps = self.text("wrapS", "uaddressmode"), self.text("wrapT", "vaddressmode")
        uvs, matrix = self._coordinates()
        return ImageUse(
            *asset,
            channel=output if output in ("r", "g", "b", "a") else "",
            color_space=space.lower(),
            scale=self.numbers("scale", (1.0,) * 4),
            bias=self.numbers("bias", (0.0,) * 4),
            wrap=tuple(_WRAPS.get(wrap, "repeat") for wrap in wraps),
            uvs=uvs,
            matrix=matrix,
            fallback=self._fallback(),
        )

    def _coordinates(self) -> tuple[str, Numbers]:
        """The primvar that an image is laid out by, and the 3×3 matrix that acts on it."""
        tiling = self.numbers("uvtiling", self.numbers("texture_scale", (1.0, 1.0)))
        matrix, name = np.diag([*tiling, 1.0]), ""
        node = self._upstream("st") or self._upstream("texcoord")
        for _ in range(_MOST_STEPS):
            if node is None or not node.id.endswith("UsdTransform2d"):
                break
            step = euler_rotation((0, 0, *node.numbers("rotation", (0.0,))))
            step[:2, :2] *= node.numbers("scale", (1.0, 1.0))
            step[:2, 2] = node.numbers("translation", (0.0, 0.0))
            matrix, node = matrix @ step, node._upstream("in")
        if node is not None and node.id.startswith(_PRIMVAR_READERS):
            name = node.text("varname", "geomprop")
        elif node is not None and not node.id.startswith("ND_texcoord"):
            node.prim.warn(f"the shader node '{node.id:.60}' is not supported; plain UVs are used")
        return name, tuple(matrix.ravel().tolist())
