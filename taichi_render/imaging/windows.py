"""Joining each value of a plane with those round it."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray


def over_window(
    values: NDArray[Any], radius: int, join: Callable[..., NDArray[Any]]
) -> NDArray[Any]:
    """Each value joined with those in the square round it, along one axis and then the other."""
    for _ in range(2):
        padded = np.pad(values, ((radius, radius), (0, 0)), mode="symmetric")
        joined = padded[: len(values)].copy()
        for shift in range(1, 2 * radius + 1):
            join(joined, padded[shift : shift + len(values)], out=joined)
        values = joined.T
    return values


def window_mean(values: NDArray[Any], radius: int) -> NDArray[Any]:
    return np.asarray(over_window(values, radius, np.add) / (2 * radius + 1) ** 2)
