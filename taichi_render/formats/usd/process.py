"""Asking the helper process for a scene. It starts when first needed, and serves until we end."""

import importlib.util
import itertools
import os
import pickle
import shutil
import subprocess
import sys
import tempfile
import threading
import weakref
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from taichi_render.errors import SceneError, warn
from taichi_render.formats.options import ReadOptions
from taichi_render.inputs import note_input, read_once
from taichi_render.scene import Scene

_SETTINGS = {
    # No plug-in may fetch a URL or run code on a scene's behalf.
    "PXR_PLUGINPATH_NAME": "",
    "PXR_AR_DISABLE_PLUGIN_RESOLVER": "1",
    "PXR_AR_DISABLE_PLUGIN_URI_RESOLVERS": "1",
    "TF_ENV_SETTING_ALERTS_ENABLED": "0",
    "PXR_WORK_THREAD_LIMIT": "1",
    "OPENBLAS_NUM_THREADS": "1",
    "PXR_USDC_EMIT_DEPRECATION_WARNINGS": "0",
    "USD_SHADE_WARN_ON_MISSING_MATERIAL_BINDING_API": "0",
    "USD_ASSIGN_PROTOTYPES_DETERMINISTICALLY": "1",
}


class Request(NamedTuple):
    ticket: int
    """The helper keeps the stage of the latest open, for the next moment of an animation."""
    path: Path | None = None
    """None closes that stage."""
    options: ReadOptions = ReadOptions()
    working_folder: Path = Path()


class Answer(NamedTuple):
    result: Scene | Exception
    warnings: list[str]
    files: set[Path]


class _Helper:
    def __init__(self) -> None:
        # The folder is ours, so that it is removed even if the helper dies.
        scratch = tempfile.mkdtemp(prefix="taichi-render-")
        # Not multiprocessing, which would import the user's script again.
        command = [sys.executable, "-P", "-m", "taichi_render.formats.usd.serving", scratch]
        paths = {"PYTHONPATH": os.pathsep.join(str(Path(p).absolute()) for p in sys.path if p)}
        self.process = subprocess.Popen(
            command,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | _SETTINGS | paths,
        )
        self.owner = os.getpid()
        self.end = weakref.finalize(self, _end, self.process, scratch, self.owner)

    def is_ready(self) -> bool:
        return self.owner == os.getpid() and self.process.poll() is None

    def send(self, request: Request) -> None:
        assert self.process.stdin is not None
        pickle.dump(request, self.process.stdin)
        self.process.stdin.flush()

    def ask(self, request: Request) -> Answer:
        assert self.process.stdout is not None
        try:
            self.send(request)
            answer: Answer = pickle.load(self.process.stdout)
        except BaseException as error:
            self.end()  # or its answer would go to the next question
            if not isinstance(error, EOFError | OSError | pickle.UnpicklingError):
                raise
            raise SceneError(
                f"{request.path}: the USD library crashed, stalled or ran out of memory on it; "
                "this file or one that it refers to is probably damaged"
            ) from None
        return answer


def _end(process: "subprocess.Popen[bytes]", scratch: str, owner: int) -> None:
    if owner == os.getpid():
        with suppress(OSError), process:
            process.kill()
        shutil.rmtree(scratch, ignore_errors=True)


_helper: _Helper | None = None
_lock = threading.Lock()
_numbers = itertools.count()


class _Ticket:
    """While a cache holds it, the helper keeps the stage open."""

    def __init__(self, path: Path) -> None:
        note_input(path)
        self.number = next(_numbers)
        weakref.finalize(self, _close_stage, self.number)


def _close_stage(ticket: int) -> None:
    if _lock.acquire(blocking=False):  # otherwise another stage is taking its place
        with suppress(OSError):
            if _helper is not None and _helper.is_ready():
                _helper.send(Request(ticket))
        _lock.release()


def read_usd(path: Path, options: ReadOptions) -> Scene:
    global _helper
    if importlib.util.find_spec("pxr") is None:
        raise SceneError(f"{path}: to open USD files, run: pip install 'taichi-render[usd]'")
    ticket = read_once((path, "usd"), lambda: _Ticket(path))
    with _lock:
        if _helper is None or not _helper.is_ready():
            _helper = _Helper()
        answer = _helper.ask(Request(ticket.number, path, options, Path.cwd()))
    for file in answer.files:
        note_input(file)
    for message in answer.warnings:
        warn(message)
    if isinstance(answer.result, Exception):
        raise answer.result
    return answer.result
