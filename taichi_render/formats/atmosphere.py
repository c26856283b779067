"""The sky as an equirectangular map, from the constants of the Earth's atmosphere.

Air scatters by Rayleigh's law, haze by Mie's, and ozone absorbs. Light that is scattered more than
once is taken to be the same in all directions (Hillaire, "A Scalable and Production Ready Sky and
Atmosphere Rendering Technique", 2020). Lengths are in kilometres.
"""

import functools
import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from taichi_render.formats.spectra import rgb_weights
from taichi_render.scene import Sky
from taichi_render.scene.values import floats

Values = NDArray[Any]

_EARTH, _TOP, _EYE = 6360.0, 6460.0, 6360.05
_NANOMETRES = np.arange(400.0, 701.0, 30.0)
_AIR, _AIR_HEIGHT = 0.01356 * (550 / _NANOMETRES) ** 4.05, 8.0
# At `haze` = 1 its optical depth is 0.05 at 550 nm, and falls with Ångström's exponent of 0.8.
_HAZE, _HAZE_HEIGHT = 0.05 / 1.2 * (550 / _NANOMETRES) ** 0.8, 1.2
_HAZE_ALBEDO, _HAZE_ANISOTROPY = 0.9, 0.76
# The Chappuis band, for 300 Dobson units in a layer from 10 to 40 km.
_OZONE = 5.37e-4 * np.array([0.01, 0.07, 0.37, 0.83, 1.85, 3.31, 4.5, 5.02, 2.93, 1.56, 0.84])
_WHITE_IN_SPACE = 1.1
"""So that white under a high sun and its sky is about 1."""

_STEPS, _HEIGHTS, _SUN_COSINES = 32, 32, 128
_ELEVATIONS, _AZIMUTHS = 96, 24
_MAP_ROWS = 512


class Daylight(NamedTuple):
    pixels: NDArray[np.float32]
    sunlight: tuple[float, ...]
    """What the sun makes of a white surface that faces it."""


class _Rays(NamedTuple):
    """Each is cut into `_STEPS`, along the last axis but for that of wavelengths."""

    distances: Values
    radii: Values
    air: Values
    haze: Values
    """These two: what each step scatters towards the ray's start, of unit light."""
    left: Values
    """The transmittance of the whole ray."""
    lands: Values
    length: Values


def _march(radius: Any, cosine: Any, haze: float) -> _Rays:
    """From this far from the Earth's centre, at this angle to the zenith."""
    radius, cosine = np.broadcast_arrays(floats(radius), floats(cosine))
    nearest, closeness = -radius * cosine, radius**2 * (cosine**2 - 1)
    lands = (cosine < 0) & (closeness + _EARTH**2 > 0)
    length = nearest + np.where(lands, -1, 1) * np.sqrt(
        closeness + np.where(lands, _EARTH, _TOP) ** 2
    )
    edges = length[..., None] * np.linspace(0, 1, _STEPS + 1) ** 2
    distances, steps = (edges[..., 1:] + edges[..., :-1]) / 2, np.diff(edges)[..., None]
    radii = np.sqrt((distances - nearest[..., None]) ** 2 - closeness[..., None])
    heights = (radii - _EARTH)[..., None]
    air = _AIR * (np.exp(-heights / _AIR_HEIGHT) * steps)
    dust = haze * _HAZE * (np.exp(-heights / _HAZE_HEIGHT) * steps)
    depths = air + dust + _OZONE * ((1 - np.abs(heights - 25) / 15).clip(0) * steps) + 1e-12
    reached = np.cumsum(depths, axis=-2)
    seen = np.exp(depths - reached) * -np.expm1(-depths) / depths
    left = np.exp(-reached[..., -1, :])
    return _Rays(distances, radii, air * seen, _HAZE_ALBEDO * dust * seen, left, lands, length)


class _Table:
    """By height and by the sun's cosine, both finer where they matter."""

    def __init__(self, heights: int, cosines: int) -> None:
        self.radii = (
            _EARTH + 1e-3 + (_TOP - _EARTH - 2e-3) * np.linspace(0, 1, heights)[:, None] ** 3
        )
        self.cosines = (steps := np.linspace(-1, 1, cosines)) * np.abs(steps)
        self.values: Values = np.zeros(0)

    def at(self, radii: Any, cosines: Any) -> Values:
        row, column = (
            np.interp(x, known.ravel(), np.arange(known.size)).clip(0, known.size - 1.001)
            for x, known in ((radii, self.radii), (cosines, self.cosines))
        )
        i, j = row.astype(int), column.astype(int)
        down, across = ((x % 1)[..., None].astype(np.float32) for x in (row, column))
        rows = self.values.astype(np.float32)
        near, far = (rows[k, j] * (1 - across) + rows[k, j + 1] * across for k in (i, i + 1))
        return np.asarray(near * (1 - down) + far * down)


class _Atmosphere:
    def __init__(self, haze: float, ground: Values) -> None:
        self._haze, self._ground = haze, ground
        self._sunlight, self._glow = _Table(_HEIGHTS, _SUN_COSINES), _Table(10, 24)
        rays = _march(self._sunlight.radii, self._sunlight.cosines, haze)
        self._sunlight.values = rays.left * ~rays.lands[..., None]
        self._glow.values = np.zeros((10, 24, len(_NANOMETRES)))
        self._glow.values = np.stack([self._multiple_scattering(r) for r in self._glow.radii[:, 0]])

    def _multiple_scattering(self, radius: float) -> Values:
        """The mean radiance there for each height of the sun, summed over all orders."""
        cosines = np.linspace(-1, 1, 33)[1::2, None, None]
        sun, turns = self._glow.cosines, np.array([0.7, -0.7])[:, None]
        to_sun = cosines * sun + np.sqrt((1 - cosines**2) * (1 - sun**2)) * turns
        rays = _march(radius, cosines, self._haze)
        air, haze, rest = self.gather(rays, radius * sun, to_sun)
        once = ((air + haze) / (4 * math.pi) + rest).mean(axis=(0, 1))
        bounced = rays.left * rays.lands[..., None] * self._ground
        return np.asarray(
            once / (1 - ((rays.air + rays.haze).sum(axis=-2) + bounced).mean(axis=(0, 1)))
        )

    def gather(self, rays: _Rays, along_sun: Any, to_sun: Values) -> tuple[Values, Values, Values]:
        """Sunlight off air and off haze, before their phase functions; and all other light.

        `along_sun` is the start's coordinate in the sun's direction, and `to_sun` the rays' cosine.
        """
        cosines = (
            np.asarray(along_sun)[..., None] + to_sun[..., None] * rays.distances
        ) / rays.radii
        radii = np.broadcast_to(rays.radii, cosines.shape)
        sunlight, glow = self._sunlight.at(radii, cosines), self._glow.at(radii, cosines)
        at_ground = (along_sun + to_sun * rays.length) / _EARTH
        level = np.full_like(at_ground, _EARTH)
        lit = self._sunlight.at(level, at_ground) * at_ground.clip(0)[..., None] / math.pi
        land = (
            (lit + self._glow.at(level, at_ground))
            * self._ground
            * rays.left
            * rays.lands[..., None]
        )
        rest = ((rays.air + rays.haze) * glow).sum(axis=-2) + land
        return (rays.air * sunlight).sum(axis=-2), (rays.haze * sunlight).sum(axis=-2), rest


def _resampled(values: Values, known: Values, wanted: Values, axis: int) -> Values:
    weights = np.array([np.interp(wanted, known, unit) for unit in np.eye(len(known))], np.float32)
    return np.moveaxis(np.moveaxis(values.astype(np.float32), axis, -1) @ weights, -1, axis)


@functools.lru_cache(maxsize=2)
def _atmosphere(haze: float, ground: tuple[float, ...]) -> _Atmosphere:
    return _Atmosphere(
        haze, np.interp(_NANOMETRES, (465, 545, 610), np.minimum(ground, 0.99)[::-1])
    )


@functools.lru_cache(maxsize=2)
def _daylight(sun: tuple[float, ...], haze: float, ground: tuple[float, ...]) -> Daylight:
    x, height, z = sun
    level, to_rgb = math.hypot(x, z), rgb_weights(_NANOMETRES) * _WHITE_IN_SPACE
    elevations = (steps := np.linspace(-1, 1, _ELEVATIONS)) * np.abs(steps) * math.pi / 2
    azimuths = np.linspace(0, math.pi, _AZIMUTHS)

    def to_sun(elevation: Values, azimuth: Values) -> Values:
        return floats(
            np.sin(elevation)[:, None] * height
            + np.outer(np.cos(elevation), np.cos(azimuth)) * level
        )

    rays = _march(_EYE, np.sin(elevations)[:, None], haze)
    parts = _atmosphere(haze, ground).gather(rays, _EYE * height, to_sun(elevations, azimuths))
    latitudes = math.pi * (0.5 - (np.arange(_MAP_ROWS) + 0.5) / _MAP_ROWS)
    longitudes = math.pi * ((np.arange(2 * _MAP_ROWS) + 0.5) / _MAP_ROWS - 1)
    from_sun = np.arccos(np.cos(longitudes - math.atan2(x, -z)))
    air, dust, rest = (
        _resampled(
            _resampled(part @ to_rgb * math.pi, azimuths, from_sun, 1), elevations, latitudes, 0
        )
        for part in parts
    )
    cosine, g = to_sun(latitudes, from_sun)[..., None].astype(np.float32), _HAZE_ANISOTROPY
    rayleigh = 3 / (16 * math.pi) * (1 + cosine**2)
    # Cornette and Shanks's form of Mie's phase function.
    mie = rayleigh * 2 * (1 - g * g) / ((2 + g * g) * (1 + g * g - 2 * g * cosine) ** 1.5)
    direct = _march(_EYE, height, haze)
    sunlight = (direct.left * ~direct.lands @ to_rgb).clip(0)
    return Daylight((air * rayleigh + dust * mie + rest).clip(0), tuple(sunlight.tolist()))


def daylight(sky: Sky) -> Daylight:
    return _daylight(tuple(sky.to_sun().tolist()), sky.haze, tuple(floats(sky.ground).tolist()))
