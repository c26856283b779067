"""Fog, smoke and whatever else absorbs, scatters or glows between surfaces."""

from pathlib import Path
from typing import Annotated, Any, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, PlainValidator, model_validator

from taichi_render.scene.base import Table, fail_at
from taichi_render.scene.values import ARRAY_SCHEMA, BLACK, Color, Matrix, as_array, floats

GRID_KEYS = ("density", "albedo")


def _is_grid(shape: tuple[int, ...]) -> bool:
    return 0 not in shape and (len(shape) == 3 or shape[3:] in ((1,), (3,)))


Grid = Annotated[
    NDArray[Any],
    PlainValidator(lambda value: as_array(value, "(x, y, z) or (x, y, z, 3)", _is_grid)),
    ARRAY_SCHEMA,
]


class Medium(Table):
    """What fills a closed object, or the space around all objects."""

    absorption: Color = BLACK
    """The share of light absorbed, per metre."""
    scattering: Color = BLACK
    """The share of light scattered, per metre."""
    anisotropy: Annotated[float, Field(strict=True, gt=-1, lt=1)] = 0.0
    """Henyey and Greenstein's g: above 0 light is scattered forward, and below it back."""
    emission: Color = BLACK
    """The radiance added, per metre."""
    density: Path | Grid | None = Field(default=None, repr=False)
    """Multiplies those three. An array indexed [x, y, z], grey or RGB; or a .npy or .vol file."""
    albedo: Path | Grid | None = Field(default=None, repr=False)
    """A grid of the share of `scattering` that is kept. The rest is absorbed."""
    matrix: Matrix | None = None
    """Places the grids' cube 0..1 in the world. By default it is the object's own box."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.matrix is not None and not np.linalg.det(floats(self.matrix)):
            raise fail_at(("matrix",), "it flattens the cube to nothing")
        if self.matrix is not None and self.density is None and self.albedo is None:
            raise fail_at(("matrix",), "it places the grids, and there is no 'density' or 'albedo'")
        return self
