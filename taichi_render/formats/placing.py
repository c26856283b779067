"""From a model's matrices to the keys of objects and cameras."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from taichi_render.rows import unit_rows
from taichi_render.scene import Film

Matrices = NDArray[np.float64]


def invertible(matrices: Matrices) -> Matrices:
    """Without the copies that are scaled to nothing, and with flattened ones barely thick.

    Animations hide things with a scale of 0, and a scale of 0 on one axis makes a flat shape.
    """
    linear = matrices[:, :3, :3]
    flat = ~(np.abs(np.linalg.det(unit_rows(linear.transpose(0, 2, 1)))) > 1e-12)
    if not flat.any():
        return matrices
    left, stretches, right = np.linalg.svd(linear[flat])
    visible = np.ones(len(matrices), bool)
    visible[flat] = stretches[:, 1] > 1e-9 * stretches[:, 0]
    stretches[:, 2] = 1e-6 * stretches[:, 1] * np.sign(np.linalg.det(left @ right))
    repaired = matrices.copy()
    repaired[flat, :3, :3] = left * stretches[:, None, :] @ right
    return repaired[visible]


def placement_keys(starts: Matrices, ends: Matrices) -> list[dict[str, Any]]:
    """One for all the copies that stand still, and one for each that moves."""
    moves = (starts != ends).any(axis=(1, 2))
    still, placements = invertible(starts[~moves]), list[dict[str, Any]]()
    if len(still):
        placements.append({"matrix": still[0]} if len(still) == 1 else {"instances": still})
    for pair in map(invertible, np.stack([starts[moves], ends[moves]], axis=1)):
        if len(pair):
            placements.append({"matrix": pair[0], "end": {"matrix": pair[-1]}})
    return placements


def film_of_aspect(aspect: float | None) -> Film:
    """The default film, made wider or taller."""
    film = Film()
    if aspect is None:
        return film
    aspect = min(max(aspect, 1 / 16), 16)
    side = film.height
    return Film(width=round(side * max(aspect, 1)), height=round(side / min(aspect, 1)))
