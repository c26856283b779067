"""The `render` command."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from taichi_render.cli import options
from taichi_render.cli.files import default_names
from taichi_render.cli.pictures import BitDepth
from taichi_render.errors import SceneError, warn
from taichi_render.runtime.choices import CHECKPOINT_SECONDS, FRAMES_PER_SECOND

_MOST_FRAMES = 1_000_000


def _option(panel: str, metavar: str, help: str, **keys: Any) -> Any:
    return Option(metavar=metavar, help=help, rich_help_panel=panel, **keys)


_LONG, _FILM, _DEVICES = "Long renders", "Animation", "Devices"
Time = Annotated[float | None, _option(_LONG, "SECONDS", "Stop after this much rendering.")]
Noise = Annotated[
    float | None, _option(_LONG, "LEVEL", "Stop each pixel at this relative error, such as 0.02.")
]
CheckpointFile = Annotated[
    Path | None, _option(_LONG, "FILE.npz", "Save the samples there; if it exists, carry on.")
]
CheckpointEvery = Annotated[
    float | None,
    _option(_LONG, "SECONDS", "Between saves.", show_default=f"{CHECKPOINT_SECONDS:g}"),
]
FirstSample = Annotated[
    int, _option(_LONG, "N", "Begin at this sample, for a part that is to be merged.")
]
Frames = Annotated[
    str | None, _option(_FILM, "A:B", "Render the frames A to B, both included, to -o f_%04d.png.")
]
Fps = Annotated[
    float | None,
    _option(_FILM, "N", "Frame n is at time n / fps.", show_default=f"{FRAMES_PER_SECOND:g}"),
]
Turntable = Annotated[
    int | None, _option(_FILM, "N", "Orbit the camera once in N frames.", min=1, max=_MOST_FRAMES)
]
Scheduler = Annotated[str | None, _option(_DEVICES, "ADDRESS", "Render on this Dask cluster.")]
Workers = Annotated[int | None, _option(_DEVICES, "N", "Render on a local Dask cluster.")]
Aovs = Annotated[
    list[str] | None,
    Option(
        metavar="NAME,...",
        help="Extra layers: albedo, normal, geometric_normal, depth, position, uv, flow, "
        "object_id, instance_id, material_id, samples.",
    ),
]
Outputs = Annotated[
    list[Path] | None,
    Option(
        "--output",
        "-o",
        metavar="FILE",
        help="A .png, .jpg, .tif, .exr or .hdr file; .mp4, .gif or .webp for frames; "
        "or radiosity's .ply. May be repeated.",
        show_default="the scene's name with .png",
    ),
]
Stats = Annotated[Path | None, Option(metavar="FILE.json", help="Write counts and times there.")]


def render(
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
    aov: Aovs = None,
    denoise: options.Denoise = False,
    bit_depth: BitDepth = 8,
    stats: Stats = None,
    time: Time = None,
    noise: Noise = None,
    checkpoint: CheckpointFile = None,
    checkpoint_every: CheckpointEvery = None,
    first_sample: FirstSample = 0,
    frames: Frames = None,
    fps: Fps = None,
    turntable: Turntable = None,
    backend: options.Backend = "auto",
    threads: options.Threads = None,
    scheduler: Scheduler = None,
    workers: Workers = None,
) -> None:
    """Render a scene or a model to a picture. Ctrl-C saves the picture so far."""
    from taichi_render.cli.render_to_files import Destinations, render_to_files
    from taichi_render.formats.loading import load, locate
    from taichi_render.formats.preparing import prepare
    from taichi_render.runtime.animation.frames import Animation, Frame
    from taichi_render.runtime.checkpoints.checkpointer import under_look_of
    from taichi_render.runtime.plan import Plan
    from taichi_render.scene import Scene

    overrides = options.overrides_from(
        assignments, size, env, up, spp=spp, bounces=bounces, integrator=integrator, seed=seed
    )
    plan = Plan(
        spp_is_given="render.spp" in overrides,
        time=time,
        noise=noise,
        first_sample=first_sample,
        checkpoint_every=CHECKPOINT_SECONDS if checkpoint_every is None else checkpoint_every,
        aovs=aov_names(aov),
        denoise=denoise,
        backend=backend,
        threads=threads,
        scheduler=scheduler,
        workers=workers,
    )
    if checkpoint_every is not None and checkpoint is None:
        warn("--checkpoint-every has no effect without --checkpoint")
    numbers = _frame_range(frames) if frames is not None else turntable and range(turntable)
    rate = FRAMES_PER_SECOND if fps is None else fps
    default, spare = default_names(locate(scene), of_frames=bool(numbers))
    destinations = Destinations(output or [default], bit_depth, stats, checkpoint, rate)
    if fps is not None and frames is None and not destinations.videos:
        warn("--fps has no effect without --frames or a video")
    if destinations.videos and not numbers:
        raise SceneError(f"{destinations.videos[0]}: a video needs --frames or --turntable")
    saved = (destinations.of_frame(number).checkpoint for number in numbers or [None])
    earlier = next((path for path in saved if path and path.exists()), None) if checkpoint else None

    def read(more: dict[str, Any]) -> Scene:
        loaded = load(scene, overrides | more, defines=options.defines_from(defines))
        return under_look_of(earlier, loaded)

    def shots() -> Iterator[Frame]:
        if not numbers:
            yield Frame(None, prepare(read({})))
            return
        animation = Animation(read, None if frames is None else rate, turntable)
        yield from animation.frames(numbers, with_following="flow" in plan.aovs)

    render_to_files(shots(), numbers or [None], plan, destinations, None if output else spare)


def aov_names(given: list[str] | None) -> tuple[str, ...]:
    return tuple(dict.fromkeys(name.strip() for each in given or () for name in each.split(",")))


def _frame_range(text: str) -> range:
    if not (found := re.fullmatch(r"(\d{1,9})(?::(\d{1,9}))?", text)):
        raise SceneError(f"--frames {text}: expected the first and the last frame, such as 0:47")
    numbers = range(int(found[1]), int(found[2] or found[1]) + 1)
    if not 1 <= len(numbers) <= _MOST_FRAMES:
        raise SceneError(f"--frames {text}: expected from 1 to {_MOST_FRAMES:,} frames, in order")
    return numbers
