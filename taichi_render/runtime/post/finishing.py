"""From the film to a finished picture: AOVs, denoising and compositing.

Nothing is compiled for what is not asked.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from taichi_render.imaging.arrays import Floats
from taichi_render.runtime.device.scene import DeviceScene
from taichi_render.runtime.post.aovs import AovBuffers
from taichi_render.runtime.post.compositor import Compositor
from taichi_render.runtime.post.denoiser import FIELDS, Denoiser


class Finisher:
    """Finishes the pictures of one view. It leaves the film and the integrator's buffers alone."""

    def __init__(self, device: DeviceScene, aovs: Sequence[str], denoise: bool) -> None:
        scene, self._names = device.packed.scene, tuple(aovs)
        self._needs_depth = any(layer.mode == "depth" for layer in scene.layers)
        fields = set(aovs) - {"samples"} | ({"depth"} if self._needs_depth else set())
        fields = fields.union(FIELDS if denoise else ())
        self._buffers = AovBuffers(device, fields) if fields else None
        self._denoiser = Denoiser(device, self._buffers) if denoise and self._buffers else None
        self._compositor = Compositor(scene.layers, scene.film) if scene.layers else None

    def compile(self) -> None:
        for part in (self._buffers, self._compositor):
            if part is not None:
                part.compile()

    def finish(
        self, image: Floats, alpha: Floats | None, samples: NDArray[Any]
    ) -> tuple[Floats, Floats | None, dict[str, NDArray[Any]]]:
        """The image, its alpha and the extra layers. `samples` is the count of each pixel."""
        layers: dict[str, NDArray[Any]] = {}
        depth = None
        if "samples" in self._names:
            layers["samples"] = samples.astype(np.int32)
        if (buffers := self._buffers) is not None:
            buffers.catch_up(samples, alpha)
            layers |= {name: buffers.layer(name) for name in self._names if name != "samples"}
            depth = buffers.layer("depth") if self._needs_depth else None
        if self._denoiser is not None:
            image = self._denoiser.denoise(image, alpha, samples)
        if self._compositor is not None:
            image, alpha = self._compositor.composite(image, alpha, depth)
        return image, alpha, {name: layers[name] for name in self._names}
