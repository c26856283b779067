"""A `ti.GUI` window, and what the user does in it."""

import ctypes.wintypes
import math
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import taichi as ti
from PIL import Image

from taichi_render.errors import SceneError

_CLICK_PIXELS = 4
"""A press that strays no farther than this is a click."""
_WHEEL_NOTCH = {"darwin": -10}
"""What Taichi reports for a notch forward; elsewhere 120. macOS counts scrolled points."""
_KEY_NAMES = {
    "win32": {"Vk187": "+", "k": "+", "Vk189": "-", "m": "-"},
    "darwin": {"Vk24": "+", "Vk69": "+", "Vk27": "-", "Vk78": "-"},
}
"""Of the keys that Taichi gives by their codes. Those of Windows's keypad come out as letters."""
_WINDOWS_MESSAGES = 256
"""The most that one refresh handles."""
_BUTTONS = (ti.GUI.LMB, ti.GUI.MMB, ti.GUI.RMB)
_BYTE_ORDER = "RGBX" if sys.platform == "darwin" else "BGRX"
_OPAQUE = np.uint32(0xFF000000)


@dataclass(frozen=True)
class Drag:
    """In heights of the window."""

    right: float
    up: float
    pans: bool


@dataclass(frozen=True)
class Click:
    """From 0 to 1, from the top left."""

    x: float
    y: float


@dataclass(frozen=True)
class Wheel:
    notches: float


@dataclass(frozen=True)
class Key:
    name: str
    shift: bool


Gesture = Drag | Click | Wheel | Key


class Window:
    def __init__(self, title: str, size: tuple[int, int]) -> None:
        self.size = size
        self._gui = _open(title, size)
        self._button: str | None = None
        self._anchor = (0.0, 0.0)
        self._is_dragging = False

    @property
    def is_open(self) -> bool:
        return bool(self._gui.running)

    def close(self) -> None:
        self._gui.close()

    def paint(self, frame: Image.Image) -> None:
        """It shows at the next `refresh`."""
        # `set_image` would need a Taichi field, and compile a kernel for each size.
        self._gui.img[:] = np.frombuffer(frame.tobytes("raw", _BYTE_ORDER), np.uint32) | _OPAQUE

    def refresh(self) -> None:
        """Show the frame, and collect events."""
        if self.is_open:  # Taichi raises an error at the fifth frame after closing
            self._gui.show()
        if sys.platform == "win32":
            _handle_waiting_messages(vars(ctypes)["windll"].user32)

    def gestures(self) -> Iterator[Gesture]:
        for event in self._gui.get_events():
            shift = ti.GUI.SHIFT in event.modifier
            if event.key == ti.GUI.WHEEL:
                if event.delta[1]:
                    yield Wheel(event.delta[1] / _WHEEL_NOTCH.get(sys.platform, 120))
            elif event.key == ti.GUI.MOVE:
                yield from self._follow(event.pos, shift)
            elif event.key not in _BUTTONS:
                if event.type == ti.GUI.PRESS:
                    yield Key(_KEY_NAMES.get(sys.platform, {}).get(event.key, event.key), shift)
            elif event.type == ti.GUI.PRESS:
                self._button, self._anchor, self._is_dragging = event.key, event.pos, False
            elif event.key == self._button:
                self._button = None
                if event.key == ti.GUI.LMB and not self._is_dragging:
                    x, y = self._anchor  # the bottom left corner of a pixel
                    yield Click(x + 0.5 / self.size[0], 1 - y - 0.5 / self.size[1])

    def _follow(self, place: tuple[float, float], shift: bool) -> Iterator[Drag]:
        width, height = self.size
        right, up = (place[0] - self._anchor[0]) * width, (place[1] - self._anchor[1]) * height
        if self._button and (self._is_dragging or math.hypot(right, up) > _CLICK_PIXELS):
            self._anchor, self._is_dragging = place, True
            yield Drag(right / height, up / height, pans=shift or self._button != ti.GUI.LMB)


def _handle_waiting_messages(user32: Any) -> None:
    """Taichi handles one of Windows's messages a frame, so a drag would lag ever further behind."""
    message, and_remove = ctypes.byref(ctypes.wintypes.MSG()), 1
    for _ in range(_WINDOWS_MESSAGES):
        if not user32.PeekMessageW(message, None, 0, 0, and_remove):
            return
        user32.TranslateMessage(message)
        user32.DispatchMessageW(message)


def _open(title: str, size: tuple[int, int]) -> Any:
    for name in ("TI_GUI_SHOW", "TI_GUI_FAST", "TI_GUI_FULLSCREEN"):
        os.environ.pop(name, None)  # they would override the arguments
    try:
        with _silence():  # Taichi prints the error that it raises, and a native stack trace
            gui = ti.GUI(title.encode(errors="replace").decode(), size, fast_gui=True)
    except RuntimeError:
        display = os.environ.get("DISPLAY")
        cause = f"the display '{display}' does not answer" if display else "there is no display"
        raise SceneError(
            f"cannot open a window: {cause}; `taichi-render render` needs none"
        ) from None
    gui.fps_limit = None
    return gui


@contextmanager
def _silence() -> Iterator[None]:
    """Discard what native code prints."""
    streams = {stream: os.dup(stream) for stream in (1, 2)}
    try:
        with Path(os.devnull).open("wb") as nowhere:
            for stream in streams:
                os.dup2(nowhere.fileno(), stream)
        yield
    finally:
        for stream, original in streams.items():
            os.dup2(original, stream)
            os.close(original)
