"""Mitsuba's ways to give a colour or a spectrum."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from taichi_render.formats.mitsuba.elements import Element
from taichi_render.formats.mitsuba.plugins import Plugin, Source
from taichi_render.formats.mitsuba.values import Rgb, Vector, number, numbers
from taichi_render.formats.spectra import NANOMETRES, Spectrum, planck
from taichi_render.formats.text import read_text


@dataclass(frozen=True)
class Flat:
    """<spectrum value="1"/>: as a light it is illuminant E, which is pinker than white."""

    level: float


def _sampled(element: Element, wavelengths: Vector, values: Vector) -> Spectrum:
    if len(wavelengths) != len(values) or len(values) < 2 or (np.diff(wavelengths) < 0).any():
        raise element.error("a spectrum needs two or more rising wavelengths, with a value each")
    return Spectrum(wavelengths, values)


def _blackbody(element: Element, kelvin: float, scale: float) -> Spectrum:
    if not 0 < kelvin < 1e9:
        raise element.error(f"a black body cannot have a temperature of {kelvin:g} K")
    return Spectrum(NANOMETRES, scale * planck(NANOMETRES, kelvin))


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
            tint = Spectrum(NANOMETRES[[0, -1]], np.ones(2)).rgb(True) if emitted else np.ones(3)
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
