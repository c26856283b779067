"""Measures speed beside other renderers, in one run. Keep the machine quiet meanwhile."""

import argparse
import importlib
import os
import tempfile
import warnings
from pathlib import Path

from benchmarks.common import Options
from taichi_render import SceneWarning
from taichi_render.runtime.device.backends import choose_backend, usable_cores

BENCHMARKS = {
    "clean": "time to a clean picture of path and hybrid, beside Mitsuba 3",
    "converge": "the error and the mean of hybrid, at 256 and at 4,096 spp",
    "short": "16 spp, and lone models in the grey studio, beside --checkout",
    "paths": "without guiding, paths per second and time to equal error, beside Mitsuba 3",
    "media": "time to equal error in fog and smoke, beside Mitsuba 3's volpath",
    "threads": "all cores beside one",
    "startup": "time to the first pass, from a cold and a warm kernel cache",
    "models": "the default command on models, beside the plain kernel",
    "scale": "time and memory to load and build a million triangles, and ten million",
    "update": "new views, moved objects and moving points, through Renderer.update",
    "formats": "time to load each file format, beside trimesh and Mitsuba 3",
    "whitted": "mirror and glass spheres beside POV-Ray",
    "adaptive": "time to equal error with --noise, beside even sampling",
    "photon": "error in equal time of photon mapping beside path tracing",
    "kernels": "a GPU's wavefront beside its single kernel",
    "host": "paths per second that the host can feed a GPU",
}


def main() -> None:
    listing = "\n".join(f"  {name:<10}{what}" for name, what in BENCHMARKS.items())
    parser = argparse.ArgumentParser(
        prog="tools/bench",
        description=__doc__,
        epilog=f"benchmarks:\n{listing}",
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument(
        "names", nargs="*", metavar="BENCHMARK", help="by default paths, and on a GPU kernels"
    )
    parser.add_argument("--all", action="store_true", help="run every benchmark")
    parser.add_argument("--scene", action="append", default=[], help="a name, or a Mitsuba file")
    parser.add_argument("--backend", default="cpu", choices=["cpu", "cuda", "vulkan", "metal"])
    parser.add_argument("--threads", type=int, default=usable_cores())
    parser.add_argument("--spp", type=int, default=64, help="a power of 4, for Mitsuba's samplers")
    parser.add_argument("--runs", type=int, default=5, help="most figures are their median")
    parser.add_argument("--reference-spp", type=int, default=4096, help="for clean and converge")
    parser.add_argument(
        "--cycles", type=Path, metavar="PYTHON", help="one that has bpy, for Cycles"
    )
    parser.add_argument(
        "--checkout",
        type=Path,
        metavar="FOLDER",
        help="another version, for models, short and update",
    )
    given = parser.parse_args()
    if unknown := set(given.names) - BENCHMARKS.keys():
        parser.error(f"unknown benchmark {', '.join(unknown)}")
    if given.runs < 2:
        parser.error("--runs must be at least 2, as noise is measured between runs")

    warnings.simplefilter("ignore", SceneWarning)
    data = Path(os.environ.get("TAICHI_RENDER_TEST_DATA", Path(__file__).parents[3] / "shared"))
    print(f"{choose_backend(given.backend).device}, {given.threads} threads")
    with tempfile.TemporaryDirectory() as scratch:
        options = Options(
            data.resolve(),
            Path(scratch),
            given.scene,
            given.backend,
            given.threads,
            given.spp,
            given.runs,
            given.reference_spp,
            given.cycles,
            given.checkout,
        )
        default = ["kernels"] * (given.backend != "cpu") + ["paths"]
        for name in BENCHMARKS if given.all else given.names or default:
            print(f"\n## {BENCHMARKS[name]}\n", flush=True)
            importlib.import_module(f"benchmarks.{name}").run(options)


if __name__ == "__main__":
    main()
