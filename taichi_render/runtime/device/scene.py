"""A packed scene on the device, and launching jobs on it."""

import copy
import functools
import time
from collections.abc import Iterator
from typing import Any

import numpy as np
import taichi as ti
from numpy.typing import NDArray

from taichi_render.errors import SceneError
from taichi_render.kernels.features import CPU_LAYOUT, GPU_LAYOUT, Features
from taichi_render.kernels.jobs import Job, Launch, element_types, indices_at_once, scene_kernel
from taichi_render.kernels.lang.records import ALIGNMENT, aligned_zeros
from taichi_render.pack.bvh.binary import build_forest
from taichi_render.pack.packing import PackedScene, pack, view_settings
from taichi_render.runtime.device.bvh_process import build_forest_aside
from taichi_render.runtime.device.session import Session
from taichi_render.scene import Scene

LAUNCH_SECONDS = 0.1
"""Short enough for Ctrl-C, a preview and a GPU's watchdog."""

_NUMPY_TYPES = {ti.f32: np.float32, ti.i32: np.int32, ti.u32: np.uint32}


def pack_for(session: Session, scene: Scene) -> PackedScene:
    if session.backend.name == "cpu":
        return pack(scene, CPU_LAYOUT, build_forest)
    return pack(scene, GPU_LAYOUT, build_forest_aside)


@functools.cache
def _kept(features: Features) -> Features:
    """Taichi finds a kernel by a weak reference to these, and would compile anew once they go."""
    return features


class DeviceScene:
    """On the CPU kernels use the NumPy arrays themselves; a GPU gets copies."""

    def __init__(self, session: Session, packed: PackedScene) -> None:
        self.session, self.packed = session, packed
        self.features: Features = packed.features
        self.on_cpu = session.backend.name == "cpu"
        self._types = element_types(packed.features.layout)
        self._arrays: dict[str, Any] = {}
        self._work_per_second: dict[tuple[Job, int], float] = {}
        for name in self._types:
            self.write(name, packed.arrays.get(name))

    def with_own_job_arrays(self) -> "DeviceScene":
        """The same scene with other `floats` and `integers`, for a job beside the integrator's."""
        other = copy.copy(self)
        other._arrays = dict(self._arrays)
        for name in ("floats", "integers"):
            del other._arrays[name]
            other.write(name, None)
        return other

    def write(self, name: str, values: NDArray[Any] | None) -> None:
        """Replace an array. On the CPU, kernels may then change `values` itself."""
        self._check_session()
        kind = self._types[name]
        scalar = getattr(kind, "dtype", kind)
        shape = () if scalar is kind else kind.get_shape()
        if values is None or not values.size:
            values = aligned_zeros((1, *shape), _NUMPY_TYPES[scalar])
        assert values.dtype.kind == "V" or values.dtype.itemsize == 4, name
        rows = np.ascontiguousarray(values).view(_NUMPY_TYPES[scalar]).reshape(-1, *shape)
        self.check_size(name, rows.nbytes)
        if self.on_cpu:
            if shape and rows.ctypes.data % ALIGNMENT:
                unaligned, rows = rows, aligned_zeros(rows.shape, rows.dtype)
                rows[:] = unaligned
            self._arrays[name] = rows
            return
        if name not in self._arrays or self._arrays[name].shape != (len(rows),):
            self._arrays[name] = ti.ndarray(kind, len(rows))
        self._arrays[name].from_numpy(rows)

    def allocate(self, name: str, length: int) -> None:
        """Replace an array by so many elements of zeros."""
        self.write(name, aligned_zeros((length, *self._types[name].get_shape()), np.int32))

    def read(self, name: str) -> NDArray[Any]:
        """On the CPU this is the array itself, which later launches change."""
        self._check_session()
        array: NDArray[Any] = self._arrays[name] if self.on_cpu else self._arrays[name].to_numpy()
        return array

    def update_settings(self, changes: dict[str, Any]) -> None:
        settings = self.packed.arrays["settings"]
        for key, value in changes.items():
            settings[key] = value
        self.write("settings", settings)

    def change_view(self, scene: Scene) -> None:
        """Go over to a scene that differs only in what `view_settings` reads, or in the
        environment's rotation if the integrator has prepared nothing from that.
        """
        self.packed.scene, turn = scene, scene.environment.world_from_environment().T
        self.update_settings(view_settings(scene) | {"environment_from_world": turn})

    def check_size(self, name: str, size: int) -> None:
        backend = self.session.backend
        if size > backend.largest_array:
            raise SceneError(
                f"the array '{name}' needs {size / 2**20:,.0f} MiB, and {backend.device} allows "
                f"{backend.largest_array / 2**20:,.0f} MiB"
                + ("" if self.on_cpu else "; render it with --backend cpu")
            )

    def launch(self, job: Job, start: int, stop: int, **launch: float) -> None:
        """Run `job` for each index, and wait for it. Keywords are the fields of `Launch`."""
        self._check_session()
        kernel = scene_kernel(self.features.layout)
        kernel(job, _kept(self.features), start, stop, Launch(**launch), **self._arrays)
        ti.sync()

    def compile(self, job: Job) -> None:
        self.launch(job, 0, 0)

    def launch_in_parts(self, job: Job, start: int, stop: int, **launch: float) -> Iterator[int]:
        """Like `launch`, in pieces of about LAUNCH_SECONDS. Yields the index reached after each."""
        key, samples = (job, int(launch.get("stage", 0))), max(launch.get("sample_count", 1), 1)
        least = indices_at_once(job) * self._fewest_blocks()
        while start < stop:
            planned = self._work_per_second.get(key, 0) * LAUNCH_SECONDS
            count = min(max(int(planned / samples), least), stop - start)
            began = time.perf_counter()
            self.launch(job, start, start + count, **launch)
            rate = count * samples / (time.perf_counter() - began)
            # An empty sky says little about the rows below it, so launches grow only step by step.
            ceiling = 2 * max(planned, count * samples) / LAUNCH_SECONDS
            self._work_per_second[key] = min(rate, ceiling)
            start += count
            yield start

    def forget_speeds(self) -> None:
        """The next launches start small again, as their indices may cost far more than the last."""
        self._work_per_second.clear()

    def _fewest_blocks(self) -> int:
        """Of threads, in one launch: enough to keep every core busy, or to fill a large GPU."""
        if self.on_cpu:
            return 4 * self.session.threads
        return 256 if self.session.backend.software else 2048

    def _check_session(self) -> None:
        if not self.session.is_current:
            raise RuntimeError(
                "Taichi has since been started on another back end or number of threads; "
                "make a new Renderer"
            )
