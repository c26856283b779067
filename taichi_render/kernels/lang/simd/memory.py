"""Indexing, where each lane may have an index of its own."""

from collections.abc import Hashable, Sequence
from typing import Any

from taichi import i32

from taichi_render.kernels.lang import compiler
from taichi_render.kernels.lang.compiler import QUARTET, CompileTimeObject, scalars
from taichi_render.kernels.lang.parameters import ArrayParameter
from taichi_render.kernels.lang.simd import flow
from taichi_render.kernels.lang.simd.routines import (
    gather,
    gather_quartets,
    lanes_of,
    never_wrapping,
    spread_records,
)
from taichi_render.kernels.lang.simd.values import (
    Operand,
    Value,
    Vector,
    blank,
    broadcast,
    choose,
    convert,
    is_uniform,
    recall,
    remember,
)


def wrapped(value: Any) -> Any:
    """A Taichi expression from outside, as a value that all lanes share."""
    if not compiler.is_expression(value):
        return value
    if value.is_tensor():
        return Vector([wrapped(item) for item in scalars.components(value)], value.get_shape())
    return Value(value, compiler.scalar_type(value), uniform=True)


def _address(index: Operand) -> Value:
    """Idle lanes hold anything, so they get 0."""
    safe = index if is_uniform(index) else choose(flow.masks[-1], index, 0)
    return Value(scalars.variable(broadcast(safe, i32, is_uniform(safe))), i32, is_uniform(safe))


def word_at(array: ArrayParameter, index: Operand, kind: Any) -> Value:
    """`index` counts the array's words, whatever its elements are."""
    return _word_at(array, _address(index), kind)


def _word_at(array: ArrayParameter, index: Value, kind: Any) -> Value:
    if index.uniform:
        return Value(scalars.element(array.viewed_as(kind), index.expression), kind, uniform=True)
    word = blank(kind)
    gather(array, index.settled().expression, word.expression)
    return word


def _quartets_at(array: ArrayParameter, index: Value, kinds: Sequence[Any]) -> list[Value]:
    words = [blank(kind) for kind in kinds]
    gather_quartets(array, index.settled().expression, *(word.expression for word in words))
    return words


def run_of(array: ArrayParameter, first: Operand, count: int) -> Vector:
    first = _address(first)
    if first.uniform:
        return Vector([_word_at(array, first + i, array.element) for i in range(count)])
    return Vector(list(_quartets_at(array, first, [array.element] * count)))


class Row(CompileTimeObject):
    """An element of an array. Its words are loaded when they are first asked for."""

    def __init__(self, array: ArrayParameter, index: Operand) -> None:
        self.array, self.index = array, _address(index)
        self._is_new = True

    def words(self, first: int, count: int, kinds: Sequence[Any]) -> list[Value]:
        """`kinds` are those of all its words."""
        if self.index.uniform:
            row = scalars.element(self.array, self.index.expression)
            return [wrapped(word) for word in scalars.words(row, first, count, kinds)]
        for word in range(first, first + count):
            if recall(self._key(word, kinds)) is None:
                self._load(self._worth_loading(word, count, kinds), kinds)
        return [recall(self._key(word, kinds)) for word in range(first, first + count)]

    def _key(self, word: int, kinds: Sequence[Any]) -> Hashable:
        return self, word, kinds[word].to_string()

    def _worth_loading(self, word: int, wanted: int, kinds: Sequence[Any]) -> range:
        """Many rows are asked for one number only, and a vector's neighbours are mostly wanted."""
        is_new, self._is_new = self._is_new, False
        if len(kinds) % QUARTET or (is_new and wanted == 1):
            return range(word, word + 1)
        start = word - word % QUARTET
        count = 2 * QUARTET if wanted > 1 and start % (2 * QUARTET) == 0 else QUARTET
        return range(start, min(start + count, len(kinds)))

    def _load(self, places: range, kinds: Sequence[Any]) -> None:
        index = self.index * len(kinds) + places[0]
        if len(places) == 1:
            words = [_word_at(self.array, index, kinds[places[0]])]
        else:
            words = _quartets_at(self.array, index, [kinds[place] for place in places])
        for place, word in zip(places, words, strict=True):
            remember(self._key(place, kinds), word)


class SpreadRow(CompileTimeObject):
    """Each lane's own copy of a record, kept as a row of an array for each word."""

    def __init__(self, rows: ArrayParameter, first_row: Value, quartets: Value) -> None:
        """Only the `quartets` whose bits are set are copied. The rows hold the others already."""
        self.rows, self.first_row, self.quartets = rows, first_row, quartets

    def word(self, place: Operand, kind: Any = i32) -> Value:
        """It may be assigned to. `place` is the same in all lanes."""
        rows, index = self.rows.viewed_as(lanes_of(kind)), never_wrapping(self.first_row) + place
        word = Value(scalars.element(rows, index.expression), kind)
        word.declared_in = self
        return word

    def words(self, first: int, count: int, kinds: Sequence[Any]) -> list[Value]:
        return [self.word(place, kinds[place]) for place in range(first, first + count)]

    def _assign(self, row: Row) -> None:
        indices = scalars.variable(broadcast(row.index * row.array.element.n, i32))
        quartets, first = self.quartets.settled(), self.first_row.settled()
        spread_records(row.array, self.rows, indices, quartets.expression, first.expression)


def subscript(container: Any, *index: Operand) -> Any:
    """`container[index]`, of an array of numbers or vectors, or of a small vector."""
    if compiler.is_array(container):
        kind = container.element
        if compiler.is_scalar_type(kind):
            return word_at(container, index[0], kind)
        return Vector(list(Row(container, *index).words(0, kind.n, [kind.dtype] * kind.n)))
    if isinstance(container, SpreadRow):
        return container.word(*index)
    place = index[0] if len(index) == 1 else index[0] * container.shape[1] + index[1]
    if not isinstance(place, Value):
        return container.items[place]
    place, found = convert(place, i32).settled(), container.items[0]
    for number, item in enumerate(container.items[1:], start=1):
        found = choose(place == number, item, found)
    return found
