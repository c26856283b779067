"""How loading and building grow with a model. Each figure comes from a fresh process."""

import multiprocessing
import statistics
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

import taichi_render as tr
from benchmarks import generated
from benchmarks.common import Options, print_header, print_row

_WRITERS = {"glb": generated.write_glb, "ply": generated.write_ply, "obj": generated.write_obj}
_INSTANCES = 10_000


def memory_bytes(kind: str = "VmHWM") -> int:
    """By default the peak. Not `ru_maxrss`, which a process inherits from its parent."""
    status = Path("/proc/self/status").read_text()
    return 1024 * int(status.partition(f"{kind}:")[2].split()[0])


def _measure(options: Options, path: Path, copies: int) -> tuple[float, float, float]:
    """Seconds to load and to build, and the peak memory above that of rendering a tiny model."""
    small = {"film.width": 64, "film.height": 64}
    options.render(
        tr.load(_WRITERS[path.suffix[1:]](path.with_stem("tiny"), generated.knot(2000)), small),
        spp=1,
    )
    empty, began = memory_bytes(), time.perf_counter()
    scene = tr.load(path, small)
    loading = time.perf_counter() - began
    if copies > 1:
        matrices = np.tile(np.eye(4), (copies, 1, 1))
        matrices[:, :3, 3] = np.random.default_rng(0).uniform(-40, 40, (copies, 3))
        scene.objects[0].instances = matrices
    seconds = options.render(scene, spp=1).stats["seconds"]
    return loading, seconds["build"], memory_bytes() - empty


def _in_new_process(options: Options, path: Path, copies: int) -> tuple[float, float, float]:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
        return process.submit(_measure, options, path, copies).result()


def run(options: Options) -> None:
    print_header("File", "Triangles", "Load, s", "Normals and tree, s", "Peak bytes a triangle")
    for count in (1_000_000, 10_000_000):
        surface = generated.knot(count)
        for kind, write in _WRITERS.items():
            path = write(options.scratch / f"knot.{kind}", surface)
            for copies in (1, _INSTANCES) if kind == "ply" and count == 1_000_000 else (1,):
                repeats = options.runs if count == 1_000_000 else 1
                figures = [_in_new_process(options, path, copies) for _ in range(repeats)]
                load, build, memory = map(statistics.median, zip(*figures, strict=True))
                name = kind.upper() + (f", {copies:,} instances" if copies > 1 else "")
                print_row(name, f"{count:,}", load, build, round(memory / count))
            path.unlink()
