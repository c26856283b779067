"""The photons of `hybrid`: where to aim them, how many to trace, and how far to gather them."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from taichi_render.imaging.color import luminance
from taichi_render.kernels.integrators.photon.caustics import trace_caustics
from taichi_render.kernels.integrators.photon.grid import (
    BUCKETS_AT_ONCE,
    CausticPhoton,
    sort_buckets,
)
from taichi_render.pack.geometry.placed import Placed
from taichi_render.pack.materials.records import casts_caustics
from taichi_render.pack.packing import PackedScene, is_in_view
from taichi_render.pack.sampling.distributions import exact_cdf
from taichi_render.runtime.device.scene import DeviceScene, Launch
from taichi_render.runtime.integrators.forward import send_emission
from taichi_render.runtime.integrators.photon_maps import (
    GRID_JOBS,
    PhotonMaps,
    buckets_for,
    filling,
    radius_of_pass,
)
from taichi_render.runtime.learning.aim import Aim

CAUSTIC_JOBS = (*GRID_JOBS, sort_buckets, trace_caustics)

_MOST_PATHS = 1 << 19
"""In the maps of one launch."""
_PATHS_AT_ONCE_ON_CPU = 1 << 16
_CEILING = 8.0
"""In typical pixels' brightness. A brighter light would give a path's caustic a firefly."""
_AIMING_PATHS, _AIMING_ROUNDS = 1 << 15, 2
_TRIAL_SAMPLE = 1 << 25
"""Beyond those of any picture."""
_OUT_OF_VIEW = 0.1
"""What a photon there is worth, by way of mirrors and bounces."""
_PATHS_PER_BALANCE = 0.45
"""For each pixel, if the caustics' share of the light equals the paths' variance."""
_FEWEST_PATHS_PER_PIXEL, _MOST_PATHS_PER_PIXEL = 1 / 64, 0.75
_RADIUS_IN_PIXELS = 1.75
_SAMPLES_PER_RADIUS = 16
_WIDER_FOR_CACHE, _FEWER_FOR_CACHE = 2.0, 0.5
"""A cell of the cache blurs far more than the radius does."""


def _casters(packed: PackedScene) -> list[Placed]:
    return [group for group, material in packed.materials.items() if casts_caustics(material)]


def may_need_photons(packed: PackedScene) -> bool:
    has_local_lights = packed.light_bounds.intensity.any()
    is_lit = packed.arrays["lamps"]["color"].any() or packed.environment_brightness
    return bool(
        packed.scene.render.bounces > 1 and (has_local_lights or (is_lit and _casters(packed)))
    )


def _bounds_of_casters(packed: PackedScene) -> NDArray[Any] | None:
    if not (casters := _casters(packed)):
        return None
    boxes = np.concatenate([group.swept_bounds(packed.geometry.shutter) for group in casters])
    return np.array([boxes[:, 0].min(axis=0), boxes[:, 1].max(axis=0)])


class Batch(NamedTuple):
    """The photon maps of some samples."""

    samples: int
    launches: list[Launch]
    numbers: dict[str, float]
    """For the launches that read them."""


class Caustics:
    def __init__(self, device: DeviceScene) -> None:
        self._device = device
        casters = _bounds_of_casters(device.packed)
        self._are_essential = casters is not None and device.features.lamps
        self._sources = send_emission(device, casters).count

    def forget(self) -> None:
        self.is_aimed = self.are_used = False
        """They are not used if no trial photon lands, and paths could find whatever there is."""

    def aim(self, brightness: float, view: float, pixels: int) -> Iterator[Launch]:
        """From trial photons, given a typical pixel's brightness and the picture's diagonal."""
        device, self._ceiling = self._device, _CEILING * brightness
        self._maps = PhotonMaps(device, _MOST_PATHS, slots=1)
        device.write_zeros("aim_bins", (_MOST_PATHS,), np.int32)
        self._aim = aim = Aim(self._sources)
        for trial in range(_AIMING_ROUNDS):
            device.write("aim_cdf", exact_cdf(aim.pmfs).astype(np.float32))
            numbers = self._numbers(_TRIAL_SAMPLE + trial, _AIMING_PATHS, view / math.sqrt(pixels))
            yield from self._filling(1, numbers)
            aim.learn(device.read("aim_bins", _AIMING_PATHS), self._trial_fluxes())
        device.write("aim_cdf", exact_cdf(aim.pmfs).astype(np.float32))

        self.are_used = bool(aim.flux or self._are_essential)
        # The view holds about half its squared diagonal, of an albedo of a half.
        self._share = aim.flux / (math.pi * brightness * view**2)
        self._view, self._pixels, self.is_aimed = view, pixels, True

    def balance(self, variance: float) -> None:
        """Against the relative variance of the paths' samples: the less, the more photons."""
        density = _PATHS_PER_BALANCE * math.sqrt(self._share / max(variance, 1e-6))
        self._density = min(max(density, _FEWEST_PATHS_PER_PIXEL), _MOST_PATHS_PER_PIXEL)
        served = min(self._pixels, _MOST_PATHS / self._density)
        given = self._device.packed.scene.render.photon_radius
        self._first_radius = given or _RADIUS_IN_PIXELS * self._view / math.sqrt(2 * served)

    def _trial_fluxes(self) -> NDArray[Any]:
        """The worth of each path's photon, in luminous flux; 0 if none has landed."""
        device, worths = self._device, np.zeros(_AIMING_PATHS)
        landed = np.flatnonzero(device.read("photon_counts", _AIMING_PATHS))
        photons = device.read("photons", _AIMING_PATHS * CausticPhoton.size).view(
            CausticPhoton.dtype
        )
        fluxes = luminance(photons["flux"][landed].astype(np.float64))
        fluxes *= np.where(is_in_view(device.packed, photons["position"][landed]), 1, _OUT_OF_VIEW)
        worths[landed] = np.nan_to_num(fluxes, posinf=0)
        return worths

    def batch(self, pixels: int, first: int, stop: int, for_cache: bool) -> Batch:
        """For as many samples from `first` on as there is room for, and as share a radius."""
        paths = min(math.ceil(self._density * pixels), _MOST_PATHS)
        room = _PATHS_AT_ONCE_ON_CPU if self._device.on_cpu else _MOST_PATHS
        # The radius shrinks in steps, which lengthen with the samples.
        step = max(_SAMPLES_PER_RADIUS, 1 << max(first.bit_length() - 3, 0))
        begun = first - first % step
        count = min(max(room // buckets_for(paths), 1), stop - first, begun + step - first)
        radius = radius_of_pass(self._first_radius, begun + step // 4)
        if for_cache:
            radius, paths = radius * _WIDER_FOR_CACHE, math.ceil(paths * _FEWER_FOR_CACHE)
        numbers = self._numbers(first, paths, radius)
        groups = count * buckets_for(paths) // BUCKETS_AT_ONCE
        return Batch(count, [*self._filling(count, numbers), Launch(sort_buckets, groups)], numbers)

    def _numbers(self, first: int, paths: int, radius: float) -> dict[str, float]:
        return self._maps.numbers(first, paths, radius) | {"ceiling": self._ceiling}

    def _filling(self, maps: int, numbers: dict[str, float]) -> Iterator[Launch]:
        layers, side, _ = self._aim.shape
        return filling(trace_caustics, maps, numbers, aim_layers=layers, aim_side=side)
