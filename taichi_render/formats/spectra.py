"""Spectra as linear RGB, integrated the way that Mitsuba's RGB modes do it."""

from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from taichi_render.scene.values import floats

Vector = NDArray[np.float64]

RGB_FROM_XYZ = np.array(
    [
        [3.240479, -1.537150, -0.498535],
        [-0.969256, 1.875991, 0.041556],
        [0.055648, -0.204043, 1.057311],
    ]
)
NANOMETRES = np.linspace(360, 830, 1881)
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
        values = np.interp(NANOMETRES, self.wavelengths, self.values, left=0, right=0)
        light = np.ones_like(daylight) if emitted else daylight
        xyz = matching @ (values * light) / (matching[1] @ light)
        return floats(RGB_FROM_XYZ @ xyz).clip(0)

    def luminance(self) -> float:
        """Of this light, where one that is 1 at every wavelength has 1."""
        weights = _cie_tables()[0][1]
        values = np.interp(NANOMETRES, self.wavelengths, self.values, left=0, right=0)
        return float(weights @ values / weights.sum())


@cache
def _cie_tables() -> tuple[Vector, Vector]:
    wavelengths, *columns = np.loadtxt(Path(__file__).with_name("cie.csv"), delimiter=",").T
    resampled = np.array([np.interp(NANOMETRES, wavelengths, column) for column in columns])
    return resampled[:3], resampled[3]


def rgb_weights(wavelengths: Vector) -> Vector:
    """(wavelengths, 3): from a spectrum's values there to RGB, so that a flat one is white."""
    matching, daylight = _cie_tables()
    tents = np.array(
        [np.interp(NANOMETRES, wavelengths, unit) for unit in np.eye(len(wavelengths))]
    )
    weights = tents @ (RGB_FROM_XYZ @ (matching * daylight)).T
    return floats(weights / weights.sum(axis=0))


def planck(nanometres: Vector, kelvin: float) -> Vector:
    """A black body's radiance, in W/(m²·sr·nm)."""
    exponent = np.minimum(_SECOND_RADIATION_CONSTANT / (nanometres * kelvin), 700)
    return floats(_FIRST_RADIATION_CONSTANT / nanometres**5 / np.expm1(exponent))


@cache
def conductors() -> dict[str, Vector]:
    """Two rows, eta and k, for each name in lower case. 'none' is a perfect mirror."""
    lines = Path(__file__).with_name("conductors.csv").read_text().splitlines()
    rows = [line.split(",") for line in lines if not line.startswith("#")]
    measured = {name.lower(): np.array(values, float).reshape(2, 3) for name, *values in rows}
    return {"none": np.array([np.zeros(3), np.ones(3)]), **measured}
