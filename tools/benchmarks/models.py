"""The default command on models: beside the plain kernel, and beside another checkout."""

import csv
import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from benchmarks.common import Options, chosen, print_header, print_row, times

_MODELS = ("Box", "ToyCar", "GlamVelvetSofa", "TransmissionTest")
_MODEL_FOLDERS = ("gltf/", "obj/", "ply/", "stl/", "usd/", "3mf/", "points/")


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


def _one_run(options: Options, model: Path) -> list[Timing]:
    timings = _cold_and_warm(options, model, TAICHI_RENDER_SIMD="auto")
    timings += _cold_and_warm(options, model, TAICHI_RENDER_SIMD="off")
    if options.checkout:
        timings.append(_command(options, model, {"PYTHONPATH": str(options.checkout.resolve())}))
    return timings


def _best(runs: Sequence[Timing]) -> Timing:
    """Not the median: a busy host adds seconds to some commands, and takes them from none."""
    wholes, first_passes, speeds = zip(*runs, strict=True)
    return Timing(min(wholes), min(first_passes), max(speeds))


def _figures(runs: Sequence[list[Timing]]) -> list[float]:
    cold, warm, plain_cold, plain_warm, *others = map(_best, zip(*runs, strict=True))
    figures = [cold.first_pass, warm.first_pass, warm.paths_per_second / 1e6]
    figures += [cold.first_pass / plain_cold.first_pass]
    figures += [cold.whole / plain_cold.whole, warm.whole / plain_warm.whole]
    return figures + [warm.paths_per_second / other.paths_per_second for other in others]


def model_file(options: Options, name: str) -> Path:
    return (
        Path(name)
        if Path(name).suffix
        else min(options.file(f"corpus/gltf/{name}").glob("*/*.gl*"))
    )


def _corpus(options: Options) -> Iterator[tuple[str, Path]]:
    for index in ("INDEX.tsv", "MORE.tsv"):
        with options.file(f"corpus/{index}").open(encoding="utf-8") as table:
            for row in csv.DictReader(table, delimiter="\t"):
                if row["folder"].startswith(_MODEL_FOLDERS):
                    yield row["folder"], options.file(f"corpus/{row['folder']}/{row['main_file']}")


def _print_figures(name: str, figures: Sequence[float]) -> None:
    print_row(name, *figures[:3], *map(times, figures[3:]))


def run(options: Options) -> None:
    """`--scene corpus` stands for every public model."""
    if options.scenes == ["corpus"]:
        models = dict(_corpus(options))
    else:
        models = {name: model_file(options, name) for name in chosen(options, _MODELS)}
    titles = ["Model", "First pass, cold, s", "Warm, s", "Mpaths/s"]
    titles += ["Cold first pass, of the plain kernel's", "Whole command, cold", "Warm"]
    print_header(*titles, *["Paths a second, beside the checkout"] * bool(options.checkout))
    # A model's runs lie far apart, so that one busy minute cannot spoil them all.
    rounds = [[_one_run(options, file) for file in models.values()] for _ in range(options.runs)]
    rows = [_figures(runs) for runs in zip(*rounds, strict=True)]
    for name, figures in zip(models, rows, strict=True):
        _print_figures(name, figures)
    _print_figures("Median", [statistics.median(column) for column in zip(*rows, strict=True)])
