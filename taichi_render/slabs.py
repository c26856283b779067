"""The colour of a thick slab of a medium. Readers use this on arrays, and kernels on vectors."""

from collections.abc import Callable
from typing import Any

import numpy as np


def single_scattering_albedo(
    color: Any, anisotropy: Any, sqrt: Callable[[Any], Any] = np.sqrt
) -> Any:
    """With which the slab has this colour, by van de Hulst's similarity relation."""
    s = 4.09712 + 4.20863 * color - sqrt(9.59217 + color * (41.6808 + 17.7126 * color))
    return (1.0 - s * s) / (1.0 - anisotropy * s * s)
