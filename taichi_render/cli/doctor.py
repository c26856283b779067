"""The `doctor` command."""

import os
import platform
from typing import Annotated, Any

from typer import Exit, Option

from taichi_render import __version__
from taichi_render.runtime.choices import BackendName


def doctor(
    backend: Annotated[
        BackendName | None, Option(help="Only this one, beside the CPU.", show_default="all")
    ] = None,
) -> None:
    """Prove each device on small scenes with known answers, and print a report."""
    from importlib.metadata import version

    from taichi_render.runtime.device.backends import (
        available_backends,
        choose_backend,
        usable_cores,
    )
    from taichi_render.runtime.doctor.examining import examine

    cpu = choose_backend("cpu")
    name = backend and choose_backend(backend).name
    gpus = [each for each in available_backends() if each != cpu and name in (None, each.name)]
    print(f"taichi-render {__version__}, Taichi {version('taichi')}, NumPy {version('numpy')}")
    print(f"Python {platform.python_version()} on {platform.platform()}, {usable_cores()} cores")
    for key in sorted(key for key in os.environ if key.startswith(("TAICHI_RENDER_", "TI_"))):
        if key not in ("TAICHI_RENDER_CACHE", "TI_SKIP_VERSION_CHECK"):
            print(f"{key}={os.environ[key]}")
    cpu_pictures, wrong = dict[str, Any](), []
    for device in (cpu, *gpus):
        print(f"\n{device.name}: {device.device}" + " (software)" * device.software)
        print(_row("scene", "result", "off truth", "off CPU", "compile", "M paths/s"), flush=True)
        for finding in examine(device, cpu_pictures):
            if finding.failure:
                print(f"  {finding.scene:<11}FAILED  {finding.failure}", flush=True)
            else:
                numbers = f"{finding.off_truth:.2%}", f"{finding.off_cpu:.2%}"
                times = f"{finding.compile_seconds:.1f} s", f"{finding.paths_per_second / 1e6:.3g}"
                verdict = "ok" if finding.is_right else "WRONG"
                print(_row(finding.scene, verdict, *numbers, *times), flush=True)
            wrong += [device.name] * (not finding.is_right)
    print(
        f"\nDo not use: {', '.join(dict.fromkeys(wrong))}." if wrong else "\nEvery device is right."
    )
    raise Exit(bool(wrong))


def _row(scene: str, result: str, *figures: str) -> str:
    return f"  {scene:<11}{result:<6}" + "".join(f"{figure:>11}" for figure in figures)
