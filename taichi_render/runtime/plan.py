"""How a render is to be made, beyond what its scene says."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Integral, Real

import numpy as np

from taichi_render.errors import SceneError, warn
from taichi_render.imaging.choices import check_choice
from taichi_render.imaging.denoising import require_denoiser
from taichi_render.imaging.layers import LAYER_CHANNELS
from taichi_render.limits import MAX_SPP
from taichi_render.runtime.choices import CHECKPOINT_SECONDS, MOST_THREADS, BackendName
from taichi_render.runtime.film.convergence import NoiseTarget
from taichi_render.runtime.integrators.abilities import NOT_ADAPTIVE
from taichi_render.scene import Points, Scene
from taichi_render.scene.base import suggest
from taichi_render.scene.staging import CATCH_SHADOWS

ADAPTIVE_SPP = 4096
"""The most samples for a noise level alone. A pixel with fireflies might otherwise never stop."""

_MOST_WORKERS = 256
_LOWEST_NOISE = 1e-6


@dataclass(frozen=True, kw_only=True)
class Plan:
    """The options of `Renderer` and of the `render` command, checked."""

    spp_is_given: bool = False
    """Otherwise a time or a noise level lifts the scene's own limit."""
    time: float | None = None
    noise: float | None = None
    first_sample: int = 0
    checkpoint_every: float = CHECKPOINT_SECONDS
    aovs: Sequence[str] = ()
    denoise: bool = False
    backend: BackendName = "auto"
    threads: int | None = None
    scheduler: str | None = None
    workers: int | None = None

    def __post_init__(self) -> None:
        for name, seconds in (("time", self.time), ("checkpoint interval", self.checkpoint_every)):
            if seconds is not None and not (isinstance(seconds, Real) and 0 < seconds < math.inf):
                raise SceneError(f"the {name} must be a positive number of seconds, not {seconds}")
        noise = self.noise
        if noise is not None and not (isinstance(noise, Real) and _LOWEST_NOISE <= noise <= 1):
            raise SceneError(
                f"the noise level must be from {_LOWEST_NOISE:g} to 1, such as 0.02, not {noise}"
            )
        _check_whole("the first sample", self.first_sample, 0, MAX_SPP - 1)
        _check_whole("threads", self.threads, 1, MOST_THREADS)
        _check_whole("workers", self.workers, 1, _MOST_WORKERS)
        if self.scheduler is not None and self.workers is not None:
            raise SceneError("give either a scheduler or a number of local workers, not both")
        check_choice("the back end", self.backend, BackendName)
        _check_finishing(self.aovs, self.denoise)

    @property
    def is_clustered(self) -> bool:
        return self.scheduler is not None or self.workers is not None

    def check_integrator(self, scene: Scene) -> None:
        name = scene.render.integrator
        has_catchers = scene._props.floor or any(item.shadow_catcher for item in scene.objects)
        if has_catchers and name not in CATCH_SHADOWS:
            raise SceneError(
                f"the {name} integrator cannot render a shadow catcher, which needs paths from the "
                f"camera; use {', '.join(CATCH_SHADOWS)}"
            )
        if name == "radiosity" and any(isinstance(item, Points) for item in scene.objects):
            raise SceneError(
                "the radiosity integrator cannot render points, as each would need patches of its "
                "own; use path"
            )
        if self.noise is not None and name in NOT_ADAPTIVE:
            raise SceneError(
                f"the {name} integrator cannot take a noise level: {NOT_ADAPTIVE[name]}"
            )

    def noise_target(self, scene: Scene, most_spp: int) -> NoiseTarget | None:
        if self.noise is None:
            return None
        target = NoiseTarget(float(self.noise), scene.film.exposure)
        if target.check_after(0) >= most_spp:
            warn(
                f"the noise level has no effect: no pixel stops before "
                f"{target.check_after(0)} samples, and the most is {most_spp}"
            )
        return target

    def limits(self, scene: Scene, offset: int) -> tuple[int, float]:
        """The most samples and seconds to spend, if the sample indices run `offset` ahead."""
        spp, room = scene.render.spp, MAX_SPP - max(offset, 0)
        if not self.spp_is_given and self.time is not None:
            spp = room
        elif not self.spp_is_given and self.noise is not None:
            spp = max(spp, ADAPTIVE_SPP)
        if spp > room:
            raise SceneError(f"sample indices end at {MAX_SPP:,}; go on with another seed")
        return spp, self.time or math.inf


def _check_whole(name: str, value: object, lowest: int, highest: int) -> None:
    if value is not None and not (isinstance(value, Integral) and lowest <= int(value) <= highest):
        raise SceneError(f"{name} must be from {lowest} to {highest}, not {value}")


def _check_finishing(aovs: Sequence[str], denoise: bool) -> None:
    """Raise `SceneError` now, before rendering, if the picture could not be finished so."""
    if isinstance(aovs, str) or not np.iterable(aovs):
        raise SceneError(f"aovs must be a list of names, such as ['depth'], not {aovs!r}")
    for name in aovs:
        if not isinstance(name, str) or name not in LAYER_CHANNELS:
            raise SceneError(f"unknown AOV {name!r}; {suggest(str(name), list(LAYER_CHANNELS))}")
    if denoise:
        require_denoiser()
