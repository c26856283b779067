"""The window's contents: the latest picture and its captions, drawn again only when they change."""

import time
from dataclasses import replace

from PIL import Image

from taichi_render.preview.drawing import Captions, captioned, displayed, window_size
from taichi_render.preview.window import Window
from taichi_render.runtime.result import Result
from taichi_render.scene import Film

_NOTICE_SECONDS = 4.0


class Screen:
    def __init__(self, title: str, film: Film) -> None:
        self._title, self._film = title, film
        self.window = Window(title, window_size(film))
        self.captions = Captions()
        self._notice_ends = 0.0
        self._result: Result | None = None
        self._picture = Image.new("RGB", self.window.size)
        self._painted: Captions | None = None

    def use_film(self, film: Film) -> None:
        """Its size, tone map and exposure."""
        self._film = film
        if window_size(film) != self.window.size:  # a ti.GUI cannot change its size
            self.window.close()
            self.window = Window(self._title, window_size(film))
        self.show(self._result)

    def show(self, result: Result | None) -> None:
        film, size = self._film, self.window.size
        self._result, self._painted = result, None
        if result is None:
            self._picture = Image.new("RGB", size)
        else:
            self._picture = displayed(result, film.tonemap, film.exposure, size)

    def notify(self, notice: str) -> None:
        """For a few seconds."""
        self.captions = replace(self.captions, notice=notice)
        self._notice_ends = time.monotonic() + _NOTICE_SECONDS

    def refresh(self, status: str) -> None:
        notice = self.captions.notice if time.monotonic() < self._notice_ends else ""
        self.captions = replace(self.captions, status=status, notice=notice)
        if self.captions != self._painted:
            self._painted = self.captions
            self.window.paint(captioned(self._picture, self.captions))
        self.window.refresh()
