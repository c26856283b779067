"""From a prepared scene to a finished picture, for the command line, the preview and Python.

    Renderer → RenderJob → DeviceLoop → a launch

A `RenderJob` says which samples are wanted and keeps them safe. Its loop renders them.
"""

import signal
import threading
import time
from collections.abc import Generator, Iterator
from contextlib import ExitStack, closing, contextmanager
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, cast

from taichi_render.errors import DeviceError, SceneError
from taichi_render.runtime.blank_picture import warn_of_blank_picture
from taichi_render.runtime.checkpoints.checkpointer import Checkpointer
from taichi_render.runtime.device.backends import Backend, choose_backend, fall_back
from taichi_render.runtime.film.convergence import Convergence
from taichi_render.runtime.film.ledger import Ledger
from taichi_render.runtime.film.loop import SampleLoop
from taichi_render.runtime.film.schedule import SampleSchedule
from taichi_render.runtime.film.sums import Sums
from taichi_render.runtime.hard_light import warn_of_hard_light
from taichi_render.runtime.plan import Plan
from taichi_render.runtime.progress import Progress
from taichi_render.runtime.result import Result, metadata_of
from taichi_render.runtime.stopwatch import Stopwatch
from taichi_render.scene import Scene
from taichi_render.scene.extent import triangle_count
from taichi_render.scene.ids import names_of_ids

if TYPE_CHECKING:
    from taichi_render.runtime.loop import DeviceLoop


class RenderJob:
    """Makes one picture after another on the same devices, each from `begin` on."""

    loop: SampleLoop

    def __init__(self, plan: Plan, watch: Stopwatch, backend: Backend | None = None) -> None:
        """`backend` is one particular device of the plan's back end."""
        self.plan, self.watch = plan, watch
        self._cleanup, self._is_closed = ExitStack(), False
        # Chosen now, to refuse a missing one before any work.
        self._backend = backend or self._first_backend()
        if plan.is_clustered and find_spec("distributed") is None:
            raise SceneError('a cluster needs Dask: pip install "taichi-render[cluster]"')

    def _first_backend(self) -> Backend:
        return choose_backend("cpu" if self.plan.scheduler else self.plan.backend)

    def _can_reuse_loop(self) -> bool:
        return not self._is_closed if self.plan.is_clustered else self.local_loop.is_usable()

    def close(self) -> None:
        """Let go of the cluster. The picture can still be had."""
        self._cleanup.close()
        self._is_closed = True

    def begin(self, scene: Scene, checkpoint: Path | None = None) -> None:
        """Start a picture, or carry on with the one in the checkpoint."""
        plan, watch = self.plan, self.watch
        plan.check_integrator(scene)
        if hasattr(self, "loop") and not self._can_reuse_loop():
            del self.loop
            self._backend = self._first_backend()
        self._is_closed = False
        with watch.stage("load"):
            self._checkpointer = (
                Checkpointer(checkpoint, scene, plan.checkpoint_every) if checkpoint else None
            )
            earlier = self._checkpointer.earlier_work() if self._checkpointer else None
        scene = self._checkpointer.scene if self._checkpointer else scene
        sums = earlier.sums if earlier else None
        self.resumed_at = float(sums.counts.mean()) if sums else None
        """The samples that a pixel had in the checkpoint, on average."""
        self._fewest = int(sums.counts.min()) if sums else 0
        ledger = earlier.ledger if earlier else Ledger()
        self._ledger = ledger.continued(scene.render.seed, plan.first_sample, self._fewest)
        assert self._ledger.stream is not None
        self._offset = self._ledger.stream.offset
        self._spp, self._seconds = plan.limits(scene, self._offset)
        self._target = plan.noise_target(scene, self._spp)
        found = earlier.convergence if earlier else None
        self._convergence = found if found and found.target == self._target else None
        self._work_before = float(sums.counts.sum()) if sums else 0.0
        self._work_done = self._work_seconds = watch.seconds["render"] = 0.0
        self.scene, self._is_saved, self._has_failed = scene, True, False

        self._load(sums)

    def _load(self, sums: Sums | None) -> None:
        while True:
            try:
                if not hasattr(self, "loop"):
                    self.loop = self._new_loop()
                self.loop.load(self.scene)
                stopped = self._convergence.stopped if self._convergence else None
                pixels = self.scene.film.width * self.scene.film.height
                self._schedule = SampleSchedule(pixels, sums.counts if sums else 0, stopped)
                with self.watch.stage("build", is_announced=False):
                    return self.loop.start(sums, self._schedule, self._offset, self._schedule.start)
            except DeviceError as error:
                self._leave_device(error)

    def _leave_device(self, error: DeviceError) -> None:
        """Raises the error, unless the plan allows another back end."""
        self._has_failed = True
        if self.plan.is_clustered:
            raise error
        self._backend = fall_back(self.plan.backend, self._backend, error)
        self._has_failed = False
        vars(self).pop("loop", None)

    def _carry_on_after(self, error: DeviceError) -> None:
        """On the next back end, from the latest samples that the device is known to have kept."""
        sums = None if self.plan.is_clustered else self.local_loop.verified
        self._leave_device(error)
        self._convergence, self._work_done, self._work_seconds = None, 0.0, 0.0
        self._work_before = float(sums.counts.sum()) if sums else 0.0
        self._load(sums)

    @property
    def local_loop(self) -> "DeviceLoop":
        assert not self.plan.is_clustered
        return cast("DeviceLoop", self.loop)

    def _new_loop(self) -> SampleLoop:
        if self.plan.is_clustered:
            with self.watch.stage("load"):
                from taichi_render.runtime.cluster.loop import ClusterLoop  # imports Dask

                return self._cleanup.enter_context(closing(ClusterLoop(self.plan, self.watch)))
        with self.watch.stage("compile", is_announced=False):
            from taichi_render.runtime.loop import loop_on  # imports Taichi
        return loop_on(self._backend, self.plan, self.watch)

    def steps(self) -> Generator[bool, None, None]:
        """Render to the limits, yielding several times a second whether a pass has just ended.

        However the iteration ends, the checkpoint is saved, and another call carries on.
        """
        try:
            while True:
                with _interrupt_put_off():
                    if (pass_ended := self.step()) is None:
                        return
                yield pass_ended
        finally:
            with _interrupt_put_off():
                while not (self._has_failed or self.loop.can_pause() or self.step() is None):
                    pass
                if not self._has_failed:
                    self._save()

    def step(self) -> bool | None:
        """Work for a moment, and say whether that ended a pass. None if all is done."""
        try:
            pass_ended = self._advance()
            if self._checkpointer and self._checkpointer.is_due():
                self._save()
            return pass_ended
        except DeviceError as error:
            self._carry_on_after(error)
            return False

    def _advance(self) -> bool | None:
        loop = self.loop
        with self.watch.stage("render"):
            began, goal = time.perf_counter(), self._check_convergence_if_due()
            seconds_left, before = self._seconds - self.watch.seconds["render"], loop.position
            if not self._work_done:
                seconds_left = max(seconds_left, 1e-9)  # no time is too short for one pass
            if not loop.is_in_pass() and (before >= goal or seconds_left <= 0):
                loop.verify()
                return None
            self._is_saved = False
            loop.advance(goal, seconds_left)
            self._work_done += self._schedule.work(before, loop.position)
            self._work_seconds += time.perf_counter() - began
        return loop.position > before

    def _check_convergence_if_due(self) -> int:
        """Returns the position up to which the schedule now holds."""
        while self._target is not None:
            last, reached = self._convergence, min(self.loop.position, self._spp)
            due = self._target.check_after(last.position if last else 0)
            if due > reached or (last and last.stopped.all()):
                return min(self._spp, due)
            stopped = self.loop.stop_converged(self._target)
            self._convergence = Convergence(self._target, reached, stopped)
            self._schedule = self.loop.schedule
        return self._spp

    def _save(self) -> None:
        if self._checkpointer is None or self._is_saved or not self.loop.can_pause():
            return
        with self.watch.stage("render"):
            sums = self.loop.sums()
            if most := int(sums.counts.max()):
                ledger = self._ledger.advanced(self._fewest, most)
                self._checkpointer.save(sums, ledger, self._convergence)
        self._is_saved = self._checkpointer.failure is None

    def warn_of_faults(self) -> None:
        """Those of the picture so far."""
        sums = self.loop.sums()
        sums.warn_of_discarded()
        warn_of_hard_light(self.scene, sums)
        warn_of_blank_picture(self.scene, sums)

    def check_saved(self) -> None:
        """Raise `OSError` if the checkpoint lacks the latest samples."""
        if self._checkpointer is not None and self._checkpointer.failure is not None:
            raise self._checkpointer.failure

    def progress(self) -> Progress:
        """Only once a pass has ended."""
        position, spent = self.loop.position, self.watch.seconds["render"]
        work_left = self._schedule.work(min(position, self._spp), self._spp)
        work_done = self._work_before + self._work_done
        seconds_left = min(work_left * self._work_seconds / self._work_done, self._seconds - spent)
        share_done = max(work_done / (work_done + work_left), min(spent / self._seconds, 1))
        converged = 0.0 if self._target else None
        if (last := self._convergence) is not None:
            position, converged = max(position, last.position), float(last.stopped.mean())
        return Progress(position, share_done, max(seconds_left, 0), converged)

    def result(self) -> Result:
        """The picture so far. In the middle of a pass, some pixels have more than `spp` samples."""
        film, position = self.scene.film, self.loop.position
        try:
            with _interrupt_put_off(), self.watch.stage("render"):
                image, alpha, layers, stats = self.loop.picture()
        except DeviceError as error:
            self._carry_on_after(error)
            while self.loop.position < min(position, self._spp) and self.step() is not None:
                pass
            return self.result()
        spp = stats["spp"] = stats["spp"] if self._convergence else position
        stats |= {
            "width": film.width,
            "height": film.height,
            "triangles": triangle_count(self.scene),
        }
        if names := names_of_ids(self.scene, self.plan.aovs):
            stats["names"] = names
        stats["seconds"] = self.watch.report()
        metadata = metadata_of(self.scene) | {"spp": str(spp)}
        return Result(image, alpha, spp, stats, layers, film.tonemap, film.exposure, metadata)


@contextmanager
def _interrupt_put_off() -> Iterator[None]:
    """Raise a `KeyboardInterrupt` only afterwards, so that it finds sums and counts in step."""
    is_main = threading.current_thread() is threading.main_thread()
    if not is_main or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield
        return
    interrupted = threading.Event()
    signal.signal(signal.SIGINT, lambda *_: interrupted.set())
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)
    if interrupted.is_set():
        raise KeyboardInterrupt
