"""The progressive loop on a cluster.

Each worker has one task at a time: first to load the scene, and then to render parts, sized by
its own speed. So workers of any kind may join and leave at any moment.
"""

import math
import time
from concurrent.futures import FIRST_COMPLETED, Future, wait
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from taichi_render.errors import SceneError, errors_in, warn
from taichi_render.runtime.cluster.connection import Connection
from taichi_render.runtime.cluster.parts import Parts
from taichi_render.runtime.cluster.tasks import Part, Report
from taichi_render.runtime.device.backends import choose_backend
from taichi_render.runtime.film.loop import SampleLoop
from taichi_render.runtime.film.schedule import SampleSchedule
from taichi_render.runtime.film.sums import Sums
from taichi_render.runtime.plan import Plan
from taichi_render.runtime.stopwatch import Stopwatch
from taichi_render.scene import Scene
from taichi_render.scene.changes import only_view_changed, view_of

if TYPE_CHECKING:
    from taichi_render.runtime.device.scene import DeviceScene

_WAIT_SECONDS = 0.1
_PATIENCE_SECONDS = 5
# A part takes this many times as long as sending it, within these limits in seconds.
_WORK_PER_OVERHEAD = 20
_SHORTEST_PART, _LONGEST_PART = 1.0, 30.0
_GROWTH = 8


@dataclass
class _Worker:
    address: str
    task: Future[Report] | None = None
    part: Part | None = None
    """What its task renders; None while it loads."""
    began: float = 0.0
    loaded: Report | None = None
    failure: Exception | None = None
    last_work: float = 0.0
    work_per_second: float = 0.0
    overhead: float = 0.0


class ClusterLoop(SampleLoop):
    def __init__(self, plan: Plan, watch: Stopwatch) -> None:
        super().__init__(plan, watch)
        self._connection = Connection(plan)
        self._device: DeviceScene | None = None
        self._published: Scene | None = None
        self._workers: dict[str, _Worker] = {}
        self._warned: set[str] = set()

    def close(self) -> None:
        self._connection.close()

    def load(self, scene: Scene) -> None:
        """Returns once one worker is ready to render."""
        assert not self.is_in_pass()
        self.scene = scene
        self.start(None, SampleSchedule(1), offset=0, position=0)
        if self._published is None or not only_view_changed(self._published, scene):
            self._workers, self._used = {}, dict[str, Report]()
            self._published, self._alone_since = scene, time.monotonic()
            with self.watch.stage("build"):
                self._connection.publish(scene)
                self._start_tasks(goal=0, seconds_left=0)
        self.finisher = None
        if self.plan.aovs or self.plan.denoise or scene.layers:
            self._load_here(scene)
        if not any(each.loaded for each in self._workers.values()):
            self._wait_for_a_worker()

    def _load_here(self, scene: Scene) -> None:
        with self.watch.stage("compile"):
            from taichi_render.runtime.device.scene import DeviceScene  # imports Taichi
            from taichi_render.runtime.device.session import session_on

            backend = choose_backend(self.plan.backend if self._connection.is_local else "auto")
            self._device = self._device or DeviceScene(session_on(backend, self.plan.threads))
        with self.watch.stage("build"), errors_in(scene.source):
            self._device.load(scene)
        self._prepare_finishing(self._device)

    def _wait_for_a_worker(self) -> None:
        seconds, before = self.watch.seconds, self.watch.seconds["compile"]
        with self.watch.stage("compile"):
            while not (ready := [each.loaded for each in self._workers.values() if each.loaded]):
                self.advance(goal=0, seconds_left=0)
        building = min(ready[0].seconds["build"], seconds["compile"] - before)
        seconds["build"] += building
        seconds["compile"] -= building

    def sums(self) -> Sums:
        return self._totals or Sums.zeros(self.scene.film.width, self.scene.film.height)

    def is_empty(self) -> bool:
        return self._totals is None

    def start(
        self, sums: Sums | None, schedule: SampleSchedule, offset: int, position: int
    ) -> None:
        super().start(sums, schedule, offset, position)
        self._parts = Parts(position)

    def is_in_pass(self) -> bool:
        return any(worker.part for worker in self._workers.values())

    def advance(self, goal: int, seconds_left: float) -> None:
        began = time.perf_counter()
        self._start_tasks(goal, seconds_left)
        if tasks := [worker.task for worker in self._workers.values() if worker.task]:
            wait(tasks, _WAIT_SECONDS, FIRST_COMPLETED)
        else:
            time.sleep(_WAIT_SECONDS)
        for worker in self._workers.values():
            if worker.task is not None and worker.task.done():
                self._collect(worker, worker.task)
        self._start_tasks(goal, seconds_left - (time.perf_counter() - began))
        if (sums := self._parts.in_order()) is not None:
            self._totals = self.sums().plus(sums)
        self.position = self._parts.complete

    def _start_tasks(self, goal: int, seconds_left: float) -> None:
        self._take_roll()
        for worker in self._workers.values():
            if worker.task is not None or worker.failure is not None:
                continue
            worker.began = time.perf_counter()
            first = self._parts.next_start()
            if worker.loaded is None:
                worker.task = self._connection.load_on(worker.address)
            elif first < self._parts.issued or (first < goal and seconds_left > 0):
                first, stop = self._parts.take(self._part_stop(worker, first, goal, seconds_left))
                worker.part = Part(first, stop, self.schedule, self._offset, view_of(self.scene))
                worker.task = self._connection.render_on(worker.address, worker.part)

    def _part_stop(self, worker: _Worker, first: int, goal: int, seconds_left: float) -> int:
        """Near the end each takes its share of what is left, so that all finish together."""
        seconds = min(max(_WORK_PER_OVERHEAD * worker.overhead, _SHORTEST_PART), _LONGEST_PART)
        if together := sum(each.work_per_second for each in self._workers.values()):
            under_way = sum(map(self._work_left, self._workers.values()))
            left = self.schedule.work(first, goal) + under_way
            seconds = min(seconds, left / together, seconds_left)
        work = min(worker.work_per_second * max(seconds, 0), _GROWTH * worker.last_work)
        return min(max(math.ceil(self.schedule.reach(first, work)), first + 1), goal)

    def _work_left(self, worker: _Worker) -> float:
        if worker.part is None:
            return 0.0
        done = worker.work_per_second * (time.perf_counter() - worker.began)
        return max(self.schedule.work(worker.part.first, worker.part.stop) - done, 0.0)

    def _collect(self, worker: _Worker, task: Future[Report]) -> None:
        report = None
        if not task.cancelled() and (error := task.exception()) is not None:
            kind = SceneError if isinstance(error, SceneError) else ConnectionError
            worker.failure = kind(f"the worker {worker.address}: {error or repr(error)}")
            if any(each.failure is None for each in self._workers.values()):
                self._warn(f"going on without {worker.failure}")
        elif not task.cancelled():
            report = task.result()
            for message in report.warnings:
                self._warn(message)
        part, worker.part, worker.task = worker.part, None, None
        if part is None:
            worker.loaded = report
        elif report is None or report.sums is None:
            worker.loaded = None
            self._parts.give_back(part.first, part.stop)
        else:
            assert worker.loaded is not None
            self._used[worker.address] = worker.loaded
            worker.last_work = self.schedule.work(part.first, part.stop)
            worker.work_per_second = worker.last_work / report.seconds["render"]
            worker.overhead = time.perf_counter() - worker.began - report.seconds["render"]
            self._parts.deliver(part.first, part.stop, report.sums)

    def _take_roll(self) -> None:
        """Take in new workers, and take back the parts of those that have gone."""
        present = self._connection.workers()
        for address in self._workers.keys() - present.keys():
            gone = self._workers.pop(address)
            self._warn(f"the worker {address} has gone; others take over its samples")
            if gone.task is not None:
                gone.task.cancel()
            if gone.part is not None:
                self._parts.give_back(gone.part.first, gone.part.stop)
        for address in present.keys() - self._workers.keys():
            self._workers[address] = _Worker(address)
        failures = [each.failure for each in self._workers.values() if each.failure]
        if failures and len(failures) == len(present):
            raise failures[0]
        if present or self._connection.is_local:
            self._alone_since = time.monotonic()
        elif time.monotonic() - self._alone_since > _PATIENCE_SECONDS:
            self._warn("the cluster has no workers; waiting for one")

    def _warn(self, message: str) -> None:
        if message not in self._warned:
            self._warned.add(message)
            warn(message)

    def where(self) -> dict[str, Any]:
        reports = self._used or {key: w.loaded for key, w in self._workers.items() if w.loaded}
        return {
            "backend": ", ".join(sorted({each.backend for each in reports.values()})),
            "device": ", ".join(sorted({each.device for each in reports.values()})),
            "workers": len(self._used),
        }
