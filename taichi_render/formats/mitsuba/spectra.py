"""Spectra as linear RGB, integrated the way that Mitsuba's RGB modes do it."""

from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from taichi_render.formats.mitsuba.elements import Element
from taichi_render.formats.mitsuba.plugins import Plugin, Source
from taichi_render.formats.mitsuba.values import Rgb, Vector, number, numbers
from taichi_render.formats.text import read_text
from taichi_render.scene.values import floats

_RGB_FROM_XYZ = np.array(
    [
        [3.240479, -1.537150, -0.498535],
        [-0.969256, 1.875991, 0.041556],
        [0.055648, -0.204043, 1.057311],
    ]
)
_NANOMETRES = np.linspace(360, 830, 1881)
# Planck's law: 2hc² in W·nm⁴/(m²·sr), and hc/k in nm·K.
_FIRST_RADIATION_CONSTANT = 1.191042972e20
_SECOND_RADIATION_CONSTANT = 1.438776877e7


@dataclass(frozen=True)
class Spectrum:
    """Values at rising wavelengths in nanometres: linear between them, and 0 outside."""

    wavelengths: Vector
    values: Vector

    def rgb(self, emitted: bool) -> Vector:
        """The colour of this light, or of a surface of this reflectance under daylight."""
        matching, daylight = _cie_tables()
        values = np.interp(_NANOMETRES, self.wavelengths, self.values, left=0, right=0)
        light = np.ones_like(daylight) if emitted else daylight
        xyz = matching @ (values * light) / (matching[1] @ light)
        return floats(_RGB_FROM_XYZ @ xyz).clip(0)


@dataclass(frozen=True)
class Flat:
    """<spectrum value="1"/>: as a light it is illuminant E, which is pinker than white."""

    level: float


@cache
def _cie_tables() -> tuple[Vector, Vector]:
    wavelengths, *columns = np.loadtxt(Path(__file__).with_name("cie.csv"), delimiter=",").T
    resampled = np.array([np.interp(_NANOMETRES, wavelengths, column) for column in columns])
    return resampled[:3], resampled[3]


def _sampled(element: Element, wavelengths: Vector, values: Vector) -> Spectrum:
    if len(wavelengths) != len(values) or len(values) < 2 or (np.diff(wavelengths) < 0).any():
        raise element.error("a spectrum needs two or more rising wavelengths, with a value each")
    return Spectrum(wavelengths, values)


def _blackbody(element: Element, kelvin: float, scale: float) -> Spectrum:
    if not 0 < kelvin < 1e9:
        raise element.error(f"a black body cannot have a temperature of {kelvin:g} K")
    exponent = np.minimum(_SECOND_RADIATION_CONSTANT / (_NANOMETRES * kelvin), 700)
    radiance = _FIRST_RADIATION_CONSTANT / _NANOMETRES**5 / np.expm1(exponent)
    return Spectrum(_NANOMETRES, scale * radiance)


def read_blackbody(element: Element) -> Spectrum:
    kelvin = number(element, element.required("temperature").strip().rstrip("kK"))
    return _blackbody(element, kelvin, number(element, element.attributes.get("scale", "1")))


def read_spectrum(element: Element, source: Source) -> Spectrum | Flat | Rgb | float:
    if name := element.attributes.get("filename"):
        path = source.find(name)
        if path is None:
            raise element.error(f"the spectrum '{name}' was not found")
        text = " ".join(line.partition("#")[0] for line in read_text(path).splitlines())
    else:
        text = element.required("value")
        if ":" not in text:
            if not source.legacy:
                return Flat(number(element, text))
            levels = numbers(element, text, 1, 3)
            return float(levels[0]) if len(levels) == 1 else Rgb(levels)
    pairs = numbers(element, text.replace(":", " "))
    return _sampled(element, pairs[0::2], pairs[1::2])


def constant_color(owner: Plugin, name: str, value: Any) -> Vector | None:
    """The RGB of a property of `owner`, or None if it is a texture that varies."""
    emitted = owner.kind == "emitter"
    match value:
        case bool():
            pass
        case int() | float():
            return np.full(3, float(value))
        case Rgb():
            return value.values
        case Flat():
            tint = Spectrum(_NANOMETRES[[0, -1]], np.ones(2)).rgb(True) if emitted else np.ones(3)
            return value.level * tint
        case Spectrum():
            return value.rgb(emitted)
        case Plugin(kind="texture" | "spectrum"):
            return _plugin_color(value, emitted)
    raise owner.error(f"'{name}' must be a number, a colour, a spectrum or a texture")


def _plugin_color(plugin: Plugin, emitted: bool) -> Vector | None:
    match plugin.type:
        case "uniform" | "rawconstant" | "srgb" | "d65" | "srgb_d65":
            plugin.skip("unbounded")
            name = "value" if "value" in plugin else "color"
            color = constant_color(plugin, name, plugin.take(name, 1.0))
            return None if color is None else color * plugin.number("scale", 1.0)
        case "blackbody":
            spectrum = _blackbody(plugin.element, plugin.number("temperature"), 1.0)
        case "regular" | "irregular":
            values = numbers(plugin.element, plugin.text("values"))
            spectrum = _sampled(plugin.element, _wavelengths(plugin, len(values)), values)
        case _:
            return None
    return spectrum.rgb(emitted)


def _wavelengths(plugin: Plugin, count: int) -> Vector:
    if plugin.type == "irregular":
        return numbers(plugin.element, plugin.text("wavelengths"))
    stem = "lambda" if "lambda_min" in plugin else "wavelength"
    return np.linspace(plugin.number(f"{stem}_min"), plugin.number(f"{stem}_max"), count)
