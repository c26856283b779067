"""The `compile` command."""

from taichi_render.cli import options
from taichi_render.cli.messages import say
from taichi_render.cli.progress import ProgressDisplay, format_seconds
from taichi_render.cli.render import Aovs, Noise, Time, aov_names


def compile(
    scene: options.SceneName,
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
    time: Time = None,
    noise: Noise = None,
    backend: options.Backend = "auto",
    threads: options.Threads = None,
) -> None:
    """Fill the kernel cache with what `render` would use, and render nothing."""
    from taichi_render.runtime.device.session import usable_cache_folder
    from taichi_render.runtime.job import RenderJob
    from taichi_render.runtime.plan import Plan
    from taichi_render.runtime.stopwatch import Stopwatch

    overrides = options.overrides_from(
        assignments, size, env, up, spp=spp, bounces=bounces, integrator=integrator, seed=seed
    )
    plan = Plan(
        spp_is_given="render.spp" in overrides, time=time, noise=noise, aovs=aov_names(aov),
        denoise=denoise, backend=backend, threads=threads,
    )  # fmt: skip
    prepared = options.open_scene(scene, overrides, defines)
    if (folder := usable_cache_folder()) is None:
        raise OSError("there is no kernel cache to fill")
    with ProgressDisplay() as display:
        job = RenderJob(plan, Stopwatch(display.show_stage))
        job.begin(prepared)
    seconds = format_seconds(job.watch.seconds["compile"])
    say(
        f"compiled for {job.loop.where()['backend']} in {seconds}; the kernels are kept in {folder}"
    )
