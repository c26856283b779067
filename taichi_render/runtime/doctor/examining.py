"""Rendering the known scenes on a device, in a process of its own, as a driver may crash."""

from collections.abc import Iterator
from typing import Any, NamedTuple, cast

import numpy as np
from numpy.typing import NDArray

from taichi_render.errors import SceneError
from taichi_render.formats.preparing import prepare
from taichi_render.runtime.choices import BackendName
from taichi_render.runtime.device.aside import Aside
from taichi_render.runtime.device.backends import Backend
from taichi_render.runtime.doctor.scenes import SCENES
from taichi_render.runtime.job import RenderJob
from taichi_render.runtime.plan import Plan
from taichi_render.runtime.result import Result
from taichi_render.runtime.stopwatch import Stopwatch
from taichi_render.scene import Film, Scene

_MOST_OFF = {True: 0.02, False: 1e-3}
"""From the truth, by whether the scene is noisy: there it is five times the noise of the mean."""
_MOST_OFF_CPU = 0.005
"""Both take the same random numbers, so only a path that rounding sends another way differs."""
_TIMED_SECONDS, _TIMED_SIDES = 0.5, {True: 32, False: 512}
"""The side of the timed picture, by whether the device is software."""


class Finding(NamedTuple):
    scene: str
    is_right: bool = False
    failure: str = ""
    off_truth: float = 0.0
    off_cpu: float = 0.0
    compile_seconds: float = 0.0
    paths_per_second: float = 0.0


class _Patient:
    def __init__(self, backend: Backend) -> None:
        self._backend = backend

    def _render(self, scene: Scene, seconds: float | None) -> Result:
        plan = Plan(backend=cast(BackendName, self._backend.name), time=seconds)
        job = RenderJob(plan, Stopwatch(), self._backend)
        job.begin(prepare(scene))
        for _ in job.steps():
            pass
        return job.result()

    def render(self, name: str) -> tuple[Result, float]:
        """The picture, and the paths a second of a larger one."""
        scene, side = SCENES[name]().scene, _TIMED_SIDES[self._backend.software]
        picture = self._render(scene, None)
        timed = self._render(scene.replace(film=Film(width=side, height=side)), _TIMED_SECONDS)
        return picture, side * side * timed.spp / timed.stats["seconds"]["render"]


def examine(backend: Backend, cpu_pictures: dict[str, NDArray[Any]]) -> Iterator[Finding]:
    """The CPU comes first, and leaves its pictures in `cpu_pictures`."""
    patient = None
    for name, make in SCENES.items():
        try:
            patient = patient or Aside(_Patient, backend)
            result, speed = patient.render(name)
        except (RuntimeError, OSError, SceneError, MemoryError) as error:
            patient = None
            yield Finding(name, failure=str(error) or "out of memory")
            continue
        image, (_, truth, is_noisy) = result.image, make()
        if backend.name == "cpu":
            cpu_pictures[name] = image
        off_truth = float(
            np.abs((image.mean(axis=(0, 1)) if is_noisy else image) / truth - 1).max()
        )
        off_cpu = float(np.abs(image - cpu_pictures.get(name, image)).mean() / truth.mean())
        is_right = off_truth <= _MOST_OFF[is_noisy] and off_cpu <= _MOST_OFF_CPU
        is_right &= not result.stats["discarded_samples"]
        yield Finding(
            name, is_right, "", off_truth, off_cpu, result.stats["seconds"]["compile"], speed
        )
