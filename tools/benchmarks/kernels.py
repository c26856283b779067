"""A GPU's two path tracers: their speed on a real one, and what can be counted on any machine."""

import os
import statistics
from collections.abc import Iterator
from typing import NamedTuple
from unittest.mock import patch

import numpy as np

import taichi_render as tr
from benchmarks.common import Options, chosen, print_header, print_row, times
from benchmarks.paths import PUBLIC_SCENES, scene_file
from taichi_render.formats.preparing import prepare
from taichi_render.kernels.geometry.ray import Hit, Ray
from taichi_render.kernels.integrators.path_wavefront import stored_slot
from taichi_render.kernels.integrators.path_wavefront_gpu import WAVEFRONT_STEP
from taichi_render.kernels.lang.structs import Flat
from taichi_render.runtime.device.backends import choose_backend
from taichi_render.runtime.device.scene import DeviceScene
from taichi_render.runtime.device.session import session_on
from taichi_render.runtime.film.accumulation import DeviceFilm
from taichi_render.runtime.film.schedule import SampleSchedule
from taichi_render.runtime.integrators.path import GpuWavefront
from taichi_render.scene.overrides import with_overrides

WARP = 32
_SIDE, _LAYERS, _SPP = 128, 2, 128


class Counts(NamedTuple):
    steps_per_sample: float
    """Of the wavefront, until its slowest slot is done."""
    bytes_per_ray: float
    """Of slots, hits and queues. The scene's own data comes on top, as for the single kernel."""
    wavefront_warp: float
    single_warp: float
    """The share of a warp's threads that have a ray, each time that the BVH is entered."""


def count(scene: tr.Scene) -> Counts:
    """By running the GPU's own kernels on the CPU, one step at a time."""
    device = DeviceScene(session_on(choose_backend("cpu")))
    scene = prepare(with_overrides(scene, {"film.width": _SIDE, "film.height": _SIDE}))
    device.load(scene)
    wavefront = GpuWavefront(device)

    def steps(layers: int, spp: int) -> Iterator[np.void]:
        device.film_layers = layers
        with patch.object(wavefront, "film_layers", lambda: layers):
            wavefront.view_changed()
        DeviceFilm(device, SampleSchedule(_SIDE**2), 0)
        with patch.object(device, "affordable", lambda _: 1 << 30):
            for job, indices, numbers, _ in wavefront.launches(0, spp):
                device.launch(job, 0, indices, **numbers)
                counters = device.read("counters")[0].copy()
                if job is WAVEFRONT_STEP[-1] and counters["stepping"]:
                    yield counters

    # With one sample for each slot, its rays are those of one thread of the single kernel.
    rays_of_path = np.zeros(_SIDE**2)
    for counters in steps(1, 1):
        for queue, length in zip(
            device.read("queues")[2:], ("path_rays", "shadow_rays"), strict=True
        ):
            rays_of_path[queue[: counters[length]] >> 1] += 1
    single_warp = rays_of_path.mean() / rays_of_path.reshape(-1, WARP).max(axis=1).mean()

    every = np.array(list(steps(_LAYERS, _SPP)))
    rays = every["path_rays"] + every["shadow_rays"]
    slot, ray, hit = (
        len(flat.places) for flat in (stored_slot(device.features), Flat(Ray), Flat(Hit))
    )
    # A slot and its entry are read and written at each step; so are each ray's hit and entry.
    words = 2 * (slot + 1) * every["stepping"].sum() + (ray + 2 * hit + 2) * rays.sum()
    return Counts(
        len(every) / (_SPP / _LAYERS),
        4 * words / rays.sum(),
        rays.sum() / (np.ceil(rays / WARP) * WARP).sum(),
        single_warp,
    )


def _speed(options: Options, scene: tr.Scene, kernel: str) -> float:
    with patch.dict(os.environ, TAICHI_RENDER_GPU_KERNEL=kernel):
        runs = [options.render(scene, time=2.0).stats for _ in range(options.runs)]
    return statistics.median(
        run["width"] * run["height"] * run["mean_spp"] / run["seconds"]["render"] / 1e6
        for run in runs
    )


def run(options: Options) -> None:
    scenes = {name: tr.load(scene_file(options, name)) for name in chosen(options, PUBLIC_SCENES)}
    if options.backend != "cpu":
        print_header("Scene", "Wavefront, million paths a second", "Single kernel", "Ratio")
        for name, scene in scenes.items():
            wavefront, single = (_speed(options, scene, k) for k in ("wavefront", "single"))
            print_row(name, wavefront, single, times(wavefront / single))
        print()
    print_header("Scene", "Steps a sample", "Bytes a ray", "Warp active", "In the single kernel")
    for name, scene in scenes.items():
        counts = count(scene)
        shares = (f"{share:.1%}" for share in counts[2:])
        print_row(name, counts.steps_per_sample, round(counts.bytes_per_ray), *shares)
