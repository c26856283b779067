"""The helper process. It answers requests until its input closes."""

import gc
import os
import pickle
import shutil
import signal
import sys
import traceback
from pathlib import Path

import numpy as np

from taichi_render.errors import SceneError, recorded_warnings
from taichi_render.formats.usd import watchdog
from taichi_render.formats.usd.diagnostics import library_errors
from taichi_render.formats.usd.layers import Layers
from taichi_render.formats.usd.process import Answer, Request
from taichi_render.formats.usd.reader import Reader
from taichi_render.inputs import files_read
from taichi_render.scene import Scene


class _Server:
    """One stage is open at a time, since the library shares layers between stages by their path."""

    def __init__(self, scratch: Path) -> None:
        self._scratch = scratch
        self._layers: Layers | None = None
        self._reader: Reader | None = None
        self.ticket, self._variant = -1, ""

    def close(self) -> None:
        layers, self._layers, self._reader = self._layers, None, None
        if layers is not None:
            gc.collect()
            layers.close()

    def answer(self, request: Request, path: Path) -> Answer:
        os.chdir(request.working_folder)
        wanted = request.ticket, request.options.variant or ""
        is_open = self._reader and self._layers and not self._layers.have_changed()
        if not is_open or wanted != (self.ticket, self._variant):
            self.close()
        self.ticket, self._variant = wanted
        layers = self._layers = self._layers or Layers(path, self._scratch)
        result: Scene | Exception
        with recorded_warnings() as messages, files_read() as files:
            try:
                # Numbers that overflow become infinite, and are then refused by name.
                with np.errstate(all="ignore"), library_errors(str(path)):
                    self._reader = self._reader or Reader(layers, request.options.variant)
                    result = self._reader.scene(request.options)
            except SceneError as error:
                result, self._reader = SceneError(layers.legible(str(error))), None
            except Exception:
                result, self._reader = RuntimeError(traceback.format_exc()), None
        return Answer(result, list(map(layers.legible, messages)), layers.remember(files))


def _serve(scratch: Path) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to handle
    requests, answers = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    nowhere = os.open(os.devnull, os.O_RDWR)
    for stream in range(3):  # the library prints, and a scene may name /dev/stdin
        os.dup2(nowhere, stream)
    server = _Server(scratch)
    gc.freeze()
    while requests.peek(1):
        request: Request = pickle.load(requests)
        if request.path is not None:
            answer = server.answer(request, request.path)
            os.chdir(scratch.anchor)  # on Windows a working folder cannot be removed
            watchdog.rest()
            pickle.dump(answer, answers, pickle.HIGHEST_PROTOCOL)
            answers.flush()
            del answer
        elif request.ticket == server.ticket:
            server.close()
    shutil.rmtree(scratch, ignore_errors=True)  # the parent has died


if __name__ == "__main__":
    _serve(Path(sys.argv[1]))
