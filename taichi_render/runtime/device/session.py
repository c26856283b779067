"""Taichi runs on one back end at a time in a process. Here it is started, shared and switched."""

import atexit
import contextlib
import ctypes
import functools
import os
import re
import shutil
import sys
import tempfile
import threading
import time
from collections.abc import Hashable
from pathlib import Path
from weakref import WeakSet

from taichi_render.errors import DeviceRefusal, SceneError, warn
from taichi_render.kernels.lang import startup
from taichi_render.kernels.lang.arrays import compile_copies
from taichi_render.kernels.lang.kernel import Kernel
from taichi_render.kernels.lang.scope import LOCK
from taichi_render.runtime.choices import MOST_THREADS
from taichi_render.runtime.device.backends import Backend, usable_cores
from taichi_render.runtime.device.cuda_alias import alias_cuda_driver

# Taichi holds its lock for moments. An older one is a killed process's, and disables the cache.
_STALE_LOCK_SECONDS = 10


class TaichiInUse(DeviceRefusal):
    """It would have to be restarted, and may not be. Another process could do the work."""


class Session:
    """Our kernels in one run of Taichi, for one number of threads. They end with that run."""

    def __init__(self, backend: Backend, threads: int) -> None:
        self.backend, self.threads = backend, threads
        self._process, self._run = os.getpid(), startup.present_run()
        self.kernels: dict[Hashable, Kernel] = {}
        self.users: WeakSet[threading.Thread] = WeakSet()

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
        return startup.is_running(self._run)


def cause_of(error: RuntimeError) -> str:
    """One of Taichi's errors as a short line, without its place in Taichi's source."""
    if re.search(r"(?i)out.of.(\w+.)?memory|allocat", str(error)):
        return "it is out of memory"
    return re.sub(r"^\[.*?\] ", "", str(error).strip().partition("\n")[0])


_sessions: list[Session] = []


def session_on(backend: Backend, threads: int | None = None) -> Session:
    """In the running Taichi if that fits, so that compiled kernels serve again."""
    if threads is not None and not 1 <= threads <= MOST_THREADS:
        raise SceneError(f"threads must be from 1 to {MOST_THREADS}, not {threads}")
    # Before the lock, which a forked process may have inherited in the hands of a lost thread.
    any(session.is_current for session in list(_sessions))
    with LOCK:
        _sessions[:] = [session for session in _sessions if session.is_current]
        if not _is_running_on(backend, threads):
            _restart(backend, max(threads or 0, usable_cores()))
        _, pool = startup.running_on() or ("", 0)
        threads = threads or min(usable_cores(), pool)
        if not (fitting := [session for session in _sessions if session.threads == threads]):
            fitting = [Session(backend, threads)]
            _sessions.extend(fitting)
        fitting[0].users.add(threading.current_thread())
        return fitting[0]


def _is_running_on(backend: Backend, threads: int | None) -> bool:
    name, pool = startup.running_on() or ("", 0)
    is_its_device = _sessions[0].backend == backend if _sessions else startup.was_started_by_user()
    return name == backend.name and is_its_device and (threads or 0) <= pool


def _restart(backend: Backend, threads: int) -> None:
    if not startup.can_start():
        raise TaichiInUse("Taichi cannot start again in a process whose GPU has been lost")
    others = {user for each in _sessions for user in each.users} - {threading.current_thread()}
    if any(user.is_alive() for user in others) or startup.holds_users_data():
        name, pool = startup.running_on() or ("", 0)
        raise TaichiInUse(
            f"this program runs Taichi on {name} with {pool} threads, and starting it anew for "
            f"{backend.name} would destroy its data; leave out 'backend' and 'threads'"
        )
    _sessions.clear()
    if backend.name == "cuda":
        alias_cuda_driver()
    try:
        startup.start(backend.name, backend.index, threads, usable_cache_folder() or _spare_cache())
        if backend.name != "cpu":
            compile_copies()
    except RuntimeError as error:
        startup.abandon_if_broken()
        raise DeviceRefusal(
            f"the {backend.name} back end did not start: {cause_of(error)}"
        ) from None


def users_backend() -> str | None:
    """The name of the one on which the user's program has started Taichi."""
    running = startup.running_on()
    return running[0] if running and startup.was_started_by_user() else None


@atexit.register
def end_session() -> None:
    """Taichi writes its kernel cache now; or later, if the user's exit handlers may need it."""
    is_ours = any(not each.is_inherited and each.is_current for each in _sessions)
    if is_ours and not startup.holds_users_data():
        startup.stop()
        if _spare_cache.cache_info().currsize:
            shutil.rmtree(_spare_cache(), ignore_errors=True)


@functools.cache
def _spare_cache() -> Path:
    """For this process alone. With no cache at all, Taichi crashes as it shuts down."""
    return Path(tempfile.mkdtemp(prefix="taichi-render-"))


def cache_folder() -> Path:
    if chosen := os.environ.get("TAICHI_RENDER_CACHE") or os.environ.get(
        "TI_OFFLINE_CACHE_FILE_PATH"
    ):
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
