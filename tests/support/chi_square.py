"""Pearson's test that a sampler of directions draws what its pdf says."""

import numpy as np
from scipy import stats
from scipy.spatial.transform import Rotation

SAMPLES = 1_000_000
SIGNIFICANCE = 0.01
_ROWS, _COLUMNS, _SUBDIVISIONS = 20, 40, 40
_LEAST_EXPECTED = 5
# So that the cells' edges line up with nothing in the scene.
_TILT = Rotation.from_euler("xyz", (71, 23, 37), degrees=True).as_matrix()


def threshold(tests):
    """Šidák's correction: all the tests together fail by chance once in a hundred runs."""
    return 1 - (1 - SIGNIFICANCE) ** (1 / tests)


def sphere_grid(rows=_ROWS * _SUBDIVISIONS, columns=_COLUMNS * _SUBDIVISIONS):
    """One random direction in each of some cells of equal area, and that area."""
    jitter = np.random.default_rng(5).random((2, rows, columns))
    z = 2 * (np.arange(rows)[:, None] + jitter[0]) / rows - 1
    angle = 2 * np.pi * (np.arange(columns) + jitter[1]) / columns - np.pi
    level = np.sqrt(1 - z * z)
    directions = np.stack([level * np.cos(angle), level * np.sin(angle), z], axis=-1)
    return directions.reshape(-1, 3) @ _TILT.T, 4 * np.pi / (rows * columns)


def p_value(directions, pdf_on_grid):
    """`directions` has SAMPLES rows, zero where none was drawn; the pdf is at `sphere_grid()`."""
    x, y, z = (directions[directions.any(axis=1)] @ _TILT).T
    limits = ((-1, 1), (-np.pi, np.pi))
    seen = np.histogram2d(np.clip(z, -1, 1), np.arctan2(y, x), (_ROWS, _COLUMNS), limits)[0].ravel()
    cells = pdf_on_grid.astype(float).reshape(_ROWS, _SUBDIVISIONS, _COLUMNS, _SUBDIVISIONS)
    expected = cells.mean(axis=(1, 3)).ravel() * 4 * np.pi / (_ROWS * _COLUMNS) * SAMPLES
    rare = expected < _LEAST_EXPECTED
    pooled = max(expected[rare].sum(), _LEAST_EXPECTED)
    statistic = ((seen - expected)[~rare] ** 2 / expected[~rare]).sum()
    statistic += (seen[rare].sum() - expected[rare].sum()) ** 2 / pooled
    return stats.chi2.sf(statistic, np.count_nonzero(~rare) + 1)
