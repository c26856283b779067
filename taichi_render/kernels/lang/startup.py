"""Starting and stopping Taichi, with the compile options that our kernels need."""

import contextlib
import ctypes
import io
import os
import warnings
import weakref
from pathlib import Path
from typing import Any

import taichi as ti
from taichi.lang import impl


def start(arch: str, threads: int, cache: Path | None) -> object:
    """Start Taichi on a back end, or raise `RuntimeError`. Earlier kernels and arrays are lost.

    Returns a token for `is_running`.
    """
    os.environ.pop("TI_ARCH", None)  # it would override the argument
    with contextlib.redirect_stdout(io.StringIO()), warnings.catch_warnings():  # the banner
        warnings.simplefilter("ignore", DeprecationWarning)
        ti.init(
            arch=getattr(ti, arch),
            enable_fallback=False,
            log_level=ti.CRITICAL,
            unrolling_limit=0,
            cpu_max_num_threads=threads,
            offline_cache=cache is not None,
            offline_cache_file_path=str(cache or ""),
            offline_cache_max_size_of_files=1 << 30,
            # Taichi's own optimiser is quadratic in a kernel's size and miscompiles some loops.
            advanced_optimization=False,
            cfg_optimization=False,
            opt_level=0,
            make_thread_local=False,
            make_block_local=False,
            detect_read_only=False,
            cache_loop_invariant_global_vars=False,
            simplify_before_lower_access=False,
            simplify_after_lower_access=False,
            # Keeping vectors whole gives SIMD code on any CPU. LLVM's vectoriser would have to
            # find it again, and does not on processors newer than itself.
            real_matrix_scalarize=arch != "cpu",
            # Deal out small blocks, as some pixels cost more than others.
            make_cpu_multithreading_loop=False,
            cpu_block_dim_adaptive=False,
            # Only the CPU and Vulkan heed this: CUDA and Metal always use fast maths.
            fast_math=False,
        )
    return weakref.ref(impl.get_runtime())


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
