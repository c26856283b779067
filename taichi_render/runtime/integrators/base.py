"""What the loop asks of an integrator: the launches that add some samples."""

from collections.abc import Iterator, Sequence

from taichi_render.kernels.jobs import Job
from taichi_render.runtime.device.scene import DeviceScene, Launch
from taichi_render.scene import Scene


class Integrator:
    jobs: Sequence[Job]
    """Those to compile before the first launch."""

    def __init__(self, device: DeviceScene) -> None:
        """Build what this integrator needs beyond the packed scene. `view_changed` follows."""
        self.device = device

    @property
    def scene(self) -> Scene:
        return self.device.packed.scene

    @property
    def pixels(self) -> int:
        return self.scene.film.width * self.scene.film.height

    def view_changed(self) -> None:
        """All that `scene.changes.view_of` gives may be new."""

    def launches(self, first: int, count: int) -> Iterator[Launch]:
        """Those that add these samples to each pixel. Each has ended when the next is asked for.

        By default the first job does everything, with a pixel for its index.
        """
        # Some GPU drivers limit how long one thread may loop.
        step = count if self.device.on_cpu else 1
        for sample in range(first, first + count, step):
            yield Launch(self.jobs[0], self.pixels, {"first_sample": sample, "sample_count": step})
