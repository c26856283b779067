"""The public way to render."""

import math
from collections.abc import Iterator

from taichi_render.errors import SceneError
from taichi_render.formats.preparing import prepare
from taichi_render.limits import MAX_SPP
from taichi_render.runtime.backends import choose_backend
from taichi_render.runtime.choices import BackendName
from taichi_render.runtime.result import Result
from taichi_render.runtime.stopwatch import Stopwatch
from taichi_render.scene import Scene
from taichi_render.scene.overrides import with_overrides


def plan(scene: Scene, spp: int | None, time: float | None) -> tuple[int, float]:
    """The most samples and seconds to spend. A time alone lifts the scene's own limit."""
    if time is not None and not 0 < time < math.inf:
        raise SceneError(f"the time must be a positive number of seconds, not {time}")
    unlimited = time is not None and spp is None
    return MAX_SPP if unlimited else scene.render.spp, time or math.inf


class Renderer:
    """Renders a scene progressively. Later changes to the scene do not affect it.

    `spp` and `seed` override the scene's. `time` stops after that many seconds of rendering, and
    without `spp` it is the only limit. `threads` applies to the CPU.
    """

    def __init__(
        self,
        scene: Scene,
        *,
        spp: int | None = None,
        seed: int | None = None,
        time: float | None = None,
        backend: BackendName = "auto",
        threads: int | None = None,
    ) -> None:
        watch = Stopwatch()
        with watch.stage("load"):
            given = {"render.spp": spp, "render.seed": seed}
            overrides = {key: value for key, value in given.items() if value is not None}
            scene = with_overrides(prepare(scene), overrides)
        self._limits = plan(scene, spp, time)
        device = choose_backend(backend)
        with watch.stage("compile"):
            from taichi_render.runtime.progressive import ProgressiveRender  # imports Taichi
        self._render = ProgressiveRender(scene, device, threads, watch)

    def passes(self) -> Iterator[Result]:
        """The picture after each pass. Breaking off loses nothing: another call carries on."""
        for pass_ended in self._render.launches(*self._limits):
            if pass_ended:
                yield self._render.result()
        self._render.warn_of_discarded_samples()

    def render(self) -> Result:
        """The finished picture."""
        for _ in self._render.launches(*self._limits):
            pass
        self._render.warn_of_discarded_samples()
        return self._render.result()


def render(
    scene: Scene,
    *,
    spp: int | None = None,
    seed: int | None = None,
    time: float | None = None,
    backend: BackendName = "auto",
    threads: int | None = None,
) -> Result:
    """Render a scene to the end. The options are those of `Renderer`."""
    return Renderer(scene, spp=spp, seed=seed, time=time, backend=backend, threads=threads).render()
