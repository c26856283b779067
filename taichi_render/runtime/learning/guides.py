"""From the tallies of the guide's cells to the histograms that paths sample."""

import numpy as np
from numpy.typing import NDArray

from taichi_render.kernels.learning.tables import (
    BINS,
    RINGS,
    SECTORS,
    SIBLINGS,
    TALLY_UNIT,
    GuideRow,
    GuideTally,
)

_FEWEST_VISITS = 32
"""Of a cell with its siblings."""
_PRIOR_VISITS = 1000
"""What its siblings have found counts for a cell as so many visits of its own, at most."""
_LEAST_EVEN = 0.15
"""The part of a histogram that stays even, for the light that training has not met."""
_VISITS_TO_TRUST = 200
"""With so many, half of the rest is even too."""
_VISITS_TO_BLUR = 2000
"""With fewer, a histogram is blurred twice."""
_POWER = 0.5


def study_tallies(tallies: NDArray[np.int32], brightness: float, rows: NDArray[np.float32]) -> None:
    """Write the cells' `rows`. `kernels.learning.tables` lays out both arrays."""
    families = tallies.view(np.int64).reshape(-1, SIBLINGS, GuideTally.SIZE)
    together = families[:, :, GuideTally.VISITS].sum(axis=1) * TALLY_UNIT
    known = np.flatnonzero(together >= _FEWEST_VISITS)
    sums = families[known].astype(np.float32) * np.float32(TALLY_UNIT)
    prior = np.minimum(_PRIOR_VISITS / together[known], 1).astype(np.float32)
    sums += sums.sum(axis=1, keepdims=True) * prior[:, None, None]
    sums, cells = (
        sums.reshape(-1, GuideTally.SIZE),
        (known[:, None] * SIBLINGS + np.arange(SIBLINGS)).ravel(),
    )

    visits, rows = sums[:, GuideTally.VISITS], rows.reshape(-1, GuideRow.SIZE)
    # As if one more path had found light of the usual brightness, in case none has been lucky yet.
    mean_square = (sums[:, GuideTally.SQUARED_RADIANCE] + 1) / visits
    rows[cells, GuideRow.RMS_RADIANCE] = brightness * np.sqrt(mean_square)
    rows[cells, GuideRow.IS_GUIDED] = 1
    rows[cells, GuideRow.CDF + 1 : -1] = np.cumsum(
        _histograms(sums[:, :BINS], visits)[:, :-1], axis=1
    )
    rows[cells, -1] = 1


def _histograms(errors: NDArray[np.float32], visits: NDArray[np.float32]) -> NDArray[np.float32]:
    """Sampling by the root of the squared contribution gives the least variance."""
    errors = _blurred(errors.reshape(-1, RINGS, SECTORS) + np.float32(TALLY_UNIT))
    sparse = visits < _VISITS_TO_BLUR
    errors[sparse] = _blurred(errors[sparse])
    density = errors.reshape(-1, BINS) ** np.float32(_POWER)
    learned = ((1 - _LEAST_EVEN) * visits / (visits + _VISITS_TO_TRUST))[:, None]
    return np.asarray(
        density * (learned / density.sum(axis=1, keepdims=True)) + (1 - learned) / BINS
    )


def _blurred(bins: NDArray[np.float32]) -> NDArray[np.float32]:
    """By weights of 1, 3 and 1, round each ring and then across the rings."""
    bins = 3 * bins + np.roll(bins, 1, axis=2) + np.roll(bins, -1, axis=2)
    padded = np.pad(bins, ((0, 0), (1, 1), (0, 0)), mode="edge")
    return np.asarray(3 * bins + padded[:, :-2] + padded[:, 2:])
