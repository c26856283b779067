"""What the progressive loop asks of an integrator."""

from collections.abc import Iterator

from taichi_render.kernels.jobs import Job
from taichi_render.runtime.device.scene import DeviceScene


class Integrator:
    """By default one job does everything, with a pixel for its index."""

    job: Job

    def __init__(self, device: DeviceScene) -> None:
        """Build what this integrator needs beyond the packed scene. Launch nothing yet."""
        self.device = device

    def compile(self) -> None:
        self.device.compile(self.job)

    def view_changed(self) -> None:
        """The camera, the picture's size or the seed in `device.packed.scene` is new."""

    def add_samples(self, first: int, count: int) -> Iterator[None]:
        """Add these samples to each pixel of the film. Yields after each launch."""
        film = self.device.packed.scene.film
        # Some GPU drivers limit how long one thread may loop.
        step = count if self.device.on_cpu else 1
        for sample in range(first, first + count, step):
            for _ in self.device.launch_in_parts(
                self.job, 0, film.width * film.height, first_sample=sample, sample_count=step
            ):
                yield
