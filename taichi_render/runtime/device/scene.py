"""A packed scene on the device, and launching jobs on it."""

import math
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
import taichi as ti
from numpy.typing import DTypeLike, NDArray

from taichi_render.errors import DeviceError, DeviceRefusal
from taichi_render.kernels.features import CPU_LAYOUT, GPU_LAYOUT, Features
from taichi_render.kernels.jobs import Job, compile_job
from taichi_render.kernels.lang import startup
from taichi_render.kernels.lang.arrays import Array
from taichi_render.kernels.lang.kernel import Kernel
from taichi_render.kernels.lang.scope import LOCK
from taichi_render.pack.bvh.binary import build_forest
from taichi_render.pack.packing import PackedScene, Packer
from taichi_render.runtime.device.bvh_process import build_forest_aside
from taichi_render.runtime.device.pace import Pace
from taichi_render.runtime.device.session import Session, cause_of
from taichi_render.scene import Scene

LAUNCH_SECONDS = 0.1
"""Short enough for Ctrl-C, a preview and a GPU's watchdog."""
SOFTWARE_THREADS = 4096
"""Of each launch on a software Vulkan device."""
_BLOCKS_PER_THREAD = 4


class Launch(NamedTuple):
    """A job to be run for so many indices."""

    job: Job
    indices: int
    numbers: Mapping[str, float] = {}
    aliases: Mapping[str, str] = {}
    """For some of the job's buffers, the name of another that it is to use in their place."""


class DeviceScene:
    """Holds buffers by name: the scene's, and those that jobs declare."""

    packed: PackedScene

    def __init__(self, session: Session) -> None:
        self.session, self.on_cpu = session, session.backend.name == "cpu"
        if self.on_cpu:
            self._packer = Packer(CPU_LAYOUT, build_forest)
        else:
            self._packer = Packer(GPU_LAYOUT, build_forest_aside)
        self.film_layers = 1
        self._buffers: dict[str, Array] = {}
        self._sent: dict[str, NDArray[Any]] = {}
        self._pace = Pace()
        self._threads = SOFTWARE_THREADS if session.backend.software else None
        self._kernels: dict[Job, Kernel] = {}
        """Those for the present features, whose buffers all exist."""

    @property
    def features(self) -> Features:
        return self._features

    @features.setter
    def features(self, features: Features) -> None:
        self._features, self._kernels = features, {}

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
        self._buffers, self._kernels = {name: self._buffers[name] for name in self._sent}, {}

    def write(self, name: str, values: NDArray[Any]) -> None:
        """Replace a buffer. On the CPU, kernels may then change `values` itself."""
        with self._using_device():
            self._buffer(name, values.nbytes).write(values)

    def write_part(self, name: str, start: int, values: NDArray[Any]) -> None:
        with self._using_device():
            self._buffers[name].write_part(start, values)

    def write_zeros(self, name: str, shape: tuple[int, ...], dtype: DTypeLike) -> None:
        with self._using_device():
            self._buffer(name, math.prod(shape) * np.dtype(dtype).itemsize).write_zeros(
                shape, dtype
            )

    def read(self, name: str, words: int | None = None, start: int = 0) -> NDArray[Any]:
        """On the CPU this is the buffer itself, which later launches change."""
        with self._using_device():
            return self._buffers[name].read(words, start)

    def compile(self, job: Job) -> None:
        """The last steps, such as a GPU driver's own, are taken only at the first launch."""
        if (job, self.features) not in self.session.kernels:
            self.launch(job, 0, 0)

    def launch(
        self, job: Job, start: int, stop: int, aliases: Mapping[str, str] = {}, /, **numbers: float
    ) -> None:
        """Run `job` for each index. A GPU does so later, in the order of the launches."""
        with self._using_device():
            kernel = self._kernels.get(job) or self._kernel_for(job)
            buffers = self._buffers
            if aliases:
                buffers = buffers | {name: buffers[real] for name, real in aliases.items()}
            numbers.setdefault("film_layers", self.film_layers)
            step = self._threads or max(stop - start, 1)
            for first in range(start, max(stop, start + 1), step):
                numbers["start"], numbers["stop"] = first, min(first + step, stop)
                kernel.launch(numbers, buffers)

    def _kernel_for(self, job: Job) -> Kernel:
        compiled, key = self.session.kernels, (job, self.features)
        if key not in compiled:
            compiled[key] = compile_job(*key, self._threads, self.session.threads)
        for name in compiled[key].array_names - self._buffers.keys():
            self.write_zeros(name, (0,), np.int32)
        return self._kernels.setdefault(job, compiled[key])

    def run(self, launches: Iterable[Launch]) -> Iterator[None]:
        """Each in turn, with long ones in parts. Yields about every LAUNCH_SECONDS.

        Short launches follow one another on a GPU with no wait between them.
        """
        self._pace.discard_batch()
        for job, indices, numbers, aliases in launches:
            start, samples = 0, 1 if job.length else max(numbers.get("sample_count", 1), 1)
            while start < indices:
                count = (
                    indices if job.length else min(self.affordable(job, samples), indices - start)
                )
                if job not in self._pace.rates:  # its first launch is timed alone
                    self._wait()
                self._pace.add(job, count * samples)
                self.launch(job, start, start + count, aliases, **numbers)
                start += count
                if self.on_cpu or self._pace.expected_seconds >= LAUNCH_SECONDS / 2:
                    self._wait()
                    yield
        self._wait()

    def affordable(self, job: Job, samples: float = 1) -> int:
        """How many indices should take LAUNCH_SECONDS. It is at least enough to fill the device."""
        if self.on_cpu:
            fewest_blocks = _BLOCKS_PER_THREAD * self.session.threads
        else:
            fewest_blocks = 64 if self.session.backend.software else 2048
        planned = self._pace.rates.get(job, 0) * LAUNCH_SECONDS
        return max(int(planned / samples), job.block * fewest_blocks)

    def _wait(self) -> None:
        if self._pace.expected_seconds:
            with self._using_device():
                ti.sync()
            self._pace.measure(LAUNCH_SECONDS)

    def finish(self, launches: Iterable[Launch]) -> None:
        for _ in self.run(launches):
            pass

    def forget_speeds(self) -> None:
        """The next launches start small again, as their indices may cost far more than the last."""
        self._pace = Pace()

    def _buffer(self, name: str, size: int) -> Array:
        backend = self.session.backend
        if size > backend.largest_array:
            raise DeviceRefusal(
                f"the array '{name}' needs {size / 2**20:,.0f} MiB, and {backend.device} allows "
                f"{backend.largest_array / 2**20:,.0f} MiB"
                + ("" if self.on_cpu else "; render it with --backend cpu")
            )
        return self._buffers.setdefault(name, Array(self.on_cpu))

    @contextmanager
    def _using_device(self) -> Iterator[None]:
        self._check_session()
        try:
            with LOCK:
                yield
        except RuntimeError as error:
            if self.on_cpu or isinstance(error, DeviceError):
                raise
            startup.abandon_if_broken()
            raise self.failure(cause_of(error)) from error

    def failure(self, cause: str) -> DeviceError:
        backend = self.session.backend
        return DeviceError(f"{backend.device} ({backend.name}) has failed: {cause}")

    def _check_session(self) -> None:
        if not self.session.is_current:
            raise RuntimeError(
                "Taichi has since been started anew, by ti.init or for another back end; "
                "make a new Renderer, or call update"
            )
