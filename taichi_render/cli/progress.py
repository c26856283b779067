"""What a render is doing, on stderr."""

import math
import sys
import time
from types import TracebackType
from typing import TYPE_CHECKING, Self

from rich.console import Console
from rich.progress import BarColumn, Progress, SpinnerColumn, TextColumn

from taichi_render.cli.messages import say

if TYPE_CHECKING:
    from taichi_render.runtime.progress import Progress as RenderProgress

_STAGE_NAMES = {
    "load": "loading",
    "build": "building the tree",
    "compile": "compiling kernels",
    "render": "rendering",
}
_LOG_EVERY_SECONDS = 10


def format_seconds(seconds: float) -> str:
    if seconds < 60:
        return f"{seconds:.1f} s"
    minutes, rest = divmod(round(seconds), 60)
    return (
        f"{minutes // 60} h {minutes % 60:02} min"
        if minutes >= 60
        else f"{minutes} min {rest:02} s"
    )


class ProgressDisplay:
    """A bar on a terminal; in a log, a line for each stage and then one now and again."""

    def __init__(self) -> None:
        self._on_terminal = sys.stderr.isatty()
        self._bar = Progress(
            SpinnerColumn(),
            TextColumn("{task.description}"),
            BarColumn(),
            TextColumn("{task.fields[detail]}"),
            console=Console(stderr=True, soft_wrap=True),
            transient=True,
            disable=not self._on_terminal,
            refresh_per_second=4,
        )
        self._task = self._bar.add_task("", total=None, detail="")
        self._stage = self._frame = ""
        self._frames_after, self._seconds_a_frame = 0, 0.0
        self._logged_stages: set[str] = set()
        self._logged_at = time.monotonic()

    def __enter__(self) -> Self:
        self._bar.start()
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, _: TracebackType | None
    ) -> None:
        if self._on_terminal:
            self._bar.stop()

    def show_stage(self, stage: str) -> None:
        if stage != self._stage:
            self._stage = stage
            # Drawn now: compiling holds the interpreter, and with it the thread that redraws.
            self._bar.update(self._task, description=_STAGE_NAMES[stage], refresh=True)
            if not self._on_terminal and stage not in self._logged_stages:
                self._logged_stages.add(stage)
                self._log(_STAGE_NAMES[stage])

    def begin_frame(self, number: int, frames_after: int) -> None:
        self._frame, self._frames_after = f"frame {number}: ", frames_after
        self._bar.update(self._task, completed=0, detail=self._frame.rstrip(": "))

    def end_frame(self, seconds: float) -> None:
        """The frames to come are expected to take as long."""
        self._seconds_a_frame = seconds

    def show_progress(self, progress: "RenderProgress") -> None:
        detail = f"{self._frame}{progress.share_done:.0%}, {progress.spp} spp, "
        if progress.share_converged is not None:
            detail += f"{math.floor(100 * progress.share_converged)}% converged, at most "
        detail += f"{format_seconds(progress.seconds_left)} left"
        if self._frames_after and self._seconds_a_frame:
            later = self._frames_after * self._seconds_a_frame
            detail += f", {format_seconds(progress.seconds_left + later)} in all"
        self._bar.update(self._task, total=1, completed=progress.share_done, detail=detail)
        if not self._on_terminal and time.monotonic() - self._logged_at > _LOG_EVERY_SECONDS:
            self._log(f"rendering: {detail}")

    def _log(self, line: str) -> None:
        self._logged_at = time.monotonic()
        say(line)
