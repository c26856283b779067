"""The time to load one mesh from each format. Each program loads in a process of its own."""

import multiprocessing
import statistics
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import taichi_render as tr
from benchmarks import generated
from benchmarks.common import Options, print_header, print_row, times

COUNTS = (100_000, 1_000_000)

_Writer = Callable[[Path, generated.Surface], Path]
_FORMATS: dict[str, tuple[str, _Writer]] = {
    "GLB": (".glb", generated.write_glb),
    "PLY": (".ply", generated.write_ply),
    "STL": (".stl", generated.write_stl),
    "OBJ": (".obj", generated.write_obj),
    "Mitsuba's serialized": (".xml", generated.write_serialized),
    "pbrt, inline": (".pbrt", generated.write_pbrt),
    "USDA": (".usda", generated.write_usd),
    "USDC": (".usdc", generated.write_usd),
    "3MF": (".3mf", generated.write_3mf),
    "3MF, coloured": (".3mf", partial(generated.write_3mf, is_colored=True)),
}


def _ours(path: Path) -> None:
    tr.load(path)


def _trimesh(path: Path) -> None:
    import trimesh

    trimesh.load(path, process=False)


def _mitsuba(path: Path) -> None:
    """The mesh alone, with no normals and no BVH, as `load` gives it."""
    import mitsuba

    mitsuba.set_variant("scalar_rgb")
    path = path.with_suffix(".serialized") if path.suffix == ".xml" else path
    mitsuba.load_dict({"type": path.suffix[1:], "filename": str(path), "face_normals": True})


_PEERS = {_trimesh: (".glb", ".ply", ".stl", ".obj", ".3mf"), _mitsuba: (".ply", ".obj", ".xml")}


def _measure(load: Callable[[Path], None], tiny: Path, path: Path, runs: int) -> float:
    load(tiny)  # for its imports
    seconds = []
    for _ in range(runs):
        began = time.perf_counter()
        load(path)
        seconds.append(time.perf_counter() - began)
    return statistics.median(seconds)


def _seconds(load: Callable[[Path], None], tiny: Path, path: Path, runs: int) -> float:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
        return process.submit(_measure, load, tiny, path, runs).result()


def run(options: Options) -> None:
    sizes = [f"{count:,} triangles, s" for count in COUNTS]
    print_header("File", *sizes, "Growth", "trimesh's time over ours", "Mitsuba's")
    surfaces = [generated.knot(count) for count in (200, *COUNTS)]
    for name, (suffix, write) in _FORMATS.items():
        tiny, *paths = (
            write(options.scratch / f"knot-{number}{suffix}", surface)
            for number, surface in enumerate(surfaces)
        )
        small, large = (_seconds(_ours, tiny, path, options.runs) for path in paths)
        ratios = []
        for peer, suffixes in _PEERS.items():
            try:
                theirs = suffix in suffixes and _seconds(peer, tiny, paths[-1], options.runs)
            except ImportError:  # trimesh needs lxml and networkx for 3MF
                theirs = False
            ratios.append(times(theirs / large) if theirs else "")
        print_row(name, small, large, times(large / small), *ratios)
