"""Starting and stopping Taichi, and finding whether the user's program has a stake in it."""

import contextlib
import ctypes
import gc
import io
import os
import warnings
import weakref
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import taichi as ti
from taichi._lib import core
from taichi.lang import impl

_OVERRIDING = ("TI_ARCH", "TI_OFFLINE_CACHE_FILE_PATH", "TI_VISIBLE_DEVICE")
_started: list[object] = []


@contextlib.contextmanager
def _environment_for(device: int) -> Iterator[None]:
    before = {name: os.environ.pop(name) for name in _OVERRIDING if name in os.environ}
    os.environ["TI_VISIBLE_DEVICE"] = str(device)
    try:
        yield
    finally:
        del os.environ["TI_VISIBLE_DEVICE"]
        os.environ.update(before)


def start(arch: str, device: int, threads: int, cache: Path) -> None:
    """Start Taichi on a back end, or raise `RuntimeError`. Earlier kernels and arrays are lost.

    Its compile options stay Taichi's own, for the user's kernels.
    """
    # Taichi prints a banner.
    with (
        contextlib.redirect_stdout(io.StringIO()),
        warnings.catch_warnings(),
        _environment_for(device),
    ):
        warnings.simplefilter("ignore", DeprecationWarning)
        try:
            ti.init(
                arch=getattr(ti, arch),
                enable_fallback=False,
                log_level=ti.CRITICAL,
                cpu_max_num_threads=threads,
                offline_cache=True,
                offline_cache_file_path=str(cache),
                offline_cache_max_size_of_files=1 << 30,
            )
        finally:
            _started[:] = [present_run()]
    impl.get_runtime().materialize()


def present_run() -> object:
    """A token for `is_running`."""
    return weakref.ref(impl.get_runtime())


def running_on() -> tuple[str, int] | None:
    """The name of the back end, and the size of the pool of threads."""
    if impl.get_runtime().prog is None:
        return None
    config = impl.current_cfg()
    return "cpu" if config.arch == ti.cpu else core.arch_name(
        config.arch
    ), config.cpu_max_num_threads


def was_started_by_user() -> bool:
    return impl.get_runtime().prog is not None and not any(map(is_running, _started))


def holds_users_data() -> bool:
    """Whether a restart would lose any of their fields, arrays or options."""
    runtime = impl.get_runtime()
    if runtime.prog is None or was_started_by_user():
        return runtime.prog is not None
    # The first tree of fields is empty, and ours.
    if runtime.global_vars or runtime.prog.get_snode_tree_size() > 1:
        return True
    kinds = ti.ScalarNdarray, ti.VectorNdarray, ti.MatrixNdarray, ti.Texture
    return any(type(each) in kinds for each in gc.get_referrers(*kinds))


def stop() -> None:
    """Shut Taichi down, which is when it writes its kernel cache."""
    ti.reset()


_abandoned: list[object] = []


def abandon_if_broken() -> None:
    """After some errors CUDA fails every call, and Taichi can neither stop nor start again.

    Its program is then never freed, since that would abort the process.
    """
    runtime = impl.get_runtime()
    try:
        if runtime.prog is not None:
            runtime.prog.synchronize()
    except RuntimeError:
        ctypes.pythonapi.Py_IncRef(ctypes.py_object(runtime.prog))
        _abandoned.append(runtime.prog)
        runtime.prog = None


def can_start() -> bool:
    return not _abandoned


def is_running(token: Any) -> bool:
    """Whether Taichi is still as `start` left it. The user's program may have restarted it."""
    return can_start() and token() is impl.get_runtime()
