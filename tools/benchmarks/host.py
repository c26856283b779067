"""How many paths a second the host can feed a GPU whose kernels take no time at all.

Taichi's CUDA back end runs against a driver that does nothing, in a process of its own. There the
checks that would notice this are off, and a wavefront is told that it is done after as many steps
as it really takes.
"""

import math
import os
import statistics
import subprocess
import sys
from collections.abc import Iterator
from typing import Any
from unittest.mock import patch

import numpy as np
from gpu.stand_in import stand_in_driver

import taichi_render as tr
from benchmarks.common import Options, print_header, print_row
from benchmarks.kernels import count
from taichi_render.kernels.lang import arrays
from taichi_render.runtime.device.scene import Launch
from taichi_render.runtime.integrators.path import GpuWavefront
from taichi_render.runtime.loop import DeviceLoop
from taichi_render.runtime.post import denoiser
from taichi_render.runtime.post.finishing import Finisher

SIDE, SPP = 512, 16_384
CASES: dict[str, dict[str, Any]] = {
    "the picture alone": {},
    "six AOVs": {"aovs": ["albedo", "normal", "depth", "position", "uv", "object_id"]},
    "the denoiser's guides": {"denoise": True},
}


def _pretend(steps_per_sample: float) -> None:
    launches, busy_slots = GpuWavefront.launches_on, GpuWavefront.busy_slots

    def counted(self: Any, canvas: Any, first: int, count: int, numbers: Any) -> Iterator[Launch]:
        self.steps_left = steps_per_sample * math.ceil(count / canvas.layers)
        for launch in launches(self, canvas, first, count, numbers):
            self.steps_left -= 1 / len(self.jobs)
            yield launch

    def pretended(self: Any) -> int:
        return busy_slots(self) + self.most_threads() * (self.steps_left > 0)

    lamp_edges = np.zeros((SIDE, SIDE), bool)
    lamp_edges[::8, ::8] = True
    for owner, name, value in (
        (GpuWavefront, "launches_on", counted),
        (GpuWavefront, "busy_slots", pretended),
        (arrays, "_RECEIPT", 0),
        (DeviceLoop, "_check_for_lost_samples", lambda *_: None),
        (denoiser.Denoiser, "_lamp_edges", lambda *_: lamp_edges),
        (denoiser, "denoise", lambda color, *_: color),  # the network is not the host's overhead
    ):
        patch.object(owner, name, value).start()
    finish = Finisher.finish
    full = np.full((SIDE, SIDE), SPP)
    patch.object(Finisher, "finish", lambda self, *given: finish(self, *given[:2], full)).start()


def _measure(steps_per_sample: float, runs: int) -> None:
    _pretend(steps_per_sample)
    scene = tr.load("cornell-box", {"film.width": SIDE, "film.height": SIDE})
    print_header("With", "Wavefront, billion paths a second", "Single kernel")
    for name, keys in CASES.items():
        speeds = []
        for kernel in ("wavefront", "single"):
            os.environ["TAICHI_RENDER_GPU_KERNEL"] = kernel
            stats = [tr.render(scene, spp=SPP, backend="cuda", **keys).stats for _ in range(runs)]
            speeds.append(
                SIDE**2 * SPP / statistics.median(s["seconds"]["render"] for s in stats) / 1e9
            )
        print_row(name, *speeds)


def run(options: Options) -> None:
    steps = count(tr.load("cornell-box")).steps_per_sample
    command = [sys.executable, "-P", "-m", __name__, str(steps), str(options.runs)]
    subprocess.run(
        command, env=os.environ | stand_in_driver(options.scratch / "driver"), check=True
    )


if __name__ == "__main__":
    _measure(float(sys.argv[1]), int(sys.argv[2]))
