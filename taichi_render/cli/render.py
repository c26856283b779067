"""The `render` command."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Exit, Option

from taichi_render.cli import options
from taichi_render.cli.messages import say
from taichi_render.cli.pictures import BitDepth
from taichi_render.cli.signals import INTERRUPTED, stop_requests, terminate_as_interrupt

if TYPE_CHECKING:
    from taichi_render.runtime.result import Result


def render(
    scene: options.SceneName,
    output: options.Outputs = None,
    size: options.Size = None,
    spp: options.Spp = None,
    bounces: options.Bounces = None,
    integrator: options.IntegratorName = None,
    seed: options.Seed = None,
    assignments: options.Assignments = None,
    env: options.EnvironmentFile = None,
    defines: options.Defines = None,
    time: Annotated[
        float | None, Option(metavar="SECONDS", help="Stop after this much rendering.")
    ] = None,
    bit_depth: BitDepth = 8,
    stats: Annotated[
        Path | None, Option(metavar="FILE.json", help="Write counts and times there.")
    ] = None,
    backend: options.Backend = "auto",
    threads: options.Threads = None,
) -> None:
    """Render a scene or a model to a picture. Ctrl-C saves the picture so far."""
    from taichi_render.cli.progress import ProgressDisplay
    from taichi_render.formats.loading import locate
    from taichi_render.imaging.atomic import check_writable
    from taichi_render.imaging.writing import check_output
    from taichi_render.runtime.backends import choose_backend
    from taichi_render.runtime.renderer import plan
    from taichi_render.runtime.stopwatch import Stopwatch

    overrides = options.overrides_from(
        assignments, size, env, spp=spp, bounces=bounces, integrator=integrator, seed=seed
    )
    outputs = output or [Path(f"{locate(scene).stem}.png")]
    for path in outputs:
        check_output(path, bit_depth)
    if stats is not None:
        check_writable(stats)
    device = choose_backend(backend)

    with terminate_as_interrupt(), ProgressDisplay() as display:
        watch = Stopwatch(display.show_stage)
        with watch.stage("load"):
            prepared = options.open_scene(scene, overrides, defines)
        most_spp, most_seconds = plan(prepared, overrides.get("render.spp"), time)
        with watch.stage("compile"):
            from taichi_render.runtime.progressive import ProgressiveRender
        work = ProgressiveRender(prepared, device, threads, watch)
        with stop_requests() as stop:
            for pass_ended in work.launches(most_spp, most_seconds):
                if stop.is_set():
                    break
                if pass_ended:
                    spent = watch.seconds["render"]
                    done = min(max(work.spp / most_spp, spent / most_seconds), 1)
                    display.show_progress(work.spp, done, spent)
            work.warn_of_discarded_samples()
            _save(work.result(), outputs, bit_depth, stats)
    if stop.is_set():
        raise Exit(INTERRUPTED)


def _save(result: "Result", outputs: list[Path], bit_depth: int, stats: Path | None) -> None:
    from taichi_render.cli.progress import format_seconds
    from taichi_render.imaging.atomic import atomic_write

    written = [file for path in outputs for file in result.save(path, bit_depth=bit_depth)]
    if stats is not None:
        with atomic_write(stats) as temporary:
            temporary.write_text(json.dumps(result.stats, indent=2) + "\n", encoding="utf-8")
    report = result.stats
    say(
        f"saved {', '.join(map(str, written))}: {report['width']}x{report['height']}, "
        f"{result.spp} spp in {format_seconds(report['seconds']['render'])} on {report['backend']}"
    )
