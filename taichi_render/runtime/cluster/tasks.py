"""What runs on a worker. The scheduler imports this too, so Taichi is imported only on use."""

import math
import pickle
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from taichi_render import __version__
from taichi_render.errors import DeviceError, SceneError, recorded_warnings
from taichi_render.runtime.choices import BackendName
from taichi_render.runtime.device.backends import choose_backend, fall_back
from taichi_render.runtime.film.schedule import SampleSchedule
from taichi_render.runtime.film.sums import Sums
from taichi_render.runtime.plan import Plan
from taichi_render.runtime.stopwatch import Stopwatch
from taichi_render.scene.changes import View, view_of, with_view

if TYPE_CHECKING:
    from taichi_render.runtime.loop import DeviceLoop

# A client that was killed cannot say that it is done with its scene.
_MOST_SCENES = 2

# Taichi must be used from one thread, and Dask may run tasks on any of several.
_taichi_thread = ThreadPoolExecutor(1, "taichi")
_scenes: dict[str, "DeviceLoop"] = {}


@dataclass(frozen=True)
class Part:
    """Some positions of a picture; see `runtime.film.schedule`."""

    first: int
    stop: int
    schedule: SampleSchedule
    offset: int
    view: View


@dataclass
class Report:
    backend: str = ""
    device: str = ""
    seconds: dict[str, float] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    sums: Sums | None = None


def load_scene(
    version: str, key: str, pickled: bytes, backend: BackendName, threads: int
) -> Report:
    """Build and compile a scene, and keep it as the one of the client that `key` names."""
    if version != __version__:
        raise SceneError(f"it has taichi-render {__version__}, and this machine has {version}")

    def load(report: Report) -> None:
        from taichi_render.runtime.loop import loop_on

        forget_scene(key)
        for oldest in list(_scenes)[: 1 - _MOST_SCENES]:
            del _scenes[oldest]
        device, watch = choose_backend(backend), Stopwatch()
        while key not in _scenes:
            try:
                loop = loop_on(device, Plan(backend=backend, threads=threads), watch)
                loop.load(pickle.loads(pickled))
                _scenes[key] = loop
            except DeviceError as error:
                device = fall_back(backend, device, error)
        report.backend, report.device, report.seconds = device.name, device.device, watch.seconds

    return _reported(load)


def render_part(key: str, part: Part) -> Report:
    """The report has no sums if the scene must first be loaded again."""

    def render(report: Report) -> None:
        loop = _scenes.get(key)
        if loop is None or not loop.is_usable():
            return
        try:
            if view_of(loop.scene) != part.view:
                loop.load(with_view(loop.scene, part.view))
            began = time.perf_counter()
            loop.start(None, part.schedule, part.offset, part.first)
            while loop.position < part.stop:
                loop.advance(part.stop, math.inf)
            report.sums, report.seconds = loop.sums(), {"render": time.perf_counter() - began}
        except DeviceError as error:
            forget_scene(key)
            fall_back(loop.plan.backend, loop.backend, error)

    return _reported(render)


def forget_scene(key: str) -> None:
    _scenes.pop(key, None)


def shut_down(patience: float) -> None:
    """Have Taichi write its kernel cache, unless a task is still running after `patience` s."""

    def end() -> None:
        from taichi_render.runtime.device.session import end_session

        end_session()

    try:
        _taichi_thread.submit(lambda: None).result(patience)
    except TimeoutError:
        return
    _taichi_thread.submit(end).result()


def _reported(work: Callable[[Report], None]) -> Report:
    """The user sees no worker's log, so warnings go back with the result."""

    def run() -> Report:
        report = Report()
        with recorded_warnings() as report.warnings:
            work(report)
        return report

    return _taichi_thread.submit(run).result()
