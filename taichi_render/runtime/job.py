"""The one way from a prepared scene to a finished picture, for the command line and for Python."""

import signal
import threading
from collections.abc import Generator, Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING

from taichi_render.errors import SceneError, warn
from taichi_render.runtime.checkpoints.checkpointer import Checkpointer
from taichi_render.runtime.device.backends import choose_backend
from taichi_render.runtime.film.ledger import Ledger
from taichi_render.runtime.loop import Progress, SampleLoop
from taichi_render.runtime.plan import Plan
from taichi_render.runtime.result import Result
from taichi_render.runtime.stopwatch import Stopwatch
from taichi_render.scene import Scene

if TYPE_CHECKING:
    from taichi_render.runtime.cluster.connection import Connection


class Devices:
    """Where a plan's pictures are rendered: this machine's back end, or a cluster."""

    def __init__(self, plan: Plan, watch: Stopwatch) -> None:
        self.plan, self.watch = plan, watch
        self._loop: SampleLoop | None = None
        self._connection: Connection | None = None
        if plan.scheduler is None:
            choose_backend(plan.backend)  # to refuse a missing one before any work
        if plan.is_clustered and find_spec("distributed") is None:
            raise SceneError('a cluster needs Dask: pip install "taichi-render[cluster]"')

    def loop_for(self, scene: Scene, only_view_changed: bool) -> SampleLoop:
        if self._loop is not None and only_view_changed:
            with self.watch.stage("build"):
                self._loop.restart(scene)
        else:
            self._loop = None  # its memory is free before the next takes its own
            self._loop = self._on_cluster(scene) if self.plan.is_clustered else self._here(scene)
        return self._loop

    def _here(self, scene: Scene) -> SampleLoop:
        with self.watch.stage("compile"):
            from taichi_render.runtime.progressive import ProgressiveRender  # imports Taichi
        plan, backend = self.plan, choose_backend(self.plan.backend)
        return ProgressiveRender(scene, backend, plan.threads, self.watch, plan.aovs, plan.denoise)

    def _on_cluster(self, scene: Scene) -> SampleLoop:
        with self.watch.stage("load"):
            from taichi_render.runtime.cluster.connection import Connection
            from taichi_render.runtime.cluster.loop import ClusterRender

            self._connection = self._connection or Connection(self.plan)
        return ClusterRender(scene, self._connection, self.plan, self.watch)

    def close(self) -> None:
        if self._connection is not None:
            self._connection.close()


class RenderJob:
    """One picture in the making: its loop, its limits and its checkpoint."""

    def __init__(
        self,
        scene: Scene,
        devices: Devices,
        checkpoint: Path | None = None,
        only_view_changed: bool = False,
    ) -> None:
        """With `only_view_changed`, the scene is that of the last picture on these devices."""
        plan, self._watch = devices.plan, devices.watch
        plan.check_integrator(scene, checkpointed=checkpoint is not None)
        with self._watch.stage("load"):
            self._checkpointer = (
                Checkpointer(checkpoint, scene, plan.checkpoint_every) if checkpoint else None
            )
            earlier = self._checkpointer.earlier_work() if self._checkpointer else None
        sums, convergence = (earlier.sums, earlier.convergence) if earlier else (None, None)
        self.resumed_at = float(sums.counts.mean()) if sums else None
        """The samples that a pixel had in the checkpoint, on average."""
        self._fewest = int(sums.counts.min()) if sums else 0
        ledger = earlier.ledger if earlier else Ledger()
        self._ledger = ledger.continued(scene.render.seed, plan.first_sample, self._fewest)
        assert self._ledger.stream is not None
        offset, target = self._ledger.stream.offset, plan.noise_target(scene)
        self._limits = plan.limits(scene, offset)
        if target is not None and target.check_after(0) >= self._limits[0]:
            warn(
                f"the noise level has no effect: no pixel stops before "
                f"{target.check_after(0)} samples, and the most is {self._limits[0]}"
            )
        self._loop = devices.loop_for(scene, only_view_changed)
        with self._watch.stage("build"):
            self._loop.carry_on(sums, offset, target, convergence)
        self._is_saved = True

    def steps(self) -> Generator[bool, None, None]:
        """Render to the limits, yielding several times a second whether a pass has just ended.

        However the iteration ends, the checkpoint is saved, and another call carries on.
        """
        launches = self._loop.launches(*self._limits)
        try:
            while True:
                with _interrupt_put_off():
                    if (pass_ended := next(launches, None)) is None:
                        return
                    self._is_saved = False
                    if (
                        self._checkpointer
                        and self._checkpointer.is_due()
                        and self._loop.can_pause()
                    ):
                        self._save()
                yield pass_ended
        finally:
            with _interrupt_put_off():
                while not self._loop.can_pause() and next(launches, None) is not None:
                    pass
                self._save()

    def _save(self) -> None:
        if self._checkpointer is None or self._is_saved or not self._loop.can_pause():
            return
        with self._watch.stage("render"):
            sums = self._loop.sums()
            if most := int(sums.counts.max()):
                ledger = self._ledger.advanced(self._fewest, most)
                self._checkpointer.save(sums, ledger, self._loop.convergence)
        self._is_saved = self._checkpointer.failure is None

    def progress(self) -> Progress:
        return self._loop.progress(*self._limits)

    def is_empty(self) -> bool:
        return self._loop.is_empty()

    def result(self) -> Result:
        with _interrupt_put_off():
            return self._loop.result()

    def save_lit_mesh(self, path: Path) -> None:
        """Radiosity's patches as a PLY. Only for that integrator, and on this machine."""
        from taichi_render.runtime.integrators.radiosity import RadiositySolver
        from taichi_render.runtime.progressive import ProgressiveRender

        assert isinstance(self._loop, ProgressiveRender)
        assert isinstance(self._loop.integrator, RadiositySolver)
        self._loop.integrator.save_ply(path, passes=max(self._loop.spp, 1))

    def warn_of_discarded_samples(self) -> None:
        self._loop.warn_of_discarded_samples()

    def check_saved(self) -> None:
        """Raise `OSError` if the checkpoint lacks the latest samples."""
        if self._checkpointer is not None and self._checkpointer.failure is not None:
            raise self._checkpointer.failure


@contextmanager
def _interrupt_put_off() -> Iterator[None]:
    """Raise a `KeyboardInterrupt` only afterwards, so that it finds sums and counts in step."""
    is_main = threading.current_thread() is threading.main_thread()
    if not is_main or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield
        return
    interrupted = threading.Event()
    signal.signal(signal.SIGINT, lambda *_: interrupted.set())
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)
    if interrupted.is_set():
        raise KeyboardInterrupt
