"""How far a render has got, and showing that in a notebook."""

import sys
import time
from collections.abc import Callable
from importlib import import_module
from typing import Any, NamedTuple

from taichi_render.errors import SceneError


class Progress(NamedTuple):
    """What a `progress` callback is given after each pass."""

    spp: int
    share_done: float
    seconds_left: float
    """With adaptive sampling this is the most that it should take."""
    share_converged: float | None
    """Of the pixels, with adaptive sampling."""


OnProgress = Callable[[Progress], object]

_QUIET_SECONDS = 0.5
"""A loop of short renders shows no bars."""


class _NotebookBar:
    def __init__(self, display: Any) -> None:
        self._display, self._began = display, time.monotonic()
        self._handle: Any = None

    def __call__(self, progress: Progress) -> None:
        if time.monotonic() - self._began < _QUIET_SECONDS:
            return
        text = f"{progress.spp} spp"
        text += f", {progress.seconds_left:.0f} s left" if progress.share_done < 1 else ""
        bar = f'<progress value="{progress.share_done:.3f}"></progress> {text}'
        content = {"text/html": bar, "text/plain": text}
        if self._handle is None:
            self._handle = self._display(content, raw=True, display_id=True)
        else:
            self._handle.update(content, raw=True)


def check_progress(choice: object) -> None:
    if not (isinstance(choice, bool) or callable(choice)):
        raise SceneError(f"progress must be a function, True or False, not {choice!r:.60}")


def reporter_for(choice: OnProgress | bool) -> OnProgress | None:
    """For one picture. True gives a bar, if this is a notebook."""
    if not isinstance(choice, bool):
        return choice
    ipython = sys.modules.get("IPython")
    if choice and ipython and hasattr(ipython.get_ipython(), "kernel"):
        return _NotebookBar(import_module("IPython.display").display)
    return None
