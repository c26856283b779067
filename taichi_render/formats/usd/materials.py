"""Bound materials and display colours as `Principled`."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from pxr import UsdShade

from taichi_render.formats.importing import Named
from taichi_render.formats.usd.networks import ImageUse, Numbers, PrimvarUse, Shader, Source
from taichi_render.formats.usd.prims import Prim
from taichi_render.formats.usd.surfaces import OTHER_SURFACES, PREVIEW_SURFACE, Inputs
from taichi_render.formats.usd.textures import Textures
from taichi_render.scene import Principled, TextureRef
from taichi_render.scene.values import floats

Keys = dict[str, Any]

_COLORS = ("color", "emission", "specular_color")
_PLAIN_NUMBERS = {"ior": (1.0, 1000.0), "opacity_cutoff": (0.0, 1.0)}


class Needs(NamedTuple):
    """The primvars that a material expects its mesh to bring, by name."""

    uvs: tuple[str, ...] = ()
    color: str | None = None
    opacity: str | None = None


class Look(NamedTuple):
    name: str | None
    needs: Needs


class _Network(NamedTuple):
    """A surface shader, with the source of each of our keys."""

    prim: Prim | None
    name: str
    sources: Mapping[str, Source]
    weights: Mapping[str, Numbers] = {}
    defaults: Inputs = PREVIEW_SURFACE
    is_clear: bool = False
    """What is not opaque is like glass, and keeps its reflections."""


_DISPLAY = _Network(
    None,
    "displayColor",
    {"color": PrimvarUse("displayColor"), "opacity": PrimvarUse("displayOpacity")},
)


class Materials:
    def __init__(self, textures: Textures) -> None:
        self.named: Named[Principled] = Named()
        self._textures = textures
        self._networks: dict[str, _Network | None] = {}
        self._looks: dict[object, Look] = {}

    def look(
        self, bound: Prim, gprim: Prim, constants: Mapping[str, Numbers], glow: Numbers | None
    ) -> Look:
        """Of a gprim or one of its subsets. Each value that a material reads makes another."""
        network = self._network_of(bound) or _DISPLAY
        sources, varying = dict(network.sources), dict[str, str]()
        for key, source in network.sources.items():
            if isinstance(source, PrimvarUse):
                value = _value_of(source, key, gprim, constants)
                if value is None:
                    del sources[key]
                else:
                    sources[key] = value or (1.0,)
                    varying |= {} if value else {key: source.name}
        if glow is not None:
            sources["emission"] = glow
            network = network._replace(weights={**network.weights, "emission": (1.0,)})
        if network.prim is None and not sources:
            return Look(None, Needs())
        both_sides = "emission" in sources and bool(gprim.value("doubleSided"))
        identity = network.prim, tuple(sources.items()), tuple(varying), both_sides
        if identity not in self._looks:
            prim, uvs = network.prim or gprim, list[str]()
            with prim.being_read():
                keys = {k: self._key(prim, network, k, each, uvs) for k, each in sources.items()}
                material = _principled(prim, keys, network, both_sides, "opacity" in varying)
            name = self.named.add(network.name, material)
            self._looks[identity] = Look(name, Needs(tuple(uvs), **varying))
        return self._looks[identity]

    def _network_of(self, bound: Prim) -> _Network | None:
        for purpose in "full", "preview":  # each falls back on the binding for all purposes
            material = UsdShade.MaterialBindingAPI(bound.usd).ComputeBoundMaterial(purpose)[0]
            if material:
                usd = material.GetPrim()
                path = str((usd.GetPrimInPrototype() or usd).GetPath())
                if path not in self._networks:
                    self._networks[path] = _read_network(bound.other(usd))
                if self._networks[path]:
                    return self._networks[path]
        binding = bound.usd.GetRelationship("material:binding")
        if not material and binding and binding.GetTargets():
            bound.warn("a material that is bound does not exist; the display colour is used")
        return None

    def _key(self, prim: Prim, network: _Network, key: str, source: Source, uvs: list[str]) -> Any:
        """None leaves it at the shader's default."""
        weight = np.resize(network.weights.get(key, (1.0,)), 3)
        if isinstance(source, ImageUse):
            if source.uvs not in uvs and len(uvs) < 2:
                uvs.append(source.uvs)
            if source.uvs not in uvs or key in _PLAIN_NUMBERS:
                prim.warn(f"a texture is left out: it gives '{key}', or needs a third set of UVs")
                return None
            if key == "normal_map":
                return self._textures.normal_map(prim, source, uvs.index(source.uvs))
            found = self._textures.reference(prim, source, uvs.index(source.uvs), key in _COLORS)
            if isinstance(found, TextureRef):
                factor = floats(found.factor) * weight
                return found.model_copy(update={"factor": tuple(factor.tolist())})
            if found is None and source.fallback and source.channel:
                found = (np.resize(source.fallback, 4)["rgba".index(source.channel)],)
            # Without its map, the whole surface would glow.
            if (value := found or source.fallback) is None:
                return 0.0 if key == "emission" else None
            source = value
        if key == "normal_map":
            if any(source[:2]):
                prim.warn("a normal that no texture gives is ignored")
            return None
        values = np.resize(np.array(source, float), 3) * weight
        low, high = _PLAIN_NUMBERS.get(key, (0.0, 1.0 if key not in _COLORS[1:] else np.inf))
        if values.min() < low or values.max() > high:
            prim.warn(f"'{key}' is limited to the range from {low:g} to {high:g}")
        values = values.clip(low, high)
        return values.tolist() if key in _COLORS else float(values[0])


def _value_of(
    use: PrimvarUse, key: str, gprim: Prim, constants: Mapping[str, Numbers]
) -> Numbers | None:
    """Empty where the mesh is to carry the values, and None where there are none."""
    primvar = gprim.primvar(f"primvars:{use.name}") if use.name else None
    if primvar is None or primvar.interpolation == "constant":
        return constants.get(use.name, use.fallback)
    rows = primvar.flattened()
    if (rows == rows[0]).all():
        return tuple(rows[0].tolist())
    if key in ("color", "opacity") and gprim.kind in ("Mesh", "Points"):
        return ()
    gprim.warn(f"the mean of '{use.name}' is used, since '{key}' cannot vary here")
    return tuple(rows.mean(axis=0).tolist())


def _read_network(material: Prim) -> _Network | None:
    outputs = UsdShade.Material(material.usd).GetSurfaceOutputs()
    ends = (end for output in outputs for end in output.GetValueProducingAttributes(True))
    shaders = [Shader(material.other(end.GetPrim())) for end in ends]
    preview = next((each for each in shaders if "UsdPreviewSurface" in each.id), None)
    shader = preview or next((each for each in shaders if each.id in OTHER_SURFACES), None)
    if shader is None:
        what = f"the shader '{shaders[0].id:.60}'" if shaders else "a material with no surface"
        material.warn(f"{what} is not supported; the display colour is used")
        return None
    inputs = PREVIEW_SURFACE if preview else OTHER_SURFACES[shader.id]
    sources, weights = {}, {}
    with shader.prim.being_read():
        for key, each in inputs.items():
            sources[key] = next(filter(None, map(shader.source, each.names)), (each.default,))
            if each.weight:
                weights[key] = shader.numbers(each.weight[0], each.weight[1:] * 3)
        if not preview:
            shader.prim.warn(f"'{shader.id}' is approximated from its main inputs")
        elif shader.numbers("useSpecularWorkflow", (0.0,))[0]:
            # Ours multiplies the reflectance of 4% that an index of 1.5 gives.
            tint = shader.source("specularColor") or (0.0,)
            sources |= {"metallic": (0.0,), "ior": (1.5,), "specular_color": tint}
            weights["specular_color"] = (1 / 0.04,)
        if shader.source("displacement") not in (None, (0.0,)):
            shader.prim.warn("displacement is left out")
        is_clear = preview is not None and shader.text("opacityMode") != "presence"
    return _Network(shader.prim, material.usd.GetName(), sources, weights, inputs, is_clear)


def _principled(
    prim: Prim, given: Keys, network: _Network, both_sides: bool, opacity_varies: bool
) -> Principled:
    keys: Keys = {key: each.default for key, each in network.defaults.items()}
    keys["normal_map"] = None
    keys |= {key: value for key, value in given.items() if value is not None}
    keys["opacity_cutoff"] = keys.get("opacity_cutoff") or None
    opacity, color = keys.get("opacity", 1.0), keys["color"]
    is_even = isinstance(opacity, float) and not opacity_varies and not keys["opacity_cutoff"]
    if network.is_clear and is_even and opacity < 1 and keys["metallic"] == 0:
        prim.warn("a surface that is partly clear is approximated by thin glass")
        keys |= {"opacity": 1.0, "transmission": 1 - opacity, "thin": True}
        if not isinstance(color, TextureRef):  # ours tints what passes, and USD's does not
            keys["color"] = (1 - opacity + opacity * np.resize(color, 3)).tolist()
    if keys["normal_map"] and keys.get("clearcoat"):
        keys["clearcoat_normal_map"] = keys["normal_map"]
    return Principled(emission_sides="both" if both_sides else "front", **keys)
