"""The public way to render."""

import os
from collections.abc import Iterator, Sequence
from contextlib import closing
from pathlib import Path

from taichi_render.formats.preparing import prepare
from taichi_render.runtime.checkpoints.checkpointer import under_look_of
from taichi_render.runtime.choices import CHECKPOINT_SECONDS, BackendName
from taichi_render.runtime.job import RenderJob
from taichi_render.runtime.plan import Plan
from taichi_render.runtime.result import Result
from taichi_render.runtime.stopwatch import Stopwatch
from taichi_render.scene import Scene
from taichi_render.scene.overrides import with_overrides


class Renderer:
    """Renders a scene progressively. Later changes to the scene do not affect it.

    - `spp` and `seed` override the scene's.
    - `time` stops after that many seconds of rendering, and `noise` stops each pixel at that
      relative error. Without `spp`, either lifts the scene's own limit.
    - `aovs` names the extra layers for `Result.layers`; `denoise` runs Open Image Denoise.
    - `checkpoint` is an .npz file to carry on from. It is saved every `checkpoint_every` seconds,
      and whenever rendering stops.
    - `threads` applies to the CPU.
    - `scheduler` is the address of a Dask cluster; `workers` starts a local one of that size.
    """

    def __init__(
        self,
        scene: Scene,
        *,
        spp: int | None = None,
        seed: int | None = None,
        time: float | None = None,
        noise: float | None = None,
        aovs: Sequence[str] = (),
        denoise: bool = False,
        checkpoint: str | os.PathLike[str] | None = None,
        checkpoint_every: float = CHECKPOINT_SECONDS,
        backend: BackendName = "auto",
        threads: int | None = None,
        scheduler: str | None = None,
        workers: int | None = None,
    ) -> None:
        plan = Plan(
            spp_is_given=spp is not None,
            time=time,
            noise=noise,
            checkpoint_every=checkpoint_every,
            aovs=aovs,
            denoise=denoise,
            backend=backend,
            threads=threads,
            scheduler=scheduler,
            workers=workers,
        )
        watch = Stopwatch()
        file = None if checkpoint is None else Path(checkpoint).absolute()
        with watch.stage("load"):
            given = {"render.spp": spp, "render.seed": seed}
            overrides = {key: value for key, value in given.items() if value is not None}
            scene = with_overrides(prepare(under_look_of(file, scene)), overrides)
        self._job = RenderJob(plan, watch)
        try:
            self._job.begin(scene, file)
        except BaseException:
            self._job.close()
            raise

    def passes(self) -> Iterator[Result]:
        """The picture after each pass. Breaking off loses nothing: another call carries on."""
        has_yielded = False
        with closing(self._job.steps()) as steps:
            for pass_ended in steps:
                if pass_ended:
                    has_yielded = True
                    yield self._job.result()
        self._finish()
        if not has_yielded:  # a checkpoint held it all
            yield self._job.result()

    def render(self) -> Result:
        """The finished picture."""
        with closing(self._job.steps()) as steps:
            for _ in steps:
                pass
        self._finish()
        return self._job.result()

    def _finish(self) -> None:
        self._job.close()
        self._job.warn_of_faults()


def render(
    scene: Scene,
    *,
    spp: int | None = None,
    seed: int | None = None,
    time: float | None = None,
    noise: float | None = None,
    aovs: Sequence[str] = (),
    denoise: bool = False,
    checkpoint: str | os.PathLike[str] | None = None,
    checkpoint_every: float = CHECKPOINT_SECONDS,
    backend: BackendName = "auto",
    threads: int | None = None,
    scheduler: str | None = None,
    workers: int | None = None,
) -> Result:
    """Render a scene to the end. The options are those of `Renderer`."""
    return Renderer(**locals()).render()
