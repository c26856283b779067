"""The `preview` command."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Exit, Option

from taichi_render.cli import files, options
from taichi_render.cli.messages import say
from taichi_render.cli.pictures import BitDepth
from taichi_render.cli.signals import INTERRUPTED, stop_requests, terminate_as_interrupt

if TYPE_CHECKING:
    from taichi_render.runtime.result import Result

Outputs = Annotated[
    list[Path] | None,
    Option(
        "--output",
        "-o",
        metavar="FILE",
        help="Where closing the window, and the key S, save the picture; may be repeated.",
        show_default="only S saves, to the scene's name with .png",
    ),
]


def preview(
    scene: options.SceneName,
    output: Outputs = None,
    size: options.Size = None,
    spp: options.Spp = None,
    bounces: options.Bounces = None,
    integrator: options.IntegratorName = None,
    seed: options.Seed = None,
    assignments: options.Assignments = None,
    env: options.EnvironmentFile = None,
    up: options.Up = None,
    defines: options.Defines = None,
    bit_depth: BitDepth = 8,
    backend: options.Backend = "auto",
    threads: options.Threads = None,
) -> None:
    """Watch a scene refine in a window: move the camera, and edit the file meanwhile."""
    from taichi_render.imaging.writing import check_output
    from taichi_render.preview.source import SceneSource
    from taichi_render.runtime.device.backends import choose_backend

    overrides = options.overrides_from(
        assignments, size, env, up, spp=spp, bounces=bounces, integrator=integrator, seed=seed
    )
    source = SceneSource(scene, overrides, options.defines_from(defines))
    for path in output or ():
        check_output(path, bit_depth)
    choose_backend(backend)  # to refuse a missing one before the window opens

    def save(result: "Result") -> str:
        default, spare = files.default_names(source.path)
        is_taken = files.Outputs([default]).first_among(source.inputs)
        paths = output or [spare if is_taken else default]
        files.Outputs(paths).check_apart_from(source.inputs)
        written = [file for path in paths for file in result.save(path, bit_depth=bit_depth)]
        return f"saved {', '.join(map(str, written))} at {result.spp} spp"

    with terminate_as_interrupt():
        from taichi_render.preview.viewer import Viewer  # imports Taichi

        viewer = Viewer(source, backend, threads, save, say)
    files.Outputs(output or ()).check_apart_from(source.inputs)
    with stop_requests() as stop:
        viewer.run(stop)
        was_interrupted = stop.is_set()
        stop.clear()
        if output or viewer.is_save_due:
            if not viewer.has_full_picture:
                say("finishing a pass at full size before saving; Ctrl-C saves at once")
            say(save(viewer.last_picture(stop)))
    if was_interrupted or stop.is_set():
        raise Exit(INTERRUPTED)
