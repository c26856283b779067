"""A packed scene on the device, and launching jobs on it."""

import math
import time
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import taichi as ti
from numpy.typing import DTypeLike, NDArray

from taichi_render.errors import SceneError
from taichi_render.kernels.features import CPU_LAYOUT, GPU_LAYOUT, Features
from taichi_render.kernels.jobs import Job, compile_job
from taichi_render.kernels.lang.arrays import Array, aligned_zeros
from taichi_render.kernels.lang.kernel import Kernel
from taichi_render.pack.bvh.binary import build_forest
from taichi_render.pack.packing import PackedScene, Packer
from taichi_render.runtime.device.bvh_process import build_forest_aside
from taichi_render.runtime.device.session import Session
from taichi_render.scene import Scene

LAUNCH_SECONDS = 0.1
"""Short enough for Ctrl-C, a preview and a GPU's watchdog."""


class Launch(NamedTuple):
    """A job to be run for so many indices."""

    job: Job
    indices: int
    numbers: Mapping[str, float] = {}


class DeviceScene:
    """Holds buffers by name: the scene's, and those that jobs declare."""

    packed: PackedScene
    features: Features

    def __init__(self, session: Session) -> None:
        self.session, self.on_cpu = session, session.backend.name == "cpu"
        if self.on_cpu:
            self._packer = Packer(CPU_LAYOUT, build_forest)
        else:
            self._packer = Packer(GPU_LAYOUT, build_forest_aside)
        self._buffers: dict[str, Array] = {}
        self._sent: dict[str, NDArray[Any]] = {}
        self._work_per_second: dict[Job, float] = {}

    def load(self, scene: Scene) -> None:
        """Pack a prepared scene, and send those of its arrays that differ from the last one's."""
        self._check_session()
        self.packed = self._packer.pack(scene)
        self.features = self.packed.features
        for name in self._sent.keys() - self.packed.arrays.keys():
            del self._sent[name], self._buffers[name]
        for name, values in self.packed.arrays.items():
            if self._sent.get(name) is not values:
                self.write(name, values)
                self._sent[name] = values

    def drop_job_buffers(self) -> None:
        self._buffers = {name: self._buffers[name] for name in self._sent}

    def write(self, name: str, values: NDArray[Any]) -> None:
        """Replace a buffer. On the CPU, kernels may then change `values` itself."""
        self._check_session()
        self._check_size(name, values.nbytes)
        self._buffers.setdefault(name, Array(self.on_cpu)).write(values)

    def write_zeros(self, name: str, shape: tuple[int, ...], dtype: DTypeLike) -> None:
        self._check_size(name, math.prod(shape) * np.dtype(dtype).itemsize)
        self.write(name, aligned_zeros(shape, dtype))

    def read(self, name: str) -> NDArray[Any]:
        """On the CPU this is the buffer itself, which later launches change."""
        self._check_session()
        return self._buffers[name].read()

    def compile(self, job: Job) -> Kernel:
        self._check_session()
        kernels, key = self.session.kernels, (job, self.features)
        if key not in kernels:
            kernels[key] = compile_job(job, self.features)
        return kernels[key]

    def launch(self, job: Job, start: int, stop: int, **numbers: float) -> None:
        """Run `job` for each index, and wait for it."""
        kernel = self.compile(job)
        for name in kernel.array_names - self._buffers.keys():
            self.write_zeros(name, (0,), np.int32)
        kernel.launch({"start": start, "stop": stop, **numbers}, self._buffers)
        ti.sync()

    def run(self, launches: Iterable[Launch]) -> Iterator[None]:
        """Each in turn, in parts of about LAUNCH_SECONDS. Yields after each part."""
        for job, indices, numbers in launches:
            start, samples = 0, max(numbers.get("sample_count", 1), 1)
            least = job.block * self._fewest_blocks()
            while start < indices:
                planned = self._work_per_second.get(job, 0) * LAUNCH_SECONDS
                count = min(max(int(planned / samples), least), indices - start)
                began = time.perf_counter()
                self.launch(job, start, start + count, **numbers)
                rate = count * samples / (time.perf_counter() - began)
                # Rows of empty sky are quick and those below may not be, so a part at most doubles.
                ceiling = 2 * max(planned, count * samples) / LAUNCH_SECONDS
                self._work_per_second[job] = min(rate, ceiling)
                start += count
                yield

    def finish(self, launches: Iterable[Launch]) -> None:
        for _ in self.run(launches):
            pass

    def forget_speeds(self) -> None:
        """The next launches start small again, as their indices may cost far more than the last."""
        self._work_per_second.clear()

    def _fewest_blocks(self) -> int:
        """Of threads, in one launch: enough to keep every core busy, or to fill a large GPU."""
        if self.on_cpu:
            return 4 * self.session.threads
        return 256 if self.session.backend.software else 2048

    def _check_size(self, name: str, size: int) -> None:
        backend = self.session.backend
        if size > backend.largest_array:
            raise SceneError(
                f"the array '{name}' needs {size / 2**20:,.0f} MiB, and {backend.device} allows "
                f"{backend.largest_array / 2**20:,.0f} MiB"
                + ("" if self.on_cpu else "; render it with --backend cpu")
            )

    def _check_session(self) -> None:
        if not self.session.is_current:
            raise RuntimeError(
                "Taichi has since been started on another back end or number of threads; "
                "make a new Renderer"
            )
