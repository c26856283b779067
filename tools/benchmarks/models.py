"""The default command on glTF models: beside the plain kernel, and beside another checkout."""

import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

from benchmarks.common import Options, chosen, print_header, print_row, times

_MODELS = ("Box", "ToyCar", "GlamVelvetSofa", "TransmissionTest")


class Timing(NamedTuple):
    whole: float
    first_pass: float
    """The whole, less the other passes."""
    paths_per_second: float


def _command(options: Options, model: Path, settings: dict[str, str]) -> Timing:
    stats, picture = options.scratch / "stats.json", options.scratch / "model.png"
    command = [sys.executable, "-P", "-m", "taichi_render", "render", str(model)]
    command += ["-o", str(picture), "--stats", str(stats), "--backend", "cpu"]
    command += ["--threads", str(options.threads)]
    began = time.perf_counter()
    subprocess.run(command, env=os.environ | settings, check=True, capture_output=True)
    whole, found = time.perf_counter() - began, json.loads(stats.read_text())
    seconds, paths = found["seconds"]["render"], found["width"] * found["height"] * found["spp"]
    return Timing(whole, whole - seconds * (1 - 1 / found["spp"]), paths / seconds)


def _cold_and_warm(options: Options, model: Path, **settings: str) -> list[Timing]:
    settings["TAICHI_RENDER_CACHE"] = tempfile.mkdtemp(dir=options.scratch)
    return [_command(options, model, settings) for _ in range(2)]


def _figures(options: Options, model: Path) -> list[float]:
    cold, warm = _cold_and_warm(options, model, TAICHI_RENDER_SIMD="auto")
    plain_cold, plain_warm = _cold_and_warm(options, model, TAICHI_RENDER_SIMD="off")
    speed = (cold.paths_per_second + warm.paths_per_second) / 2
    figures = [cold.first_pass, warm.first_pass, speed / 1e6]
    figures += [cold.first_pass / plain_cold.first_pass]
    figures += [cold.whole / plain_cold.whole, warm.whole / plain_warm.whole]
    if options.checkout:
        other = _command(options, model, {"PYTHONPATH": str(options.checkout.resolve())})
        figures.append(speed / other.paths_per_second)
    return figures


def model_file(options: Options, name: str) -> Path:
    return (
        Path(name)
        if Path(name).suffix
        else min(options.file(f"corpus/gltf/{name}").glob("*/*.gl*"))
    )


def run(options: Options) -> None:
    titles = ["Model", "First pass, cold, s", "Warm, s", "Mpaths/s"]
    titles += ["Cold first pass, of the plain kernel's", "Whole command, cold", "Warm"]
    print_header(*titles, *["Paths a second, beside the checkout"] * bool(options.checkout))
    for name in chosen(options, _MODELS):
        runs = [_figures(options, model_file(options, name)) for _ in range(options.runs)]
        figures = [statistics.median(column) for column in zip(*runs, strict=True)]
        print_row(Path(name).stem, *figures[:3], *map(times, figures[3:]))
