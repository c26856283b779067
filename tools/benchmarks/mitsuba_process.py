"""Mitsuba 3 in a process of its own: its LLVM and Taichi's cannot share one."""

import multiprocessing
import os
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

VARIANTS = {"cpu": ("llvm_ad_rgb", "scalar_rgb"), "cuda": ("cuda_ad_rgb",)}
SAMPLERS = ("independent", "stratified", "multijitter", "ldsampler", "orthogonal")

_loaded: dict[tuple[Path, str], Any] = {}


def _render(
    path: Path, variant: str, sampler: str, spp: int, seed: int, threads: int
) -> tuple[NDArray[np.float32], float, int]:
    import drjit
    import mitsuba

    mitsuba.set_variant(variant)
    mitsuba.set_log_level(mitsuba.LogLevel.Error)
    drjit.set_thread_count(threads)
    if (path, variant) not in _loaded:
        _loaded.clear()
        _loaded[path, variant] = mitsuba.load_file(str(path))
    scene = _loaded[path, variant]
    own = scene.sensors()[0]
    pattern = mitsuba.load_dict({"type": sampler, "sample_count": spp})
    lens = mitsuba.traverse(own)
    keys = {
        "fov": float(np.ravel(lens["x_fov"])[0]),
        "near_clip": lens["near_clip"],
        "far_clip": lens["far_clip"],
    }
    to_world = mitsuba.ScalarTransform4f(np.array(lens["to_world"].matrix).reshape(4, 4))
    sensor = mitsuba.load_dict(
        {
            "type": "perspective",
            "to_world": to_world,
            "film": own.film(),
            "sampler": pattern,
            **keys,
        }
        | ({"medium": own.get_medium()} if own.get_medium() else {})
    )
    began = time.perf_counter()
    image = np.array(mitsuba.render(scene, sensor=sensor, seed=seed))[..., :3]
    # Some samplers round the count up.
    return image, time.perf_counter() - began, pattern.sample_count()


class Mitsuba:
    def __init__(self, threads: int) -> None:
        # The newest: Mitsuba crashes with an LLVM that is older than the processor.
        if libraries := sorted(Path("/usr/lib").glob("*/libLLVM-[0-9][0-9].so*")):
            os.environ.setdefault("DRJIT_LIBLLVM_PATH", str(libraries[-1]))
        self._threads = threads
        self._process = ProcessPoolExecutor(1, multiprocessing.get_context("spawn"))

    def render(
        self, path: Path, variant: str, sampler: str, spp: int, seed: int
    ) -> tuple[NDArray[np.float32], float, int]:
        """The picture, the seconds that it took without loading, and its samples per pixel."""
        return self.call(_render, path, variant, sampler, spp, seed, self._threads)

    def call(self, function: Callable[..., Any], *arguments: Any) -> Any:
        return self._process.submit(function, *arguments).result()

    def close(self) -> None:
        self._process.shutdown()
