"""The progressive loop on one device: passes of samples, each a few launches of the integrator."""

import math
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

from taichi_render.collecting import collection_put_off
from taichi_render.errors import errors_in
from taichi_render.kernels.film_jobs import estimate_error, flatten_film, stop_converged
from taichi_render.runtime.device.aside import Aside
from taichi_render.runtime.device.backends import Backend
from taichi_render.runtime.device.scene import DeviceScene
from taichi_render.runtime.device.session import TaichiInUse, session_on
from taichi_render.runtime.film.accumulation import FOLD_EVERY, DeviceFilm
from taichi_render.runtime.film.convergence import NoiseTarget
from taichi_render.runtime.film.loop import SampleLoop
from taichi_render.runtime.film.schedule import NEVER, SampleSchedule
from taichi_render.runtime.film.sums import Sums
from taichi_render.runtime.integrators.base import Integrator
from taichi_render.runtime.integrators.registry import integrator_for
from taichi_render.runtime.plan import Plan
from taichi_render.runtime.post.aovs import look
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
    integrator: Integrator

    def __init__(self, backend: Backend, plan: Plan, watch: Stopwatch) -> None:
        super().__init__(plan, watch)
        with watch.stage("compile", is_announced=False):
            self.device = DeviceScene(session_on(backend, plan.threads))
        self.backend, self._work_per_second = backend, 0.0
        self._prepared_for: Scene | None = None
        self.verified: Sums | None = None
        """The latest sums that are known to be whole, to go on from if the device fails."""

    @collection_put_off()
    def load(self, scene: Scene) -> None:
        device = self.device
        before, self._prepared_for = self._prepared_for, None  # stays so if packing fails
        with self.watch.stage("build"), errors_in(scene.source):
            device.load(scene)
            if before is None or not only_view_changed(before, scene):
                device.drop_job_buffers()
                self.integrator = integrator_for(device)
            self.integrator.most_samples = self.plan.first_sample + self.plan.limits(scene, 0)[0]
            self.integrator.view_changed()
            device.film_layers = self.integrator.film_layers()
        self.scene = self._prepared_for = scene
        self._work_done = 0.0
        jobs = [*self.integrator.jobs, *[flatten_film] * (device.film_layers > 1)]
        jobs += [estimate_error, stop_converged] * bool(self.plan.noise and not device.on_cpu)
        with self.watch.stage("compile"):
            for job in jobs:
                device.compile(job)
        self._prepare_finishing(device)

    def start(
        self, sums: Sums | None, schedule: SampleSchedule, offset: int, position: int
    ) -> None:
        super().start(sums, schedule, offset, position)
        self._pass: _Pass | None = None
        self._latest: Sums | None = None
        self.verified, self._samples_in_film = sums, 0.0
        with errors_in(self.scene.source):
            self._film = DeviceFilm(self.device, schedule, offset)

    def advance(self, goal: int, seconds_left: float) -> None:
        current = self._pass = self._pass or self._next_pass(goal, seconds_left)
        began, self._latest = time.perf_counter(), None
        ended = next(current.launches, True) is True
        current.seconds += time.perf_counter() - began
        if ended:
            work = self.schedule.work(self.position, current.stop)
            self._work_done, self._work_per_second = self._work_done + work, work / current.seconds
            self._samples_in_film += work
            self._pass, self.position = None, current.stop
            if self.position % self._fold_every() == 0:
                self.start(self.sums(), self.schedule, self._offset, self.position)

    def _fold_every(self) -> int:
        return FOLD_EVERY * self.device.film_layers

    def _next_pass(self, goal: int, seconds_left: float) -> _Pass:
        """Passes double, so that the first come soon, until they take _PASS_SECONDS."""
        first, fold = self.position, self._fold_every()
        work = min(self._work_done, self._work_per_second * min(_PASS_SECONDS, seconds_left))
        stop = max(math.ceil(self.schedule.reach(first, work) - 1e-6), first + 1)
        stop = min(stop, goal, (first // fold + 1) * fold)
        if not self.schedule.is_even and self.device.on_cpu:
            self.device.forget_speeds()
        launches = self.integrator.launches(first + self._offset, stop - first)
        return _Pass(self.device.run(launches), stop)

    def sums(self) -> Sums:
        if self._latest is not None:
            return self._latest
        added = self._film.read()
        sums = added if self._totals is None else self._totals.plus(added)
        if not self.device.on_cpu:
            self._check_for_lost_samples(added)
            self._latest, self.verified = sums, sums if self.can_pause() else self.verified
        return sums

    def _check_for_lost_samples(self, added: Sums) -> None:
        due = round(self._samples_in_film)
        if (lost := due - int(added.counts.sum(dtype=np.float64))) > 0:
            raise self.device.failure(f"it has lost {lost:,} of {due:,} samples")

    def verify(self) -> None:
        if not self.device.on_cpu:
            self.sums()

    def stop_converged(self, target: NoiseTarget) -> NDArray[np.bool_]:
        if self.device.on_cpu:
            return super().stop_converged(target)
        joins_at = self._film.stop_converged(target, self._totals)
        self.schedule = SampleSchedule(joins_at.size, joins_at)
        self.position = self.schedule.start
        return np.asarray(joins_at == NEVER)

    def is_in_pass(self) -> bool:
        return self._pass is not None

    def can_pause(self) -> bool:
        return self._pass is None or self.integrator.can_pause_in_pass

    def where(self) -> dict[str, Any]:
        return {"backend": self.backend.name, "device": self.backend.device}

    def is_usable(self) -> bool:
        """Not once Taichi has been started anew."""
        return self.device.session.is_current

    def depths_at(self, pixels: NDArray[np.intp]) -> NDArray[np.float32]:
        """Of what is seen through their centres. Misses are left out."""
        ((_, seen),) = look(self.device, pixels)
        return np.asarray(seen("depth")[seen("object_id") > 0])

    def save_lit_mesh(self, path: Path) -> None:
        """Radiosity's patches as a PLY."""
        from taichi_render.runtime.integrators.radiosity import RadiositySolver

        assert isinstance(self.integrator, RadiositySolver)
        self.integrator.save_ply(path, passes=max(self.position, 1))


def loop_on(backend: Backend, plan: Plan, watch: Stopwatch) -> DeviceLoop:
    """In another process, if Taichi cannot go over to that back end in this one."""
    try:
        return DeviceLoop(backend, plan, watch)
    except TaichiInUse:
        return cast(DeviceLoop, Aside(DeviceLoop, backend, plan, Stopwatch()))
