"""A render that follows a moving camera: coarse while it moves, and refined once it rests."""

import math
import time
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from taichi_render.kernels.compositing import DEPTH
from taichi_render.runtime.choices import BackendName
from taichi_render.runtime.job import RenderJob
from taichi_render.runtime.plan import Plan
from taichi_render.runtime.post.compositor import on_film
from taichi_render.runtime.result import Result
from taichi_render.runtime.stopwatch import Stopwatch
from taichi_render.scene import Camera, Layer, Scene
from taichi_render.scene.staging import seen_by

REST_SECONDS = 0.2
"""A camera that has not moved for so long is at rest."""
_MOVING_PASS_SECONDS = 0.05
_RESTING_PASS_SECONDS = 0.7
"""A slower pass at full size is worth a coarser one before it."""
_FIRST_PIXELS = 64 * 64
_FEWEST_PIXELS = 16 * 16


class LiveRender:
    scene: Scene
    """At its full size, with the latest camera."""

    def __init__(
        self,
        scene: Scene,
        backend: BackendName,
        threads: int | None,
        on_stage: Callable[[str], None],
    ) -> None:
        self.job = RenderJob(Plan(backend=backend, threads=threads), Stopwatch())
        self.coarseness = 1
        """How many pixels of the film, each way, one of the present picture stands for."""
        self._seconds_per_path = _MOVING_PASS_SECONDS / _FIRST_PIXELS
        self._moved_at, self._on_stage = -math.inf, on_stage
        self.show(scene)

    @property
    def spp(self) -> int:
        return self.job.loop.position

    @property
    def has_full_picture(self) -> bool:
        """Whether each pixel of the film has a sample of the latest view, and can be saved."""
        is_latest = not self._is_stale and self.coarseness == 1
        return is_latest and self.spp > 0 and self.job.loop.can_pause()

    @property
    def is_finished(self) -> bool:
        return self.has_full_picture and self.spp >= self.scene.render.spp

    @property
    def paths_per_second(self) -> float:
        return 1 / self._seconds_per_path

    def move(self, camera: Camera) -> None:
        self.scene = seen_by(self.scene, camera)
        self._moved_at, self._is_stale = time.monotonic(), True

    def set_focus(self, distance: float, restart: bool) -> None:
        camera = self.scene.camera.model_copy(update={"focus_distance": distance})
        self.scene = self.scene.model_copy(update={"camera": camera})
        self._is_stale |= restart

    def show(self, scene: Scene) -> None:
        """Go on with another scene. If that raises an error, the present one starts again."""
        self._is_stale, self._is_quick = True, False
        self.job.watch.on_stage = self._on_stage
        try:
            self.job.begin(scene)
        finally:
            self.job.watch.on_stage = None
        self.scene, self._layers = scene, _fitted_layers(scene)
        if scene.render.integrator == "radiosity":
            # Its first launch sizes the solution by the film, which must not be a coarse one.
            self.job.step()

    def go_to_full_size(self) -> None:
        if self._is_stale or self.coarseness > 1:
            self._restart(1, is_quick=False)

    def step(self) -> Result | None:
        """Do one short launch. Gives the picture whenever a pass ends."""
        has_pass = self.spp > 0
        # A quick first pass is left to end, or a camera that keeps moving would show nothing.
        if self._is_stale and (has_pass or not self._is_quick):
            self._restart(self._coarseness_for(_MOVING_PASS_SECONDS), is_quick=True)
        elif has_pass and self.coarseness > 1 and time.monotonic() - self._moved_at > REST_SECONDS:
            finer = min(self._coarseness_for(_RESTING_PASS_SECONDS), self.coarseness // 2)
            self._restart(finer, is_quick=False)
        if not self.job.step():
            return None
        film = self.job.scene.film
        paths = self.spp * film.width * film.height
        self._seconds_per_path = self.job.watch.seconds["render"] / paths
        return self.job.result()

    def depths_at(self, places: NDArray[Any]) -> NDArray[np.float32]:
        """Of what is seen at places (x, y), from 0 to 1 from the top left. Misses are left out."""
        if self._is_stale:
            self._restart(self._coarseness_for(_MOVING_PASS_SECONDS), is_quick=True)
        size = np.array([self.job.scene.film.width, self.job.scene.film.height])
        x, y = np.clip(places * size, 0, size - 1).astype(np.intp).T
        return self.job.local_loop.depths_at(y * size[0] + x)

    def _coarseness_for(self, seconds: float) -> int:
        pixels = self.scene.film.width * self.scene.film.height
        affordable = max(seconds / self._seconds_per_path, _FEWEST_PIXELS)
        return math.ceil(math.sqrt(pixels / affordable))

    def _restart(self, coarseness: int, is_quick: bool) -> None:
        scene, film = self.scene, self.scene.film
        if coarseness > 1:
            size = {side: -(-getattr(film, side) // coarseness) for side in ("width", "height")}
            layers = [_thinned(layer, coarseness) for layer in self._layers]
            scene = scene.model_copy(
                update={"film": film.model_copy(update=size), "layers": layers}
            )
        self.job.begin(scene)
        self.job.local_loop.integrator.is_draft = coarseness > 1
        self.coarseness, self._is_stale, self._is_quick = coarseness, False, is_quick


def _fitted_layers(scene: Scene) -> list[Layer]:
    """The same layers, each with an image and a depth of the film's own size."""
    fitted = []
    for layer in scene.layers:
        picture = on_film(layer, scene.film)
        keys = {"image": picture[..., :DEPTH], "depth": picture[..., DEPTH]}
        fitted.append(layer.model_copy(update=keys | {"fit": "none", "offset": (0, 0)}))
    return fitted


def _thinned(layer: Layer, step: int) -> Layer:
    keys = {key: getattr(layer, key)[::step, ::step] for key in ("image", "depth")}
    return layer.model_copy(update=keys)
