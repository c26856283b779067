"""The progressive loop on one device: passes of samples, each a few launches of the integrator."""

import math
import time
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from taichi_render.errors import errors_in
from taichi_render.runtime.device.backends import Backend
from taichi_render.runtime.device.scene import DeviceScene
from taichi_render.runtime.device.session import session_on
from taichi_render.runtime.film.accumulation import FOLD_EVERY, clear_film, read_film
from taichi_render.runtime.film.loop import SampleLoop
from taichi_render.runtime.film.schedule import SampleSchedule
from taichi_render.runtime.film.sums import Sums
from taichi_render.runtime.integrators.abilities import NOT_ADAPTIVE
from taichi_render.runtime.integrators.base import Integrator
from taichi_render.runtime.integrators.registry import integrator_for
from taichi_render.runtime.stopwatch import Stopwatch
from taichi_render.scene import Scene
from taichi_render.scene.changes import only_view_changed

_PASS_SECONDS = 0.5


@dataclass
class _Pass:
    launches: Iterator[None]
    stop: int
    seconds: float = 0.0


class DeviceLoop(SampleLoop):
    device: DeviceScene
    integrator: Integrator

    def __init__(self, backend: Backend, threads: int | None, watch: Stopwatch) -> None:
        with watch.stage("compile"):
            self.device = DeviceScene(session_on(backend, threads))
        self._watch, self._work_per_second = watch, 0.0
        self._prepared_for: Scene | None = None

    def load(self, scene: Scene) -> None:
        before, self._prepared_for = self._prepared_for, None  # stays so if packing fails
        with self._watch.stage("build"), errors_in(scene.source):
            self.device.load(scene)
            if before is None or not only_view_changed(before, scene):
                self.device.drop_job_buffers()
                self.integrator = integrator_for(self.device)
            self.integrator.view_changed()
        with self._watch.stage("compile"):
            for job in self.integrator.jobs:
                self.device.compile(job)
        self.scene = self._prepared_for = scene
        self._work_done = 0.0

    def start(
        self, sums: Sums | None, schedule: SampleSchedule, offset: int, position: int
    ) -> None:
        super().start(sums, schedule, offset, position)
        self._pass: _Pass | None = None
        with errors_in(self.scene.source):
            clear_film(self.device, schedule, offset)

    def advance(self, goal: int, seconds_left: float) -> None:
        current = self._pass = self._pass or self._next_pass(goal, seconds_left)
        began = time.perf_counter()
        ended = next(current.launches, True) is True
        current.seconds += time.perf_counter() - began
        if ended:
            work = self._schedule.work(self.position, current.stop)
            self._work_done, self._work_per_second = self._work_done + work, work / current.seconds
            self._pass, self.position = None, current.stop
            if self.position % FOLD_EVERY == 0:
                self.start(self.sums(), self._schedule, self._offset, self.position)

    def _next_pass(self, goal: int, seconds_left: float) -> _Pass:
        """Passes double, so that the first come soon, until they take _PASS_SECONDS."""
        first = self.position
        work = min(self._work_done, self._work_per_second * min(_PASS_SECONDS, seconds_left))
        stop = max(math.ceil(self._schedule.reach(first, work) - 1e-6), first + 1)
        stop = min(stop, goal, (first // FOLD_EVERY + 1) * FOLD_EVERY)
        if not self._schedule.is_even:
            self.device.forget_speeds()
        launches = self.integrator.launches(first + self._offset, stop - first)
        return _Pass(self.device.run(launches), stop)

    def sums(self) -> Sums:
        latest = read_film(self.device)
        return latest if self._totals is None else self._totals.plus(latest)

    def is_in_pass(self) -> bool:
        return self._pass is not None

    def can_pause(self) -> bool:
        """Samples that land on any pixel make a picture only when their pass is whole."""
        return self._pass is None or self.scene.render.integrator not in NOT_ADAPTIVE

    def where(self) -> dict[str, Any]:
        backend = self.device.session.backend
        return {"backend": backend.name, "device": backend.device}
