"""What the `render` command does: frames to files, with progress, and safe from interruption."""

import json
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from threading import Event
from typing import Any

from typer import Exit

from taichi_render.cli.files import Outputs, is_numbered, layer_files, numbered
from taichi_render.cli.messages import say
from taichi_render.cli.progress import ProgressDisplay, format_seconds
from taichi_render.cli.signals import INTERRUPTED, stop_requests, terminate_as_interrupt
from taichi_render.errors import SceneError
from taichi_render.imaging.atomic import atomic_write, check_writable
from taichi_render.imaging.video import AddFrame, check_video, is_video, video_writer
from taichi_render.imaging.writing import check_output, display_codes
from taichi_render.inputs import files_read
from taichi_render.runtime.animation.frames import Frame
from taichi_render.runtime.checkpoints.format import check_destination
from taichi_render.runtime.job import RenderJob
from taichi_render.runtime.plan import Plan
from taichi_render.runtime.result import Result
from taichi_render.runtime.stopwatch import Stopwatch


@dataclass(frozen=True)
class Destinations:
    """In an animation these names hold the frame's number; that of `stats` need not."""

    outputs: list[Path]
    bit_depth: int
    stats: Path | None
    checkpoint: Path | None
    fps: float

    @property
    def videos(self) -> list[Path]:
        return [path for path in self.outputs if is_video(path)]

    @property
    def meshes(self) -> list[Path]:
        return [path for path in self.outputs if path.suffix.lower() == ".ply"]

    @property
    def pictures(self) -> list[Path]:
        return [path for path in self.outputs if path not in (*self.meshes, *self.videos)]

    def of_frame(self, frame: int | None) -> "Destinations":
        stats, checkpoint = (
            path and numbered(path, frame) for path in (self.stats, self.checkpoint)
        )
        outputs = [path if is_video(path) else numbered(path, frame) for path in self.outputs]
        return Destinations(outputs, self.bit_depth, stats, checkpoint, self.fps)

    def checked(self, frames: Sequence[int | None], aovs: Sequence[str]) -> Outputs:
        """Raise `SceneError` now, before any work, if any file could not be written."""
        for path in (*self.pictures, *self.meshes, self.checkpoint) if len(frames) > 1 else ():
            if path is not None and not is_numbered(path):
                example = f"{path.stem}_%04d{path.suffix}"
                raise SceneError(f"{path}: each frame needs a name of its own, such as {example}")
        for video in self.videos:
            check_video(video, self.fps, self.bit_depth)
        if aovs and self.videos and not self.pictures:
            raise SceneError(f"{self.videos[0]}: a video holds no layers; also give -o f_%04d.exr")
        paths, others = self.videos, set[Path]()
        for files in map(self.of_frame, frames):
            for picture in files.pictures:
                check_output(picture, self.bit_depth)
            if files.checkpoint is not None:
                check_destination(files.checkpoint)
            paths += [*files.pictures, *filter(None, [files.checkpoint])]
            others |= layer_files(files.pictures, aovs) | set(files.meshes)
        stats = {numbered(self.stats, frame) for frame in frames} if self.stats else set()
        for path in others | stats:
            check_writable(path)
        return Outputs([*paths, *others, *stats])


def render_to_files(
    frames: Iterator[Frame],
    numbers: Sequence[int | None],
    plan: Plan,
    destinations: Destinations,
    spare_output: Path | None,
) -> None:
    """`frames` loads the scene of each of the `numbers` when it is asked for it.

    `spare_output` takes the place of the outputs if they would overwrite an input.
    """
    outputs = destinations.checked(numbers, plan.aovs)
    report = _Report(sums_frames=not (destinations.stats and is_numbered(destinations.stats)))
    with terminate_as_interrupt(), ProgressDisplay() as display:
        watch = Stopwatch(display.show_stage)
        with closing(RenderJob(plan, watch)) as job, _videos(destinations) as report.videos:
            for index, number in enumerate(numbers):
                if number is not None:
                    display.begin_frame(number, frames_after=len(numbers) - index - 1)
                with watch.stage("load"), files_read() as inputs:
                    frame = next(frames)
                if index == 0 and spare_output and (taken := outputs.first_among(inputs)):
                    destinations = replace(destinations, outputs=[spare_output])
                    outputs = destinations.checked(numbers, plan.aovs)
                    outputs.check_apart_from(inputs)
                    say(f"{taken} is one of the inputs, so the output is {spare_output}")
                outputs.check_apart_from(inputs)
                _render_frame(frame, job, destinations.of_frame(number), display, report)
                display.end_frame(watch.report()["total"])
                watch.reset()


@contextmanager
def _videos(destinations: Destinations) -> Iterator[list[AddFrame]]:
    with ExitStack() as stack:
        yield [stack.enter_context(video_writer(p, destinations.fps)) for p in destinations.videos]
    for path in destinations.videos:
        say(f"saved {path}")


def _render_frame(
    frame: Frame, job: RenderJob, files: Destinations, display: ProgressDisplay, report: "_Report"
) -> None:
    if files.meshes and (frame.scene.render.integrator != "radiosity" or job.plan.is_clustered):
        raise SceneError(
            f"cannot write {files.meshes[0]}: a PLY needs --integrator radiosity, and no cluster"
        )
    job.begin(frame.scene, files.checkpoint)
    if job.resumed_at is not None:
        say(f"carrying on from {files.checkpoint} at {job.resumed_at:.6g} spp")
    with stop_requests() as stop:
        try:
            _follow(job, display, stop)
        except ConnectionError:
            _save(job, frame, files, report)
            raise
        _save(job, frame, files, report)
    for path in files.meshes:  # Ctrl-C may end this: a checkpoint's passes are solved again for it
        job.local_loop.save_lit_mesh(path)
        say(f"saved {path}")
    job.check_saved()
    if stop.is_set():
        raise Exit(INTERRUPTED)


def _follow(job: RenderJob, display: ProgressDisplay, stop: Event) -> None:
    with closing(job.steps()) as steps:
        for pass_ended in steps:
            if stop.is_set():
                return
            if pass_ended:
                display.show_progress(job.progress())


def _save(job: RenderJob, frame: Frame, files: Destinations, report: "_Report") -> None:
    if job.loop.is_empty():
        say("nothing was saved, as no samples had arrived")
        return
    job.warn_of_faults()
    result = job.result()
    bit_depth = files.bit_depth
    written = [file for path in files.pictures for file in result.save(path, bit_depth=bit_depth)]
    for add in report.videos:
        add(display_codes(result.image, result.alpha, result.tonemap, result.exposure, 8))
    stats = report.including(result, frame.number)
    if files.stats is not None:
        with atomic_write(files.stats) as temporary:
            temporary.write_text(json.dumps(stats, indent=2) + "\n", encoding="utf-8")
    names = ", ".join(map(str, dict.fromkeys(written)))
    say(f"saved {names}: {_summary(result)}" if names else f"rendered {_summary(result)}")


def _summary(result: Result) -> str:
    stats = result.stats
    samples = f"{result.spp} spp"
    if stats["mean_spp"] != result.spp:
        samples += f" ({stats['mean_spp']:.1f} on average)"
    where = stats["backend"]
    if workers := stats.get("workers"):
        where += f" ({workers} worker{'s' * (workers > 1)})"
    seconds = format_seconds(stats["seconds"]["render"])
    return f"{stats['width']}x{stats['height']}, {samples} in {seconds} on {where}"


class _Report:
    """What outlasts a frame: videos, and `--stats`, whose one file sums the frames so far."""

    def __init__(self, sums_frames: bool) -> None:
        self._sums_frames = sums_frames
        self.videos: list[AddFrame] = []
        self._seconds: Counter[str] = Counter()
        self._counts: Counter[str] = Counter()

    def including(self, result: Result, frame: int | None) -> dict[str, Any]:
        stats = dict(result.stats)
        if frame is None or not self._sums_frames:
            return stats
        self._seconds.update(stats["seconds"])
        self._counts.update(frames=1, discarded_samples=stats["discarded_samples"])
        return stats | dict(self._counts) | {"seconds": dict(self._seconds)}
