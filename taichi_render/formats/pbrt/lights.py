"""Lamps and area lights."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from taichi_render.errors import errors_in
from taichi_render.formats.pbrt.colors import color
from taichi_render.formats.pbrt.entities import Entity
from taichi_render.formats.pbrt.paints import Layout, Paint, plain
from taichi_render.formats.pbrt.textures import Textures
from taichi_render.formats.spectra import Vector
from taichi_render.imaging.color import luminance
from taichi_render.scene import DirectionalLight, Light, PointLight, SpotLight
from taichi_render.scene.transforms import transformed


def strength(light: Entity, name: str) -> Vector:
    light.skip("samples", "nsamples")
    return color(light, name, 1.0, is_light=True) * color(light, "scale", 1.0)


def _gain(light: Entity, name: str, at_one: Callable[[], float]) -> float:
    """To bring the light to the `power` or `illuminance` that it asks for, if it does."""
    wanted = light.number(name, -1)
    return wanted / (at_one() or 1) if wanted > 0 else 1.0


def read_lamp(light: Entity, textures: Textures) -> Light | None:
    with errors_in(light.place, keys_only=True):
        if light.type == "distant":
            keys = _aim(light)
            irradiance = strength(light, "L") * _gain(light, "illuminance", lambda: 1)
            return DirectionalLight(direction=keys["direction"], color=_ours(irradiance))
        if light.type in ("point", "goniometric"):
            intensity = strength(light, "I") * _image_mean(light, textures)
            intensity *= _gain(light, "power", lambda: 4 * math.pi * _image_level(light, textures))
            return PointLight(position=_aim(light)["position"], color=_ours(intensity))
        if light.type in ("spot", "projection"):
            return _spot(light, textures)
    light.replace("this light is not supported, and is left out")
    return None


def _ours(color: Vector) -> list[float]:
    """Our intensity 1 makes a white surface show 1, which takes an irradiance of π."""
    return list(color / math.pi)


def _aim(light: Entity) -> dict[str, Any]:
    ends = np.array([light.vector("from", 0, 0, 0), light.vector("to", 0, 0, 1)])
    start, end = transformed(ends, light.to_world)
    return {"position": start, "direction": end - start}


def _image_mean(light: Entity, textures: Textures) -> Vector:
    name = light.either("filename", "mapname")
    if light.text(name) and (image := textures.image(light, name)):
        light.warn("its image is replaced by the mean colour")
        return image.mean * np.ones(3)
    return np.ones(3)


def _image_level(light: Entity, textures: Textures) -> float:
    return float(luminance(_image_mean(light, textures)))


def _spot(light: Entity, textures: Textures) -> SpotLight:
    if light.type == "projection":
        light.warn("it is approximated by a round spot light")
        outer = inner = light.number("fov", 45 if light.is_v3 else 90) / 2
    else:
        outer = light.number("coneangle", 30)
        inner = outer - min(max(light.number("conedeltaangle", 5), 0), outer)
    cos_inner, cos_outer = (math.cos(math.radians(angle)) for angle in (inner, outer))
    solid_angle = math.pi * (2 - cos_inner - cos_outer)
    intensity = strength(light, "I") * _image_mean(light, textures)
    intensity *= _gain(light, "power", lambda: solid_angle * _image_level(light, textures))
    if inner < outer:
        light.warn("the fall of its light towards the edge is approximated")
        if light.is_v3:  # a square that falls over 3/5 of the width has a fourth power's area
            outer = max(math.degrees(math.acos(0.4 * cos_inner + 0.6 * cos_outer)), inner)
    return SpotLight(
        **_aim(light),
        color=_ours(intensity),
        cutoff=outer,
        falloff=outer - inner,
        falloff_curve="smooth" if light.is_v3 else "linear",
    )


def glow(light: Entity | None, area: Callable[[], float], textures: Textures) -> dict[str, Any]:
    """The keys that an area light adds to a material. `area` is that of one of pbrt's shapes."""
    if light is None:
        return {}
    if light.type not in ("diffuse", "area"):
        light.replace("this area light is not supported, and is left out")
        return {}
    paint, sides = plain(1), 1 + light.flag("twosided")
    if light.text("filename"):
        paint = Paint((1, 1, 1), textures.image(light, "filename", Layout(wrap="clamp")))
    gain = _gain(light, "power", lambda: math.pi * sides * area() * float(luminance(paint.mean())))
    emission = paint.times(strength(light, "L") * gain)
    return {"emission": emission, "emission_sides": "both" if sides == 2 else "front"}
