"""The progressive loop on one device."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from taichi_render import __version__
from taichi_render.errors import warn
from taichi_render.formats.resolve import errors_in
from taichi_render.kernels.film import Sum
from taichi_render.pack.packing import view_settings
from taichi_render.runtime.accumulation import FOLD_EVERY, Accumulation
from taichi_render.runtime.backends import Backend
from taichi_render.runtime.device import DeviceScene, pack_for
from taichi_render.runtime.integrators.registry import integrator_for
from taichi_render.runtime.result import Result
from taichi_render.runtime.session import session_on
from taichi_render.runtime.stopwatch import Stopwatch
from taichi_render.scene import Scene
from taichi_render.scene.extent import triangle_count

_PASS_SECONDS = 0.5


class ProgressiveRender:
    """Adds passes of samples to one picture."""

    def __init__(
        self, scene: Scene, backend: Backend, threads: int | None, watch: Stopwatch
    ) -> None:
        """`scene` must have been prepared."""
        self.scene, self.watch = scene, watch
        self._triangles = triangle_count(scene)
        self.spp = 0
        """Of the passes that are complete."""
        with watch.stage("compile"):
            session = session_on(backend, threads)
        with watch.stage("build"), errors_in(scene.source):
            self.device = DeviceScene(session, pack_for(session, scene))
            self.accumulation = Accumulation(self.device, scene.film.width, scene.film.height)
            self.integrator = integrator_for(self.device)
        with watch.stage("compile"):
            self.integrator.compile()
        self._pass: Iterator[None] | None = None
        self._pass_size = 0

    def restart(self, scene: Scene) -> None:
        """Start a new picture of a scene that differs only in what `view_settings` reads."""
        self.scene = self.device.packed.scene = scene
        self.device.update_settings(view_settings(scene))
        self.accumulation = Accumulation(self.device, scene.film.width, scene.film.height)
        self.integrator.view_changed()
        self.spp, self._pass, self.watch.seconds["render"] = 0, None, 0.0

    def launches(self, spp: int, seconds: float = math.inf) -> Iterator[bool]:
        """Render up to `spp` samples, or `seconds` in all. Yields whether each launch ended a pass.

        The caller may stop at any yield, and carry on with another call.
        """
        while self._pass or (size := self._next_pass_size(spp, seconds)):
            if self._pass is None:
                self._pass, self._pass_size = self.integrator.add_samples(self.spp, size), size
            with self.watch.stage("render"):
                ended = next(self._pass, True) is True
                if ended:
                    self._pass, self.spp = None, self.spp + self._pass_size
                    if self.spp % FOLD_EVERY == 0:
                        self.accumulation.fold()
            yield ended

    def _next_pass_size(self, spp: int, seconds: float) -> int:
        """Passes double, so that the first come soon, until they take _PASS_SECONDS."""
        if self.spp == 0:
            return 1
        spent = self.watch.seconds["render"]
        per_sample = spent / self.spp
        in_time = math.ceil(min(_PASS_SECONDS, seconds - spent) / per_sample)
        return max(min(self.spp, in_time, spp - self.spp, FOLD_EVERY - self.spp % FOLD_EVERY), 0)

    def result(self) -> Result:
        """The picture so far. In the middle of a pass, some pixels have more than `spp` samples."""
        film, sums = self.scene.film, self.accumulation.sums()
        counts = np.maximum(sums[..., Sum.SAMPLES], 1)
        image = (sums[..., : Sum.ALPHA] / counts[..., None]).astype(np.float32, copy=False)
        alpha = (sums[..., Sum.ALPHA] / counts).astype(np.float32) if film.transparent else None
        stats = self._stats(discarded=int(sums[..., Sum.DISCARDED].sum(dtype=np.float64)))
        return Result(
            image, alpha, self.spp, stats, {}, film.tonemap, film.exposure, self._metadata()
        )

    def warn_of_discarded_samples(self) -> None:
        sums = self.accumulation.sums()
        if count := int(sums[..., Sum.DISCARDED].sum(dtype=np.float64)):
            y, x = np.argwhere(sums[..., Sum.DISCARDED] > 0)[0]
            sample = int(sums[y, x, Sum.LAST_DISCARDED])
            warn(
                f"{count:,} samples were not finite and count as black, "
                f"such as sample {sample} of pixel ({x}, {y})"
            )

    def _stats(self, discarded: int) -> dict[str, Any]:
        backend, film = self.device.session.backend, self.scene.film
        return {
            "backend": backend.name,
            "device": backend.device,
            "width": film.width,
            "height": film.height,
            "spp": self.spp,
            "triangles": self._triangles,
            "discarded_samples": discarded,
            "seconds": self.watch.report(),
        }

    def _metadata(self) -> dict[str, str]:
        render, source = self.scene.render, self.scene.source
        keys: dict[str, object] = {
            "integrator": render.integrator,
            "spp": self.spp,
            "bounces": render.bounces,
        }
        keys |= {"sampler": render.sampler, "seed": render.seed, "filter": self.scene.film.filter}
        keys |= {"Software": f"taichi-render {__version__}"} | (
            {"scene": source.name} if source else {}
        )
        return {key: str(value) for key, value in keys.items()}
