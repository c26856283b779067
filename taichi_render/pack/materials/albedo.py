"""The albedo tables of `kernels.materials.albedo`, by numerical integration."""

import functools
import math
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from taichi_render.kernels.materials.albedo import ALBEDO_COLUMNS, ALBEDO_ROWS
from taichi_render.kernels.materials.coats import LEAST_SHEEN_ROUGHNESS

Floats = NDArray[np.float64]

ALL_ROUGHNESSES = tuple(np.linspace(0, 1, ALBEDO_ROWS).tolist())

_ROOTS = np.linspace(0, 1, ALBEDO_COLUMNS)
_COSINES = np.maximum(_ROOTS**2, 1e-4)[:, None, None]
_RINGS = ((np.arange(64) + 0.5) / 64)[:, None]
_COS_AZIMUTHS = np.cos(np.pi * (np.arange(16) + 0.5) / 16)


def _smith_lambda(cosine: Floats, alpha: float, beckmann: bool) -> Floats:
    """Smith's Λ; for Beckmann, Walter's rational fit."""
    a = cosine / (alpha * np.sqrt(np.maximum(1 - cosine**2, 1e-12)))
    if beckmann:
        return np.where(a < 1.6, (1 - 1.259 * a + 0.396 * a * a) / (3.535 * a + 2.181 * a * a), 0)
    return np.asarray((np.sqrt(1 + 1 / a**2) - 1) / 2)


def _over_visible_facets(
    alpha: float, beckmann: bool, carried: Callable[[Floats, Floats], list[tuple[Floats, Floats]]]
) -> Floats:
    """For each column, means over the facets that it sees: (columns, terms).

    `carried(cos to the facet, the facet's z)` gives terms as (weight, the cosine it leaves at).
    """
    alpha = max(alpha, 1e-5)
    tail = _RINGS**2  # crowds the rings into the distribution's long tail
    tangents = alpha * np.sqrt(-np.log(tail) if beckmann else (1 - tail) / tail)
    facet_z = 1 / np.sqrt(1 + tangents**2)
    cosines = np.maximum(
        (np.sqrt(1 - _COSINES**2) * tangents * _COS_AZIMUTHS + _COSINES) * facet_z, 0
    )
    visible = cosines / facet_z * _RINGS
    sums = [
        (
            visible
            * weight
            * (leaving > 0)
            / (1 + _smith_lambda(np.maximum(leaving, 1e-9), alpha, beckmann))
        ).sum(axis=(1, 2))
        for weight, leaving in carried(cosines, facet_z)
    ]
    return np.asarray(np.stack(sums, axis=1) / visible.sum(axis=(1, 2))[:, None])


def _average(columns: Floats) -> Floats:
    """Weighted by the cosine, of the function that interpolates the columns."""
    roots = (np.arange(512) + 0.5) / 512
    values = np.stack([np.interp(roots, _ROOTS, column) for column in columns.T], axis=1)
    return np.asarray(np.average(values, axis=0, weights=roots**3))


def _with_average(columns: Floats) -> Floats:
    return np.vstack([columns, _average(columns)])


def _fresnel(cos_i: Floats, eta: float) -> tuple[Floats, Floats]:
    """The reflectance, and the refracted ray's cosine."""
    cos_t = np.sqrt(np.maximum(1 - (1 - cos_i**2) / eta**2, 0))
    cos_i = cos_i + 1e-12
    s, p = (
        (cos_i - eta * cos_t) / (cos_i + eta * cos_t),
        (eta * cos_i - cos_t) / (eta * cos_i + cos_t),
    )
    return (s * s + p * p) / 2, cos_t


@functools.lru_cache(maxsize=256)
def plastic_table(ior: float, roughnesses: tuple[float, ...], beckmann: bool) -> Floats:
    """The coat's transmittance, and the share of diffuse light that its underside sends back."""

    def carried(cosines: Floats, facet_z: Floats) -> list[tuple[Floats, Floats]]:
        reflectance, cos_t = _fresnel(cosines, ior)
        downward = _COSINES / ior - facet_z * (cosines / ior - cos_t)
        mirrored = 2 * cosines * facet_z - _COSINES
        return [(1 - reflectance, downward), (_fresnel(cosines, 1 / ior)[0], mirrored)]

    rows = []
    for roughness in roughnesses:
        row = _with_average(_over_visible_facets(roughness**2, beckmann, carried))
        # By reciprocity, 1 − T/η² of the light stays under the coat, which bounds what it sends
        # back. For a smooth coat that is exact, where the columns would miss the critical angle.
        kept_in = 1 - row[-1, 0] / ior**2
        row[:, 1] = kept_in if roughness < 0.1 else min(row[-1, 1], kept_in)
        rows.append(np.pad(row, ((0, 0), (0, 1))))
    return np.array(rows)


def _sheen_albedo(roughness: float) -> Floats:
    exponent = 1 / max(roughness, LEAST_SHEEN_ROUGHNESS) ** 2
    cos_i = _RINGS**2
    sines = np.sqrt((1 - _COSINES**2) * (1 - cos_i**2))
    cos_between = _COSINES * cos_i + sines * _COS_AZIMUTHS
    sin_squared = np.maximum(1 - (_COSINES + cos_i) ** 2 / (2 + 2 * cos_between), 0)
    fibres = (2 + exponent) / math.tau * sin_squared ** (exponent / 2)
    value = fibres * cos_i / (4 * (_COSINES + cos_i - _COSINES * cos_i))
    return np.asarray(math.tau * (value * 2 * _RINGS).mean(axis=(1, 2)))


@functools.cache
def principled_table() -> Floats:
    """GGX's albedo as the parts that multiply F(0°) and F(90°), and the albedo of a white sheen."""

    def carried(cosines: Floats, facet_z: Floats) -> list[tuple[Floats, Floats]]:
        grazing, mirrored = np.maximum(1 - cosines, 0) ** 5, 2 * cosines * facet_z - _COSINES
        return [(1 - grazing, mirrored), (grazing, mirrored)]

    rows = [
        np.column_stack([_over_visible_facets(r * r, False, carried), _sheen_albedo(r)])
        for r in ALL_ROUGHNESSES
    ]
    return np.array([_with_average(row) for row in rows])
