"""Compositing a render with the layers of its scene, on the device."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from taichi_render.errors import warn
from taichi_render.imaging.arrays import Floats, overlap
from taichi_render.imaging.choices import default_opacity
from taichi_render.imaging.chroma import ChromaKey
from taichi_render.imaging.fitting import fit_to, in_frame
from taichi_render.kernels.compositing import DEPTH, Compositing, Mode, composite_layer
from taichi_render.kernels.lang.types import FAR
from taichi_render.scene import Film, Layer

_ALPHA = 3


class Compositor:
    """Holds each of a resolved scene's layers at the size of one film."""

    def __init__(self, layers: Sequence[Layer], film: Film) -> None:
        self._size = film.height, film.width
        self._steps: list[tuple[Floats, NDArray[np.int32]]] = []
        self._has_alpha = film.transparent
        for index, layer in enumerate(layers):
            picture, settings = on_film(layer, film), _settings(layer)
            self._steps.append((picture.reshape(-1, DEPTH + 1), settings))
            if layer.place == "behind":
                if not self._has_alpha and layer.mode == "over" and layer.opacity in (None, 1):
                    warn(f"layers.{index} is hidden behind the render; set film.transparent = true")
                elif picture[..., _ALPHA].min() < 1 - 1e-6:
                    self._has_alpha = True
            if not _reaches_film(layer, film):
                warn(f"layers.{index} lies wholly outside the film")

    def compile(self) -> None:
        picture, settings = self._steps[0]
        composite_layer(picture[:1].copy(), picture[:1], settings, 0)

    def composite(
        self, image: Floats, alpha: Floats | None, depth: Floats | None
    ) -> tuple[Floats, Floats | None]:
        """New arrays. `depth` is needed only by layers in that mode."""
        film = np.empty((*self._size, DEPTH + 1), np.float32)
        film[..., :_ALPHA] = image
        film[..., _ALPHA] = 1 if alpha is None else alpha
        film[..., DEPTH] = FAR if depth is None else np.fmin(depth, FAR)
        for picture, settings in self._steps:
            composite_layer(film.reshape(picture.shape), picture, settings, len(picture))
        return film[..., :_ALPHA].copy(), film[..., _ALPHA].copy() if self._has_alpha else None


def on_film(layer: Layer, film: Film) -> Floats:
    """(height, width, 5): premultiplied RGBA and depth. Beyond the picture there is nothing."""
    size = film.height, film.width
    image: Any = np.full((*size, 3), layer.color) if layer.image is None else layer.image
    distance: Any = FAR if layer.depth is None else layer.depth
    depth = np.broadcast_to(np.fmin(distance, FAR), image.shape[:2])[..., None]
    if image.shape[2] == 3:
        image = np.pad(image, ((0, 0), (0, 0), (0, 1)), constant_values=1)
    if layer.fit != "none":
        image = fit_to(image, size, crop=layer.fit == "cover", blend=True)
        depth = fit_to(depth, size, crop=layer.fit == "cover", blend=False)
    return np.dstack(
        [in_frame(image, size, layer.offset, 0), in_frame(depth, size, layer.offset, FAR)]
    )


def _reaches_film(layer: Layer, film: Film) -> bool:
    size = film.height, film.width
    own = layer.image.shape if isinstance(layer.image, np.ndarray) and layer.fit == "none" else size
    return all(span.stop > span.start for span in overlap(own, size, layer.offset)[1])


def _settings(layer: Layer) -> NDArray[np.int32]:
    key = ChromaKey.create(layer.key, layer.tolerance, layer.softness, layer.spill)
    fields = vars(key) | {
        "mode": Mode[layer.mode.upper()],
        "picture_in_front": layer.place == "front",
        "opacity": default_opacity(layer.mode) if layer.opacity is None else layer.opacity,
    }
    return Compositing.from_fields([fields]).view(np.int32).reshape(1, -1)
