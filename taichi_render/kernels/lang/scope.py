"""Using Taichi beside a program that uses it too: one thread at a time, and leaving no trace."""

import functools
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import taichi as ti
from taichi._lib import core
from taichi.lang import impl

from taichi_render.kernels.lang.patches import CHANGES, Changes

LOCK = threading.RLock()
"""Taichi keeps the kernel that it is compiling in global variables."""

_OPTIONS: dict[str, Any] = {
    # Taichi's own optimiser is quadratic in a kernel's size and miscompiles some loops.
    "advanced_optimization": False,
    "cfg_optimization": False,
    "opt_level": 0,
    "make_thread_local": False,
    "make_block_local": False,
    "detect_read_only": False,
    "cache_loop_invariant_global_vars": False,
    "simplify_before_lower_access": False,
    "simplify_after_lower_access": False,
    # Deal out small blocks, as some pixels cost more than others.
    "make_cpu_multithreading_loop": False,
    "cpu_block_dim_adaptive": False,
    # Only the CPU and Vulkan heed this: CUDA and Metal always use fast maths.
    "fast_math": False,
}
_LOG_LEVELS = (ti.TRACE, ti.DEBUG, ti.INFO, ti.WARN, ti.ERROR)
_TYPES = {"default_fp": ti.f32, "default_ip": ti.i32, "default_up": ti.u32}
_AT_THEIR_DEFAULTS = (
    "debug", "check_out_of_bound", "kernel_profiler", "print_ir", "print_preprocessed_ir",
    "flatten_if", "force_scalarize_matrix", "lower_access", "move_loop_invariant_outside_if",
    "default_cpu_block_dim", "default_gpu_block_dim", "gpu_max_reg", "half2_vectorization",
)  # fmt: skip
_OPTIONS |= _TYPES | {name: getattr(core.CompileConfig(), name) for name in _AT_THEIR_DEFAULTS}
_FRONT_END: dict[str, Any] = _TYPES | {
    "short_circuit_operators": True,
    "unrolling_limit": 0,
    "target_tape": None,
    "fwd_mode_manager": None,
}


def _held(owner: Any, name: str) -> Any:
    """A static method stays one, and a type is copied, as Taichi hands it out by reference."""
    value = vars(owner).get(name) if isinstance(owner, type) else None
    value = getattr(owner, name) if value is None else value
    return core.DataType(value.get_ptr()) if isinstance(value, core.DataType) else value


@contextmanager
def changed(changes: Changes) -> Iterator[None]:
    before = {(owner, name): _held(owner, name) for owner, name in changes}
    try:
        for (owner, name), value in changes.items():
            setattr(owner, name, value)
        yield
    finally:
        for (owner, name), value in before.items():
            setattr(owner, name, value)


@contextmanager
def _silence() -> Iterator[None]:
    """Taichi would warn of each of our implicit conversions."""
    level = next(filter(core.logging_effective, _LOG_LEVELS), ti.CRITICAL)
    core.set_logging_level(ti.CRITICAL)
    try:
        yield
    finally:
        core.set_logging_level(level)


@contextmanager
def compiling(threads: int | None = None) -> Iterator[None]:
    """With our options and patches. What is compiled for the CPU will run on so many threads."""
    with LOCK, _silence():
        runtime, config = impl.get_runtime(), impl.current_cfg()
        runtime.materialize()  # the program's own fields, under its own options
        # Keeping vectors whole gives SIMD code on any CPU. LLVM's vectoriser would have to find it
        # again, and does not on processors newer than itself.
        options = _OPTIONS | {"real_matrix_scalarize": config.arch != ti.cpu}
        options |= {"cpu_max_num_threads": threads} if threads else {}
        changes = CHANGES | {(runtime, name): value for name, value in _FRONT_END.items()}
        with changed(changes | {(config, name): value for name, value in options.items()}):
            yield


def own_kernel(function: Callable[..., None]) -> Callable[..., None]:
    """In the place of `ti.kernel`, which compiles at a call."""
    kernel = ti.kernel(function)

    @functools.wraps(function)
    def call(*arguments: Any) -> None:
        with compiling():
            kernel(*arguments)

    return call
