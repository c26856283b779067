"""What a `RenderJob` asks of whatever renders its samples: one device, or a cluster."""

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, Any

from taichi_render.runtime.film.schedule import SampleSchedule
from taichi_render.runtime.film.sums import Sums
from taichi_render.scene import Scene

if TYPE_CHECKING:
    from taichi_render.runtime.device.scene import DeviceScene


class SampleLoop(ABC):
    """Adds samples to one picture, in the positions that `schedule` describes."""

    scene: Scene
    device: "DeviceScene | None" = None
    """The scene on this machine, for finishing the picture. A cluster has one only if asked."""

    @abstractmethod
    def load(self, scene: Scene) -> None:
        """Go over to a prepared scene. Only what differs from the last one is made again."""

    def start(
        self, sums: Sums | None, schedule: SampleSchedule, offset: int, position: int
    ) -> None:
        """Carry on from `sums`, with sample index = position + `offset`."""
        self._totals, self._schedule, self._offset = sums, schedule, offset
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

    def is_empty(self) -> bool:
        """Whether there is nothing yet to save."""
        return False

    def can_pause(self) -> bool:
        """Whether `sums` is now a picture that can be shown, saved and carried on."""
        return True
