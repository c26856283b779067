"""Discrete distributions along an array's last axis. Weights that are all zero count as equal."""

from typing import Any

import numpy as np
from numpy.typing import NDArray


def pmf(weights: NDArray[Any]) -> NDArray[np.float64]:
    weights = np.where(weights.any(axis=-1, keepdims=True), weights, 1.0)
    return np.asarray(weights / weights.sum(axis=-1, keepdims=True), np.float64)


def cdf(weights: NDArray[Any]) -> NDArray[np.float64]:
    """From 0 to 1, with one more entry than there are weights."""
    sums = np.insert(np.cumsum(pmf(weights), axis=-1), 0, 0, axis=-1)
    return np.asarray(sums / sums[..., -1:])
