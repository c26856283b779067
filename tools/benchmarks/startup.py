"""The wall-clock time of a whole command that renders one pass."""

import json
import os
import statistics
import subprocess
import sys
import tempfile
import time

from benchmarks.common import Options, chosen, print_header, print_row

_RICHEST_MODELS = ("ToyCar/glTF/ToyCar.gltf", "TransmissionTest/glTF-Binary/TransmissionTest.glb")


def _seconds(arguments: list[str], cache: str) -> float:
    environment = os.environ | {"TAICHI_RENDER_CACHE": cache}
    began = time.perf_counter()
    command = [sys.executable, "-m", "taichi_render", *arguments]
    subprocess.run(command, env=environment, check=True, capture_output=True)
    return time.perf_counter() - began


def run(options: Options) -> None:
    print_header("Command", "Cold cache, s", "Warm cache, s", "Of which loading, s")
    models = (
        [] if options.scenes else [str(options.file(f"corpus/gltf/{m}")) for m in _RICHEST_MODELS]
    )
    stats = options.scratch / "stats.json"
    for scene in chosen(options, ["cornell-box", *models]):
        arguments = [
            "render",
            scene,
            "--spp",
            "1",
            "--stats",
            str(stats),
            "--backend",
            options.backend,
        ]
        arguments += ["--threads", str(options.threads), "-o", str(options.scratch / "first.png")]
        cold, warm = [], []
        for _ in range(options.runs):
            cache = tempfile.mkdtemp(dir=options.scratch)
            cold.append(_seconds(arguments, cache))
            warm.append(_seconds(arguments, cache))
        loading = json.loads(stats.read_text())["seconds"]["load"]
        name = scene.rpartition(os.sep)[2]
        print_row(f"render {name}", statistics.median(cold), statistics.median(warm), loading)
    helps = [_seconds(["--help"], str(options.scratch)) for _ in range(options.runs)]
    print_row("--help", "", statistics.median(helps), "")
