"""Denoising a render, with what the renderer knows beyond the picture.

Only reflected light goes through the network. The lamps and the background that the camera sees
are taken out first, as it would distort them, and are put back afterwards.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from taichi_render.imaging.arrays import Floats, brightest
from taichi_render.imaging.denoising import denoise
from taichi_render.imaging.windows import over_window
from taichi_render.runtime.device.scene import DeviceScene
from taichi_render.runtime.post.aovs import AovBuffers

FIELDS = ("hits", "emission")
GUIDE_FIELDS = ("hits", "guide_albedo", "guide_normal")

_GUIDE_SAMPLES = (8, 24)
"""The fewest and the most."""
_SAMPLES_AT_LAMP_EDGES = 1024
_SAMPLES_AT_SKY = 128
_LEAST_STEP = 0.5
"""Of emission between neighbours, for a lamp's edge; 1 is white on the display."""
_LEAST_CONTRAST = 4.0
"""Of that step to the reflected light there."""
_GROWTH_PIXELS = 3


class Denoiser:
    def __init__(self, device: DeviceScene, own: AovBuffers) -> None:
        """`own` must have the `FIELDS`, of the picture's own samples."""
        self._scene, self._own = device.packed.scene, own
        # With the same samples a guide would share the picture's noise, and vouch for it as detail.
        self._guides = AovBuffers(device, GUIDE_FIELDS, apart=True)
        self._fine = AovBuffers(device, ["emission", "hits"])

    def denoise(self, image: Floats, alpha: Floats | None, samples: NDArray[Any]) -> Floats:
        """`own` must have caught up with `samples`."""
        own, guides = self._own, self._guides
        guides.trace_up_to(np.clip(samples, *_GUIDE_SAMPLES))
        edges = self._lamp_edges(image)
        # Here the picture's own samples are needed: a lamp would magnify any difference.
        own.trace_up_to(np.minimum(samples, _SAMPLES_AT_LAMP_EDGES) * edges)
        emission, coverage = np.minimum(own.layer("emission"), image), own.layer("hits")
        reflected = image - emission
        color = _without_silhouettes([reflected], coverage)
        planes = [guides.layer("guide_albedo"), guides.layer("guide_normal")]
        albedo, normal = np.dsplit(_without_silhouettes(planes, guides.layer("hits")), 2)
        smooth = denoise(color, np.minimum(albedo, 1), normal)
        reflected = np.where(coverage[..., None] > 0, smooth * coverage[..., None], reflected)

        # What is left of the noise is then mostly in how much of a pixel a lamp or the sky covers.
        wanted = np.maximum(
            _SAMPLES_AT_LAMP_EDGES * edges, _SAMPLES_AT_SKY * _is_near_silhouette(coverage)
        )
        if alpha is not None:
            wanted *= alpha == 1  # elsewhere the colour must keep to the alpha
        if self._scene.depth_cue is None:  # it would fade the lamps
            finer = wanted > samples
            self._fine.trace_up_to(wanted * finer)
            emission[finer] = self._fine.layer("emission")[finer]
            reflected[finer] = (smooth * self._fine.layer("hits")[..., None])[finer]
        denoised: Floats = reflected + emission
        return denoised

    def _lamp_edges(self, image: Floats) -> NDArray[np.bool_]:
        glow = brightest(self._own.layer("emission"))
        step = _largest_around(glow) + _largest_around(-glow)
        reflected = _largest_around(brightest(image) - glow)
        least = _LEAST_STEP * 2.0**-self._scene.film.exposure
        edges: NDArray[np.bool_] = step > np.maximum(_LEAST_CONTRAST * reflected, least)
        return edges


def _largest_around(values: NDArray[Any]) -> NDArray[Any]:
    return over_window(values, 1, np.maximum)


def _is_near_silhouette(coverage: Floats) -> NDArray[np.bool_]:
    near: NDArray[np.bool_] = _largest_around((coverage > 0) & (coverage < 1))
    return near


def _without_silhouettes(planes: list[Floats], coverage: Floats) -> Floats:
    """The surfaces' own values, carried a little way out over the background.

    Otherwise the network would blur the empty background into them, and leave a dark rim.
    """
    values, is_filled = np.dstack(planes), coverage > 0
    values /= np.where(is_filled, coverage, 1)[..., None]
    height, width = coverage.shape
    down, right = np.mgrid[-1:2, -1:2].reshape(2, 1, -1)
    for _ in range(_GROWTH_PIXELS):
        y, x = np.nonzero(_largest_around(is_filled) & ~is_filled)
        around = (
            np.clip(y[:, None] + down, 0, height - 1),
            np.clip(x[:, None] + right, 0, width - 1),
        )
        # The median neighbour, not the mean: a firefly that was spread out would pass for detail.
        order = np.where(is_filled[around], brightest(values[around]), np.inf).argsort(axis=1)
        rows = np.arange(len(y))
        median = rows, order[rows, (is_filled[around].sum(axis=1) - 1) // 2]
        values[y, x], is_filled[y, x] = values[around][median], True
    return values
