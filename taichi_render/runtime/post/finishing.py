"""From the film to a finished picture: extra layers, denoising, and compositing.

Importing this does not import Taichi, and nothing is compiled for what is not asked.
"""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from taichi_render.errors import SceneError
from taichi_render.imaging.arrays import Floats
from taichi_render.imaging.denoising import require_denoiser
from taichi_render.imaging.layers import LAYER_CHANNELS
from taichi_render.scene.base import suggest

if TYPE_CHECKING:
    from taichi_render.runtime.device.scene import DeviceScene
    from taichi_render.runtime.post.aovs import AovBuffers
    from taichi_render.runtime.post.compositor import Compositor
    from taichi_render.runtime.post.denoiser import Denoiser


def check_finishing(aovs: Sequence[str], denoise: bool) -> None:
    """Raise `SceneError` now, before rendering, if the picture could not be finished so."""
    if isinstance(aovs, str) or not np.iterable(aovs):
        raise SceneError(f"aovs must be a list of names, such as ['depth'], not {aovs!r}")
    for name in aovs:
        if not isinstance(name, str) or name not in LAYER_CHANNELS:
            raise SceneError(f"unknown AOV {name!r}; {suggest(str(name), list(LAYER_CHANNELS))}")
    if denoise:
        require_denoiser()


class Finisher:
    """Finishes the pictures of one scene. It leaves the film and the integrator's arrays alone."""

    def __init__(self, device: "DeviceScene", aovs: Sequence[str], denoise: bool) -> None:
        self._device, self._aovs, self._denoise = device, tuple(aovs), denoise
        self._guides: AovBuffers | None = None
        self._denoiser: Denoiser | None = None
        self._compositor: Compositor | None = None
        self._needs_depth = False
        self.view_changed()

    def compile(self) -> None:
        for part in (self._guides, self._compositor):
            if part is not None:
                part.compile()

    def view_changed(self) -> None:
        """The camera, the size, the seed or the layers in `device.packed.scene` are new."""
        scene = self._device.packed.scene
        self._needs_depth = any(layer.mode == "depth" for layer in scene.layers)
        fields = set(self._aovs) - {"samples"} | ({"depth"} if self._needs_depth else set())
        self._guides = self._denoiser = self._compositor = None
        if fields or self._denoise:
            from taichi_render.runtime.post.aovs import AovBuffers
            from taichi_render.runtime.post.denoiser import FIELDS, Denoiser

            self._guides = AovBuffers(self._device, fields.union(FIELDS if self._denoise else ()))
            self._denoiser = Denoiser(self._device, self._guides) if self._denoise else None
        if scene.layers:
            from taichi_render.runtime.post.compositor import Compositor

            self._compositor = Compositor(scene.layers, scene.film)

    def finish(
        self, image: Floats, alpha: Floats | None, samples: NDArray[Any]
    ) -> tuple[Floats, Floats | None, dict[str, NDArray[Any]]]:
        """The image, its alpha and the extra layers. `samples` is the count of each pixel."""
        layers: dict[str, NDArray[Any]] = {}
        depth = None
        if "samples" in self._aovs:
            layers["samples"] = samples.astype(np.int32)
        if (guides := self._guides) is not None:
            guides.catch_up(samples, alpha)
            layers |= {name: guides.layer(name) for name in self._aovs if name != "samples"}
            depth = guides.layer("depth") if self._needs_depth else None
        if self._denoiser is not None:
            image = self._denoiser.denoise(image, alpha, samples)
        if self._compositor is not None:
            image, alpha = self._compositor.composite(image, alpha, depth)
        return image, alpha, {name: layers[name] for name in self._aovs}
