"""The public way to render."""

import os
from collections.abc import Generator, Iterator, Sequence
from contextlib import closing
from pathlib import Path

from taichi_render.formats.preparing import Preparer, check_scene
from taichi_render.runtime.checkpoints.checkpointer import under_look_of
from taichi_render.runtime.choices import CHECKPOINT_SECONDS, BackendName
from taichi_render.runtime.job import RenderJob
from taichi_render.runtime.plan import Plan
from taichi_render.runtime.progress import OnProgress, check_progress, reporter_for
from taichi_render.runtime.result import Result
from taichi_render.runtime.stopwatch import Stopwatch
from taichi_render.scene import Scene
from taichi_render.scene.overrides import with_overrides


class Renderer:
    """Renders a scene progressively. Later changes to the scene do not affect it until `update`.

    - `spp` and `seed` override the scene's.
    - `time` stops after that many seconds of rendering, and `noise` stops each pixel at that
      relative error. Without `spp`, either lifts the scene's own limit.
    - `aovs` names the extra layers for `Result.layers`; `denoise` runs Open Image Denoise.
    - `checkpoint` is an .npz file to carry on from. It is saved every `checkpoint_every` seconds,
      and whenever rendering stops.
    - `threads` applies to the CPU.
    - `scheduler` is the address of a Dask cluster; `workers` starts a local one of that size.
    - `progress` is called with a `Progress` after each pass. By default a notebook shows a bar.
    """

    _may_be_updated = True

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
        progress: OnProgress | bool = True,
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
        check_progress(progress)
        given = {key: value for key, value in (("spp", spp), ("seed", seed)) if value is not None}
        self._settings = with_overrides(Scene(), {"render": given}).render.given()
        self._progress, self._preparer = progress, Preparer(copies=self._may_be_updated)
        self._job, self._has_picture = RenderJob(plan, Stopwatch()), False
        self.update(scene, checkpoint=checkpoint)

    def update(self, scene: Scene, *, checkpoint: str | os.PathLike[str] | None = None) -> None:
        """Start a new picture with the same options. Only what has changed is packed again.

        A checkpoint is of one picture, so this one has none unless it is named here.
        """
        check_scene(scene)
        job, file = self._job, None if checkpoint is None else Path(checkpoint).absolute()
        job.watch.reset()
        with job.watch.stage("load"):
            scene = self._preparer.prepare(under_look_of(file, scene))
        scene = scene.model_copy(update={"render": scene.render.model_copy(update=self._settings)})
        self._has_picture = False
        try:
            job.begin(scene, file)
        except BaseException:
            job.close()
            raise
        self._has_picture = True

    def passes(self) -> Iterator[Result]:
        """The picture after each pass. Breaking off loses nothing: another call carries on."""
        has_yielded = False
        with closing(self._passes()) as passes:
            for _ in passes:
                has_yielded = True
                yield self._job.result()
        if not has_yielded:  # a checkpoint held it all
            yield self._job.result()

    def render(self) -> Result:
        """The finished picture."""
        for _ in self._passes():
            pass
        return self._job.result()

    def _passes(self) -> Generator[None, None, None]:
        if not self._has_picture:
            raise RuntimeError("the last update failed, so there is no picture; update again")
        report = reporter_for(self._progress)
        with closing(self._job.steps()) as steps:
            for pass_ended in steps:
                if pass_ended:
                    if report is not None:
                        report(self._job.progress())
                    yield
        self._job.close()
        self._job.warn_of_faults()


class _SinglePicture(Renderer):
    _may_be_updated = False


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
    progress: OnProgress | bool = True,
) -> Result:
    """Render a scene to the end. The options are those of `Renderer`."""
    return _SinglePicture(**locals()).render()
