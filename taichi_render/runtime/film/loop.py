"""What a `RenderJob` asks of whatever renders its samples: one device, or a cluster."""

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from taichi_render.errors import errors_in
from taichi_render.imaging.arrays import Floats
from taichi_render.runtime.film.convergence import NoiseTarget
from taichi_render.runtime.film.schedule import SampleSchedule
from taichi_render.runtime.film.sums import Sums
from taichi_render.runtime.plan import Plan
from taichi_render.runtime.stopwatch import Stopwatch
from taichi_render.scene import Scene

if TYPE_CHECKING:
    from taichi_render.runtime.device.scene import DeviceScene
    from taichi_render.runtime.post.finishing import Finisher


class SampleLoop(ABC):
    """Adds samples to one picture, in the positions that `schedule` describes."""

    scene: Scene
    finisher: "Finisher | None" = None

    def __init__(self, plan: Plan, watch: Stopwatch) -> None:
        self.plan, self.watch = plan, watch

    @abstractmethod
    def load(self, scene: Scene) -> None:
        """Go over to a prepared scene. Only what differs from the last one is made again."""

    def start(
        self, sums: Sums | None, schedule: SampleSchedule, offset: int, position: int
    ) -> None:
        """Carry on from `sums`, with sample index = position + `offset`."""
        self._totals, self.schedule, self._offset = sums, schedule, offset
        self.position = position
        """The samples that every pixel has, unless it was stopped."""

    @abstractmethod
    def advance(self, goal: int, seconds_left: float) -> None:
        """Work for a moment towards the position `goal`."""

    @abstractmethod
    def sums(self) -> Sums:
        """Of all the samples so far. They may be the device's own memory, which launches change."""

    @abstractmethod
    def is_in_pass(self) -> bool:
        """Whether work has been begun, which is finished whatever the limits."""

    @abstractmethod
    def where(self) -> dict[str, Any]:
        """The statistics that say what rendered the samples."""

    def stop_converged(self, target: NoiseTarget) -> NDArray[np.bool_]:
        """Go on with a schedule of only the pixels that need more samples. Returns the others."""
        sums = self.sums()
        stopped = target.converged(sums, self.scene.film.transparent)
        schedule = SampleSchedule(stopped.size, sums.counts, stopped)
        self.start(sums, schedule, self._offset, schedule.start)
        return stopped

    def picture(self) -> tuple[Floats, Floats | None, dict[str, NDArray[Any]], dict[str, Any]]:
        """The finished image, its alpha, its AOVs, and statistics of its samples."""
        sums, layers = self.sums(), dict[str, NDArray[Any]]()
        image, alpha = sums.picture(self.scene.film.transparent)
        if self.finisher is not None:
            image, alpha, layers = self.finisher.finish(image, alpha, sums.counts)
        stats = {
            "spp": int(sums.counts.max()),
            "mean_spp": float(sums.counts.mean(dtype=float)),
            "discarded_samples": sums.discarded,
        }
        return image, alpha, layers, self.where() | stats

    def _prepare_finishing(self, device: "DeviceScene") -> None:
        from taichi_render.runtime.post.finishing import Finisher  # imports Taichi

        with self.watch.stage("compile"), errors_in(self.scene.source):
            self.finisher = Finisher(device, self.plan.aovs, self.plan.denoise)
            self.finisher.compile()

    def verify(self) -> None:  # noqa: B027
        """Raise `DeviceError` if samples have been lost."""

    def is_empty(self) -> bool:
        """Whether there is nothing yet to save."""
        return False

    def can_pause(self) -> bool:
        """Whether `sums` is now a picture that can be shown, saved and carried on."""
        return True
