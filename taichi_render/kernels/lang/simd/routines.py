"""Operations on whole vectors that Taichi can only spell lane by lane, or not at all.

Each is a routine, as spelling it out at each use would take several times as long to compile. Its
vectors are variables of the caller, and the last of them receive the result.
"""

import functools
import operator
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import taichi as ti
from taichi.lang.ops import popcnt

from taichi_render.kernels.lang import compiler
from taichi_render.kernels.lang.compiler import (
    QUARTET,
    Expression,
    assign,
    components,
    element,
    variable,
    vector,
)
from taichi_render.kernels.lang.parameters import ArrayParameter
from taichi_render.kernels.lang.routine import shared
from taichi_render.kernels.lang.types import i32

WIDTH = 16
"""The number of lanes: one AVX-512 register, or two of AVX2."""


@functools.cache
def lanes_of(kind: Any) -> Any:
    return ti.types.vector(WIDTH, kind)


def lowest_bit(bits: Expression) -> Expression:
    return compiler.scalars.variable(popcnt(~bits & (bits - 1)))


@contextmanager
def each_bit(bits: Expression) -> Iterator[Expression]:
    """A loop over the places of those that are set, which clears them."""
    with compiler.endless_loop():
        with compiler.if_block(bits == 0):
            compiler.break_loop()
        place = lowest_bit(bits)
        assign(bits, bits & (bits - 1))
        yield place


def _words(lanes: Expression) -> list[Expression]:
    """Taichi cannot index a caller's variable itself."""
    return components(variable(lanes))


def _as_that_of(out: Expression, words: list[Expression]) -> Expression:
    return vector([ti.bit_cast(word, compiler.scalar_type(out)) for word in words])


@shared
def copy_bits(lanes: Expression, out: Expression) -> None:
    assign(out, _as_that_of(out, _words(lanes)))


@shared
def join_bits(lanes: Expression, out: Expression) -> None:
    """The bits that are set in any lane."""
    assign(out, functools.reduce(operator.or_, _words(lanes)))


@shared
def divide(dividends: Expression, divisors: Expression, out: Expression) -> None:
    """Integers, rounding towards zero. No vector divides those, but a double holds each exactly."""
    exact = [variable(vector([ti.cast(0, ti.f64)] * WIDTH)) for _ in range(2)]
    for double, integers in zip(exact, (dividends, divisors), strict=True):
        assign(double, integers)
    assign(quotients := variable(out), exact[0] / exact[1])
    assign(out, quotients)


@shared
def gather(array: ArrayParameter, indices: Expression, out: Expression) -> None:
    """The word at each lane's index."""
    words = array.viewed_as(compiler.scalar_type(out))
    assign(out, vector([element(words, index) for index in _words(indices)]))


def _interleaved(a: Expression, b: Expression, places: tuple[int, ...]) -> Expression:
    """Within each quartet, these places of `a`'s and then `b`'s. It is one instruction anywhere."""
    words, firsts = (components(a), components(b)), range(0, WIDTH, QUARTET)
    return variable(vector([words[p // QUARTET][i + p % QUARTET] for i in firsts for p in places]))


def _transposed(array: ArrayParameter, indices: list[Expression]) -> list[Expression]:
    """Each lane's quartet, as a vector for each of its words.

    LLVM would undo the steps and move word by word, but for a zero that it cannot see through.
    """
    quartets = array.viewed_as(ti.types.vector(QUARTET, i32))
    zeros = variable(vector([quartets.shape[0] >> 31] * WIDTH))
    places = variable(zeros + vector([lane // QUARTET for lane in range(WIDTH)]))
    rows = []
    for lane in range(QUARTET):
        row = zeros
        for place, index in enumerate(indices[lane::QUARTET]):
            repeated = vector(components(variable(element(quartets, index))) * (WIDTH // QUARTET))
            row = variable(ti.select(places >= place, repeated, row) if place else repeated)
        rows.append(row)
    columns = []
    for pairs in (0, 4, 1, 5), (2, 6, 3, 7):
        near, far = (variable(_interleaved(rows[i], rows[i + 1], pairs) ^ zeros) for i in (0, 2))
        columns += [_interleaved(near, far, (0, 1, 4, 5)), _interleaved(near, far, (2, 3, 6, 7))]
    return [variable(column ^ zeros) for column in columns]


def never_wrapping(index: Any) -> Any:
    """LLVM then makes a small step from it a part of the address."""
    return index & (2**29 - 1)


def _quartets_of(indices: Expression) -> list[Expression]:
    """LLVM folds the shift with Taichi's own, so that an address takes one instruction."""
    return [variable(never_wrapping(index >> 2)) for index in _words(indices)]


@shared
def gather_quartets(array: ArrayParameter, indices: Expression, *outs: Expression) -> None:
    """The words from each lane's index on, which starts a quartet."""
    firsts = _quartets_of(indices)
    quartets = (_transposed(array, [i + n for i in firsts]) for n in range(len(outs) // QUARTET))
    columns = [column for quartet in quartets for column in quartet]
    for out, column in zip(outs, columns, strict=True):
        assign(out, _as_that_of(out, components(column)))


@shared
def spread_records(
    array: ArrayParameter, rows: ArrayParameter, indices: Expression, quartets: Expression,
    first_row: Expression,
) -> None:  # fmt: skip
    """As `gather_quartets`, for those whose bits are set, into rows of another array."""
    firsts = _quartets_of(indices)
    start = variable(first_row)
    with each_bit(variable(quartets)) as quartet:
        for word, column in enumerate(_transposed(array, [i + quartet for i in firsts])):
            row = never_wrapping(start + QUARTET * quartet) + word
            assign(element(rows.viewed_as(lanes_of(i32)), row), column)
