"""Taichi runs on one back end at a time in a process. This module starts it and switches it."""

import atexit
import contextlib
import ctypes
import functools
import os
import re
import shutil
import sys
import tempfile
import time
from collections.abc import Hashable
from pathlib import Path

from taichi_render.errors import DeviceRefusal, SceneError, warn
from taichi_render.kernels.lang import startup
from taichi_render.kernels.lang.arrays import compile_copies
from taichi_render.kernels.lang.kernel import Kernel
from taichi_render.runtime.choices import MOST_THREADS
from taichi_render.runtime.device.backends import Backend, usable_cores
from taichi_render.runtime.device.cuda_alias import alias_cuda_driver

# Taichi holds its lock for moments. An older one is a killed process's, and disables the cache.
_STALE_LOCK_SECONDS = 10
# Read once and removed, as Taichi warns about a variable that its arguments override.
_TAICHI_CACHE = os.environ.pop("TI_OFFLINE_CACHE_FILE_PATH", None)


class Session:
    """One run of Taichi. Its kernels and arrays end with it."""

    def __init__(self, backend: Backend, threads: int) -> None:
        self.backend, self.threads = backend, threads
        self._process = os.getpid()
        self.kernels: dict[Hashable, Kernel] = {}
        os.environ["TI_VISIBLE_DEVICE"] = str(backend.index)
        if not startup.can_start():
            raise DeviceRefusal("Taichi cannot start again in a process whose GPU has been lost")
        if backend.name == "cuda":
            alias_cuda_driver()
        try:
            self._program = startup.start(
                backend.name, threads, usable_cache_folder() or _spare_cache()
            )
            if backend.name != "cpu":
                compile_copies()
        except RuntimeError as error:
            startup.abandon_if_broken()
            cause = cause_of(error)
            raise DeviceRefusal(f"the {backend.name} back end did not start: {cause}") from None

    @property
    def is_inherited(self) -> bool:
        return self._process != os.getpid()

    @property
    def is_current(self) -> bool:
        if self.is_inherited:  # Taichi would wait for ever for threads that a fork does not copy
            raise SceneError(
                "this process was forked from one that has rendered, and Taichi cannot run in it; "
                'start it by spawn instead, as with multiprocessing.get_context("spawn")'
            )
        return startup.is_running(self._program)


def cause_of(error: RuntimeError) -> str:
    """One of Taichi's errors as a short line, without its place in Taichi's source."""
    if re.search(r"(?i)out.of.(\w+.)?memory|allocat", str(error)):
        return "it is out of memory"
    return re.sub(r"^\[.*?\] ", "", str(error).strip().partition("\n")[0])


_current: Session | None = None


def session_on(backend: Backend, threads: int | None = None) -> Session:
    """The running session if it fits, so that its compiled kernels serve again."""
    global _current
    if threads is not None and not 1 <= threads <= MOST_THREADS:
        raise SceneError(f"threads must be from 1 to {MOST_THREADS}, not {threads}")
    threads = threads or usable_cores()
    if not (
        _current
        and _current.is_current
        and (_current.backend, _current.threads) == (backend, threads)
    ):
        _current = Session(backend, threads)
    return _current


@atexit.register
def end_session() -> None:
    """Taichi writes its kernel cache now."""
    if _current and not _current.is_inherited and _current.is_current:
        startup.stop()
        if _spare_cache.cache_info().currsize:
            shutil.rmtree(_spare_cache(), ignore_errors=True)


@functools.cache
def _spare_cache() -> Path:
    """For this process alone. With no cache at all, Taichi crashes as it shuts down."""
    return Path(tempfile.mkdtemp(prefix="taichi-render-"))


def cache_folder() -> Path:
    if chosen := os.environ.get("TAICHI_RENDER_CACHE") or _TAICHI_CACHE:
        return Path(chosen)
    base = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA")
    return (Path(base) if base else Path.home() / ".cache") / "taichi-render"


def _short_name(folder: Path) -> Path:
    """Windows's 8.3 name, where the volume keeps those. Taichi opens files by narrow strings."""
    name = ctypes.create_unicode_buffer(32_768)
    found = vars(ctypes)["windll"].kernel32.GetShortPathNameW(str(folder), name, len(name))
    return Path(name.value) if found else folder


def usable_cache_folder() -> Path | None:
    folder = cache_folder()
    with contextlib.suppress(OSError):
        folder.mkdir(parents=True, exist_ok=True)
        for lock in folder.glob("*.lock"):
            if time.time() - lock.stat().st_mtime > _STALE_LOCK_SECONDS:
                lock.unlink()
    if not str(folder).isascii() and sys.platform == "win32":
        folder = _short_name(folder)
        if not str(folder).isascii():
            warn(f"Taichi cannot open {folder}; set TAICHI_RENDER_CACHE to a path in ASCII")
            return None
    if folder.is_dir() and os.access(folder, os.W_OK):
        return folder
    warn(f"cannot write {folder}, so kernels are compiled on every run; set TAICHI_RENDER_CACHE")
    return None
