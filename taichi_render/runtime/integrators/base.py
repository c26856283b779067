"""What the loop asks of an integrator: the launches that add some samples."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from taichi_render.kernels.jobs import Job
from taichi_render.runtime.device.scene import SOFTWARE_THREADS, DeviceScene, Launch
from taichi_render.scene import Scene

_THREADS_AT_ONCE = 1 << 21
"""Several times what the largest GPU holds, so that a launch outlasts the host's work on it."""
_MOST_LAYERS = 256


class Canvas(NamedTuple):
    """What a launch adds its samples to: the picture, or another film and its settings."""

    pixels: int
    layers: int
    aliases: Mapping[str, str] = {}

    def launch(self, job: Job, indices: int, numbers: Mapping[str, float]) -> Launch:
        return Launch(job, indices, {"film_layers": self.layers, **numbers}, self.aliases)


class Integrator:
    jobs: Sequence[Job]
    """Those to compile before the first launch."""
    can_pause_in_pass = True
    """Whether each pixel has an unbroken run of samples after every launch."""
    most_samples = 0
    """That the render is planned to reach. It may decide what is compiled, but not the picture."""
    is_draft = False
    """Of a picture that will soon be thrown away, so that nothing is worth learning for it."""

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
        return self.layers_for(self.pixels)

    def layers_for(self, pixels: int) -> int:
        if self.device.on_cpu:
            return 1
        fitting = min(max(self.most_threads() // pixels, 1), _MOST_LAYERS)
        return 1 << (fitting.bit_length() - 1)

    @property
    def picture(self) -> Canvas:
        return Canvas(self.pixels, self.device.film_layers)

    def launches(self, first: int, count: int) -> Iterator[Launch]:
        """Those that add these samples to each pixel. They are run in order."""
        return self.launches_on(self.picture, first, count, {})

    def launches_on(
        self, canvas: Canvas, first: int, count: int, numbers: Mapping[str, float]
    ) -> Iterator[Launch]:
        """By default the first job does everything, with indices as `samples_due` reads them."""
        job = self.jobs[0]
        if self.device.on_cpu:
            yield canvas.launch(job, canvas.pixels, {**numbers, **sample_range(first, count)})
            return
        # A thread for each sample: some drivers end a long loop, and Metal may misread in one.
        for sample in range(first, first + count, canvas.layers):
            indices = canvas.pixels * min(canvas.layers, first + count - sample)
            yield canvas.launch(job, indices, {**numbers, **sample_range(sample, 1)})


def sample_range(first: int, count: int) -> dict[str, int]:
    return {"first_sample": first, "sample_count": count}
