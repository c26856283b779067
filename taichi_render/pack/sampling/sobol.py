"""The tables from which `kernels.sampling.sampler` reads 4D Sobol points."""

import functools

import numpy as np
from numpy.typing import NDArray

from taichi_render.kernels.lang.arrays import aligned_copy
from taichi_render.kernels.sampling.sampler import SOBOL_BITS

# Joe and Kuo's polynomials for the second to fourth dimensions: inner coefficients, first numbers.
_POLYNOMIALS = (((), (1,)), ((1,), (1, 3)), ((0, 1), (1, 3, 1)))


def _direction_numbers(inner: tuple[int, ...], first: tuple[int, ...]) -> list[int]:
    numbers, degree = list(first), len(first)
    while len(numbers) < SOBOL_BITS:
        number = numbers[-degree] ^ (numbers[-degree] << degree)
        for back, coefficient in enumerate(inner, start=1):
            number ^= coefficient * numbers[-back] << back
        numbers.append(number)
    return numbers


@functools.cache
def sobol_tables() -> NDArray[np.uint32]:
    """For each value of each byte of a bit-reversed index, its part of the reversed point."""
    dimensions = [[1] * SOBOL_BITS, *(_direction_numbers(*p) for p in _POLYNOMIALS)]
    reversed_columns = np.array(
        [[int(f"{m:0{bit + 1}b}"[::-1], 2) for bit, m in enumerate(ms)] for ms in dimensions],
        np.uint32,
    ).T[::-1]
    tables = np.zeros((SOBOL_BITS // 8, 256, 4), np.uint32)
    for bit, column in enumerate(reversed_columns):
        tables[bit // 8, (np.arange(256) >> bit % 8) & 1 == 1] ^= column
    pairs = tables.reshape(-1, 2, 2)
    return aligned_copy(pairs[..., 0] | pairs[..., 1] << SOBOL_BITS)
