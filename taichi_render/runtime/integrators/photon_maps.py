"""Room for photon maps on the device, and the launches that fill them."""

import math
from collections.abc import Iterator, Mapping

import numpy as np

from taichi_render.kernels.integrators.photon.grid import (
    BUCKETS_AT_ONCE,
    Bucket,
    Photon,
    empty_buckets,
    list_photons,
    photon_layout,
    place_buckets,
)
from taichi_render.kernels.jobs import Job
from taichi_render.runtime.device.scene import DeviceScene, Launch

GRID_JOBS = (empty_buckets, place_buckets, list_photons)

_ALPHA = 2 / 3
"""The share of new photons that a pass keeps. This one makes the error fall fastest."""
_MOST_CELLS_ACROSS = 2.0**20


def radius_of_pass(first_radius: float, index: int) -> float:
    """From r²ᵢ = r²ᵢ₋₁ (i + α) / (i + 1)."""
    shrinking = math.lgamma(index + 1 + _ALPHA) - math.lgamma(1 + _ALPHA) - math.lgamma(index + 2)
    return first_radius * math.exp(shrinking / 2)


def buckets_for(paths: int) -> int:
    return max(1 << (paths - 1).bit_length(), BUCKETS_AT_ONCE)


def bytes_per_path(slots: int) -> int:
    """Its photons and their places in the list, a count, and up to two buckets."""
    return 4 * (slots * (Photon.size + 1) + 1 + 2 * Bucket.size)


class PhotonMaps:
    def __init__(self, device: DeviceScene, paths: int, slots: int) -> None:
        """`paths` is the most in all the maps of one launch."""
        self._slots, camera = slots, device.packed.arrays["settings"][0]["camera_position"]
        self._least_width = float(np.abs(device.packed.bounds - camera).max()) / _MOST_CELLS_ACROSS
        device.write_zeros("listed_photons", (1,), np.int32)
        device.write_zeros("photons", (slots * paths,), photon_layout(device.features).dtype)
        device.write_zeros("photon_counts", (paths,), np.int32)
        device.write_zeros("buckets", (buckets_for(paths),), Bucket.dtype)
        if not device.features.caustic_photons:
            device.write_zeros("photon_list", (slots * paths,), np.int32)

    def numbers(self, first_sample: int, paths: int, radius: float) -> dict[str, float]:
        """For the launches that fill maps of so many paths each, and for those that read them."""
        return {
            "radius": radius,
            "cell_width": max(2 * radius, self._least_width),
            "photon_paths": paths,
            "photon_slots": self._slots,
            "bucket_count": buckets_for(paths),
            "first_photon_map": first_sample,
        }


def filling(trace: Job, maps: int, numbers: Mapping[str, float], **own: float) -> Iterator[Launch]:
    """`own` are the further numbers of the job that traces the photons."""
    paths = maps * int(numbers["photon_paths"])
    groups = maps * int(numbers["bucket_count"]) // BUCKETS_AT_ONCE
    yield Launch(empty_buckets, groups)
    yield Launch(trace, paths, {**numbers, **own})
    yield Launch(place_buckets, groups)
    yield Launch(list_photons, paths, numbers)
