"""A render's error against the converged picture, with its bias and without the reference's noise.

No reference is free of noise. But for two independent ones, the mean of (x − a)(x − b) is that of
(x − truth)², whatever their noise.
"""

import hashlib
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

import taichi_render as tr
from benchmarks.common import DARK, Options
from taichi_render.runtime.device.session import cache_folder

_OUTLIERS = 0.001
"""The share of the pixels that is left out: a few fireflies would decide the mean by luck."""


class Truth(NamedTuple):
    first: NDArray[Any]
    second: NDArray[Any]

    @property
    def image(self) -> NDArray[Any]:
        return np.asarray((self.first + self.second) / 2)

    def error(self, image: NDArray[Any]) -> float:
        """Relative MSE."""
        products = (image - self.first) * (image - self.second) / (self.image**2 + DARK)
        # By size, so that the references' own fireflies, of either sign, go too.
        errors = products.mean(axis=-1, dtype=float).ravel()
        return float(
            errors[np.argsort(np.abs(errors))[: int(len(errors) * (1 - _OUTLIERS))]].mean()
        )


def unbiased_truth(options: Options, file: Path, spp: int) -> Truth:
    """Two renders by `path`. They take long, so they are kept beside the kernel cache."""
    name = f"{file.stem}-{hashlib.sha256(file.read_bytes()).hexdigest()[:8]}-{spp}.npy"
    kept = cache_folder().with_name("taichi-render-references") / name
    if not kept.exists():
        scene = tr.load(file)
        images = [options.render(scene, spp=spp, seed=seed).image for seed in (1001, 1002)]
        kept.parent.mkdir(parents=True, exist_ok=True)
        np.save(kept, images)
    return Truth(*np.load(kept))
