"""Discrete distributions along an array's last axis. Weights that are all zero count as equal."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

_RANDOM_STEPS = 1 << 24


def pmf(weights: NDArray[Any]) -> NDArray[np.float64]:
    weights = np.where(weights.any(axis=-1, keepdims=True), weights, 1.0)
    return np.asarray(weights / weights.sum(axis=-1, keepdims=True), np.float64)


def cdf(weights: NDArray[Any]) -> NDArray[np.float64]:
    """From 0 to 1, with one more entry than there are weights."""
    sums = np.insert(np.cumsum(pmf(weights), axis=-1), 0, 0, axis=-1)
    return np.asarray(sums / sums[..., -1:])


def exact_cdf(weights: NDArray[Any]) -> NDArray[np.float64]:
    """Along the last axis, in whole steps of a random number, so that the pmf is exact.

    No weight above zero is rounded away.
    """
    weights = np.where(weights.any(axis=-1, keepdims=True), weights, 1.0)
    sums = np.cumsum(weights, axis=-1)
    reserved = np.cumsum(weights > 0, axis=-1)
    steps = np.rint(sums / sums[..., -1:] * (_RANDOM_STEPS - reserved[..., -1:])) + reserved
    return np.asarray(np.insert(steps, 0, 0, axis=-1) / _RANDOM_STEPS)
