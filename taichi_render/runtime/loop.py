"""The progressive loop, whether one device or a cluster renders the samples."""

import math
import time
from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any, NamedTuple

from taichi_render.runtime.film.convergence import Convergence, NoiseTarget
from taichi_render.runtime.film.schedule import SampleSchedule
from taichi_render.runtime.film.sums import Sums
from taichi_render.runtime.post.finishing import Finisher
from taichi_render.runtime.result import Result, metadata_of
from taichi_render.runtime.stopwatch import Stopwatch
from taichi_render.scene import Scene
from taichi_render.scene.extent import triangle_count


class Progress(NamedTuple):
    spp: int
    share_done: float
    seconds_left: float
    """With adaptive sampling this is the most that it should take."""
    share_converged: float | None
    """Of the pixels, with adaptive sampling."""


class SampleLoop(ABC):
    """Adds samples to one picture, in the positions that `runtime.film.schedule` describes."""

    finisher: Finisher | None = None

    def __init__(self, scene: Scene, watch: Stopwatch) -> None:
        self.watch, self._triangles = watch, triangle_count(scene)
        self._begin(scene)

    def _begin(self, scene: Scene) -> None:
        self.scene, self._pixels = scene, scene.film.width * scene.film.height
        self.spp = 0
        """The position: the samples that every pixel has, unless it was stopped."""
        self.convergence: Convergence | None = None
        self._target: NoiseTarget | None = None
        self._totals: Sums | None = None
        self._schedule, self._offset = SampleSchedule(self._pixels), 0
        self._work_before = self._work_done = self._work_seconds = 0.0

    def carry_on(
        self,
        sums: Sums | None,
        offset: int,
        target: NoiseTarget | None,
        convergence: Convergence | None,
    ) -> None:
        """Before the first launch: start from `sums`, with sample index = position + `offset`."""
        self._totals, self._offset, self._target = sums, offset, target
        self.convergence = convergence if convergence and convergence.target == target else None
        self._work_before = float(sums.counts.sum()) if sums else 0.0
        self._follow_schedule()

    def launches(self, spp: int, seconds: float = math.inf) -> Iterator[bool]:
        """Render up to `spp` samples, or `seconds` in all. Yields whether each launch ended a pass.

        The caller may stop at any yield, and carry on with another call.
        """
        while True:
            with self.watch.stage("render"):
                began, goal = time.perf_counter(), self._judge_if_due(spp)
                seconds_left = seconds - self.watch.seconds["render"]
                if not self._work_done:
                    seconds_left = max(seconds_left, 1e-9)  # no time is too short for one pass
                if not self._is_in_pass() and (self.spp >= goal or seconds_left <= 0):
                    return
                position = self._advance(goal, seconds_left)
                self._work_done += self._schedule.work(self.spp, position)
                self._work_seconds += time.perf_counter() - began
                ended, self.spp = position > self.spp, position
            yield ended

    def _judge_if_due(self, spp: int) -> int:
        """Returns the position up to which the demand now holds."""
        while self._target is not None:
            due = self._target.check_after(self.convergence.position if self.convergence else 0)
            if not due <= min(self.spp, spp) or (
                self.convergence and self.convergence.stopped.all()
            ):
                return min(spp, due)
            self._totals = self.sums()
            stopped = self._target.converged(self._totals, self.scene.film.transparent)
            self.convergence = Convergence(self._target, min(self.spp, spp), stopped)
            self._follow_schedule()
        return spp

    def _follow_schedule(self) -> None:
        counts = self._totals.counts if self._totals else 0
        stopped = self.convergence.stopped if self.convergence else None
        self._schedule = SampleSchedule(self._pixels, counts, stopped)
        self.spp = self._schedule.start
        self._start_afresh()

    def progress(self, spp: int, seconds: float) -> Progress:
        """Towards the limits that `launches` was given. Only once a pass has ended."""
        work_left = self._schedule.work(min(self.spp, spp), spp)
        work_done, spent = self._work_before + self._work_done, self.watch.seconds["render"]
        seconds_left = min(work_left * self._work_seconds / self._work_done, seconds - spent)
        share_done = max(work_done / (work_done + work_left), min(spent / seconds, 1))
        position, converged = self.spp, 0.0 if self._target else None
        if (convergence := self.convergence) is not None:
            position, converged = (
                max(position, convergence.position),
                float(convergence.stopped.mean()),
            )
        return Progress(position, share_done, max(seconds_left, 0), converged)

    def result(self) -> Result:
        """The picture so far. In the middle of a pass, some pixels have more than `spp` samples."""
        film, layers = self.scene.film, dict[str, Any]()
        with self.watch.stage("render"):
            sums = self.sums()
            image, alpha = sums.picture(film.transparent)
            if self.finisher is not None:
                image, alpha, layers = self.finisher.finish(image, alpha, sums.counts)
        spp = int(sums.counts.max()) if self.convergence else self.spp
        stats = self._where() | {
            "width": film.width,
            "height": film.height,
            "spp": spp,
            "mean_spp": float(sums.counts.mean(dtype=float)),
            "triangles": self._triangles,
            "discarded_samples": sums.discarded,
            "seconds": self.watch.report(),
        }
        metadata = metadata_of(self.scene) | {"spp": str(spp)}
        return Result(image, alpha, spp, stats, layers, film.tonemap, film.exposure, metadata)

    def warn_of_discarded_samples(self) -> None:
        self.sums().warn_of_discarded()

    @abstractmethod
    def restart(self, scene: Scene) -> None:
        """Start a new picture of a scene that differs only in what `view_settings` reads."""

    @abstractmethod
    def sums(self) -> Sums:
        """Of all the samples so far. They may be the device's own memory, which launches change."""

    def is_empty(self) -> bool:
        """Whether there is nothing yet to save."""
        return False

    def can_pause(self) -> bool:
        """Whether `sums` is now a picture that can be shown, saved and carried on."""
        return True

    @abstractmethod
    def _start_afresh(self) -> None:
        """`_totals` holds every sample so far, and `_schedule`, `_offset` and `spp` are new."""

    @abstractmethod
    def _is_in_pass(self) -> bool:
        """Whether work has been begun, which is finished whatever the limits."""

    @abstractmethod
    def _advance(self, goal: int, seconds_left: float) -> int:
        """Work for a moment towards the position `goal`, and return the one that is complete."""

    @abstractmethod
    def _where(self) -> dict[str, Any]:
        """The statistics that say what rendered the samples."""
