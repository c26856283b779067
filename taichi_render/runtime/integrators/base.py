"""What the loop asks of an integrator: the launches that add some samples."""

from collections.abc import Iterator, Sequence

from taichi_render.kernels.jobs import Job
from taichi_render.runtime.device.scene import SOFTWARE_THREADS, DeviceScene, Launch
from taichi_render.scene import Scene

_THREADS_AT_ONCE = 1 << 21
"""Several times what the largest GPU holds, so that a launch outlasts the host's work on it."""
_MOST_LAYERS = 256


class Integrator:
    jobs: Sequence[Job]
    """Those to compile before the first launch."""
    can_pause_in_pass = True
    """Whether each pixel has an unbroken run of samples after every launch."""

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

    def most_threads(self) -> int:
        """That one launch on a GPU should have. A wavefront has up to twice as many rays."""
        is_software = self.device.session.backend.software
        return SOFTWARE_THREADS // 2 if is_software else _THREADS_AT_ONCE

    def film_layers(self) -> int:
        """How many of a pixel's samples may be under way at once."""
        if self.device.on_cpu:
            return 1
        fitting = min(max(self.most_threads() // self.pixels, 1), _MOST_LAYERS)
        return 1 << (fitting.bit_length() - 1)

    def launches(self, first: int, count: int) -> Iterator[Launch]:
        """Those that add these samples to each pixel. They are run in order.

        By default the first job does everything, with indices as `samples_due` reads them.
        """
        if self.device.on_cpu:
            yield Launch(self.jobs[0], self.pixels, {"first_sample": first, "sample_count": count})
            return
        # A thread for each sample: some drivers end a long loop, and Metal may misread in one.
        for sample in range(first, first + count, self.device.film_layers):
            indices = self.pixels * min(self.device.film_layers, first + count - sample)
            yield Launch(self.jobs[0], indices, {"first_sample": sample, "sample_count": 1})
