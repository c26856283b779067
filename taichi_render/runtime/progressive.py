"""The progressive loop on one device."""

import math
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from taichi_render.errors import errors_in
from taichi_render.runtime.device.backends import Backend
from taichi_render.runtime.device.scene import DeviceScene, pack_for
from taichi_render.runtime.device.session import session_on
from taichi_render.runtime.film.accumulation import FOLD_EVERY, clear_film, read_film
from taichi_render.runtime.film.schedule import SampleSchedule
from taichi_render.runtime.film.sums import Sums
from taichi_render.runtime.integrators.abilities import NOT_ADAPTIVE
from taichi_render.runtime.integrators.registry import integrator_for
from taichi_render.runtime.loop import SampleLoop
from taichi_render.runtime.post.finishing import Finisher
from taichi_render.runtime.stopwatch import Stopwatch
from taichi_render.scene import Scene

_PASS_SECONDS = 0.5


@dataclass
class _Pass:
    launches: Iterator[None]
    stop: int
    seconds: float = 0.0


def put_on_device(
    scene: Scene, backend: Backend, threads: int | None, watch: Stopwatch
) -> DeviceScene:
    """`scene` must have been prepared."""
    with watch.stage("compile"):
        session = session_on(backend, threads)
    with watch.stage("build"), errors_in(scene.source):
        return DeviceScene(session, pack_for(session, scene))


class ProgressiveRender(SampleLoop):
    """Adds passes of samples to one picture."""

    finisher: Finisher

    def __init__(
        self,
        scene: Scene,
        backend: Backend,
        threads: int | None,
        watch: Stopwatch,
        aovs: Sequence[str] = (),
        denoise: bool = False,
    ) -> None:
        """`scene` must have been prepared."""
        super().__init__(scene, watch)
        self.device = put_on_device(scene, backend, threads, watch)
        self._pass: _Pass | None = None
        self._work_per_second = 0.0
        with watch.stage("build"), errors_in(scene.source):
            self._start_afresh()
            self.integrator = integrator_for(self.device)
            self.finisher = Finisher(self.device, aovs, denoise)
        with watch.stage("compile"):
            self.integrator.compile()
            self.finisher.compile()

    def restart(self, scene: Scene) -> None:
        self.device.change_view(scene)
        self._begin(scene)
        self._start_afresh()
        self.integrator.view_changed()
        self.finisher.view_changed()
        self.watch.seconds["render"] = 0.0

    def sums(self) -> Sums:
        latest = read_film(self.device)
        return latest if self._totals is None else self._totals.plus(latest)

    def sums_between(self, first: int, stop: int, schedule: SampleSchedule, offset: int) -> Sums:
        """Render these positions alone, as a part of a picture that is summed elsewhere."""
        self._totals, self._schedule, self._offset, self.spp = None, schedule, offset, first
        self._start_afresh()
        for _ in self.launches(stop):
            pass
        return self.sums()

    def can_pause(self) -> bool:
        """Samples that land on any pixel make a picture only when their pass is whole."""
        return self._pass is None or self.scene.render.integrator not in NOT_ADAPTIVE

    def _start_afresh(self) -> None:
        self._pass = None
        clear_film(self.device, self._schedule, self._offset)

    def _is_in_pass(self) -> bool:
        return self._pass is not None

    def _advance(self, goal: int, seconds_left: float) -> int:
        current = self._pass = self._pass or self._next_pass(goal, seconds_left)
        began = time.perf_counter()
        ended = next(current.launches, True) is True
        current.seconds += time.perf_counter() - began
        if not ended:
            return self.spp
        self._pass = None
        self._work_per_second = self._schedule.work(self.spp, current.stop) / current.seconds
        if current.stop % FOLD_EVERY == 0:
            self._totals = self.sums()
            self._start_afresh()
        return current.stop

    def _next_pass(self, goal: int, seconds_left: float) -> _Pass:
        """Passes double, so that the first come soon, until they take _PASS_SECONDS."""
        work = min(self._work_done, self._work_per_second * min(_PASS_SECONDS, seconds_left))
        stop = max(math.ceil(self._schedule.reach(self.spp, work) - 1e-6), self.spp + 1)
        stop = min(stop, goal, (self.spp // FOLD_EVERY + 1) * FOLD_EVERY)
        if not self._schedule.is_even:
            self.device.forget_speeds()
        return _Pass(self.integrator.add_samples(self.spp + self._offset, stop - self.spp), stop)

    def _where(self) -> dict[str, Any]:
        backend = self.device.session.backend
        return {"backend": backend.name, "device": backend.device}
