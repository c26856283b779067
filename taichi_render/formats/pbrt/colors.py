"""Colours, black bodies and spectra as linear RGB."""

import re
from functools import cache

import numpy as np

from taichi_render.formats.pbrt.entities import Entity
from taichi_render.formats.spectra import (
    NANOMETRES,
    RGB_FROM_XYZ,
    Spectrum,
    Vector,
    conductors,
    planck,
)
from taichi_render.formats.text import read_text
from taichi_render.formats.words import parse_numbers
from taichi_render.scene.metals import METALS
from taichi_render.scene.values import floats

# The chromaticities x and y of red, green, blue and white.
_D65 = (0.3127, 0.329)
COLOR_SPACES = {
    "srgb": ((0.64, 0.33), (0.3, 0.6), (0.15, 0.06), _D65),
    "dci-p3": ((0.68, 0.32), (0.265, 0.69), (0.15, 0.06), _D65),
    "rec2020": ((0.708, 0.292), (0.17, 0.797), (0.131, 0.046), _D65),
    "aces2065-1": ((0.7347, 0.2653), (0.0, 1.0), (0.0001, -0.077), (0.3217, 0.3377)),
}
_ILLUMINANTS = {
    "A": (0.4476, 0.4074), "D50": (0.3457, 0.3585), "D65": _D65,
    "F1": (0.3131, 0.3373), "F2": (0.3721, 0.3753), "F3": (0.4091, 0.3943),
    "F4": (0.4402, 0.4033), "F5": (0.3138, 0.3453), "F6": (0.3779, 0.3884),
    "F7": (0.3129, 0.3293), "F8": (0.3459, 0.3588), "F9": (0.3742, 0.3728),
    "F10": (0.3461, 0.3599), "F11": (0.3805, 0.3771), "F12": (0.4370, 0.4044),
    "acesD60": (0.3217, 0.3377),
}  # fmt: skip
# The index of refraction and the Abbe number.
_GLASSES = {
    "glass-BK7": (1.5168, 64.2), "glass-BAF10": (1.6700, 47.1), "glass-FK51A": (1.4866, 84.5),
    "glass-LASF9": (1.8503, 32.2), "glass-F5": (1.6727, 32.3), "glass-F10": (1.7283, 28.5),
    "glass-F11": (1.7847, 25.7),
}  # fmt: skip
_FRAUNHOFER_F_D_C = (486.1, 587.6, 656.3)
_WIEN_NANOMETRE_KELVINS = 2.8977721e6


def _rgb_of(x: float, y: float) -> Vector:
    """Of a chromaticity, at x + y + z = 1."""
    return floats(RGB_FROM_XYZ @ (x, y, 1 - x - y))


@cache
def srgb_from(space: str, is_light: bool) -> Vector:
    """A white light has the colour of its space's white. A white surface stays white."""
    *primaries, white = (_rgb_of(*each) for each in COLOR_SPACES[space])
    white = white / COLOR_SPACES[space][3][1] if is_light else np.ones(3)
    matrix = np.column_stack(primaries)
    return floats(matrix * np.linalg.solve(matrix, white))


def color(entity: Entity, name: str, default: object, is_light: bool = False) -> Vector:
    """As in pbrt, negative parts become 0."""
    found = entity.take(name)
    value: Spectrum | Vector | None = None
    match found and found.type:
        case "spectrum":
            value = _spectrum(entity, name)
        case "blackbody":
            value = _blackbody(entity, name)
        case "xyz":
            value = RGB_FROM_XYZ @ entity.vector(name, 0, 0, 0)
        case "rgb" | "color":
            value = entity.vector(name, 0, 0, 0)
            if entity.color_space != "srgb":
                value = srgb_from(entity.color_space, is_light) @ value
        case _:
            value = entity.numbers(name, 1)
    if isinstance(value, Spectrum):
        # Version 3 sees every spectrum as a light. Version 4 gives a light's a luminance of 1.
        level = value.luminance() if is_light and not entity.is_v3 else 1.0
        value = value.rgb(emitted=is_light or entity.is_v3) / (level or 1.0)
    return np.maximum(np.ones(3) * floats(default if value is None else value), 0)


def refraction(entity: Entity, name: str, default: float) -> dict[str, float]:
    """A dielectric's keys, from an index that may vary with the wavelength."""
    found = entity.take(name)
    if found is None or found.type != "spectrum":
        return {"ior": float(color(entity, name, default).mean())}
    if isinstance(found.values, list) and entity.text(name) in _GLASSES:
        ior, abbe = _GLASSES[entity.text(name)]
        return {"ior": ior, "dispersion": 20 / abbe}
    index = _spectrum(entity, name)
    if not isinstance(index, Spectrum):
        return {"ior": float(index[1])}
    blue, ior, red = np.interp(_FRAUNHOFER_F_D_C, index.wavelengths, index.values).tolist()
    return {"ior": ior, "dispersion": min(max(20 * (blue - red) / (ior - 1 or 1), 0.0), 100.0)}


def _blackbody(entity: Entity, name: str) -> Spectrum:
    """Its peak is 1. Version 3 gives a scale after the temperature."""
    kelvin, *scale = entity.rows(name, 1)[:, 0].tolist()
    if not 100 <= kelvin < 1e9 or len(scale) > 1:
        raise entity.error(f"'{name}' needs a temperature from 100 K up, and at most one scale")
    peak = planck(floats(_WIEN_NANOMETRE_KELVINS / kelvin), kelvin)
    return Spectrum(NANOMETRES, planck(NANOMETRES, kelvin) / peak * (scale or 1))


def _spectrum(entity: Entity, name: str) -> Spectrum | Vector:
    if isinstance(entity.parameters[name].values, list):
        if (named := _named(entity.text(name))) is not None:
            return named
        pairs = file_rows(entity, name, 2)
    else:
        pairs = entity.rows(name, 2)
    pairs = pairs[np.argsort(pairs[:, 0], kind="stable")]
    if entity.is_v3 or len(pairs) == 1:  # the ends then go on, where version 4 has 0
        pairs = np.vstack([(0, pairs[0, 1]), pairs, (np.finfo(np.float32).max, pairs[-1, 1])])
    return Spectrum(*pairs.T)


def file_rows(entity: Entity, name: str, width: int) -> Vector:
    """The table of numbers in the file that a parameter names."""
    words = re.sub("#.*", "", read_text(entity.file(name))).split()
    numbers = parse_numbers(" ".join(words).encode(), len(words), np.float64)
    if numbers is None or not words or len(words) % width or not np.isfinite(numbers).all():
        raise entity.error(f"'{entity.text(name)}' must hold rows of {width} numbers")
    return numbers.reshape(-1, width)


def _named(name: str) -> Vector | None:
    match name.split("-"):
        case ["metal", metal, "eta" | "k" as part]:
            indices = METALS["brass"] if metal == "CuZn" else conductors().get(metal.lower())
            return None if indices is None else floats(indices[int(part == "k")])
        case ["stdillum" | "illum", lamp] if lamp in _ILLUMINANTS:
            return _rgb_of(*_ILLUMINANTS[lamp]) / _ILLUMINANTS[lamp][1]
    return np.full(3, _GLASSES[name][0]) if name in _GLASSES else None
