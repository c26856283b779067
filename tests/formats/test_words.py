import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from taichi_render.errors import SceneError
from taichi_render.formats.words import Source, key
from taichi_render.rows import rank_rows


def words_of(text):
    [words] = Source("f", text.encode()).blocks()
    return words


def numbers_of(items):
    return words_of(" ".join(items)).numbers(np.arange(len(items))).tolist()


@given(st.lists(st.from_regex(r"[-+]?[0-9]{0,9}\.[0-9]{1,9}", fullmatch=True), min_size=1))
@example(["9.99999999999999", "999999999999999.9", ".999999999999999"])
def test_plain_decimals_are_rounded_as_python_rounds_them(items):
    assert numbers_of(items) == [float(item) for item in items]


@given(st.lists(st.text("0123456789.-+e", min_size=1, max_size=5), min_size=1, max_size=3))
@example([".-5"])
@example(["1.2.3", "4"])
@example(["-", "1.5"])
@example(["1.5", "-."])
@example(["1.5-2", "3.0"])
def test_a_number_is_what_python_says_it_is(items):
    try:
        expected = [float(item) for item in items]
    except ValueError:
        with pytest.raises(SceneError, match="f, line 1: expected a finite number"):
            numbers_of(items)
    else:
        assert numbers_of(items) == expected


def test_lines_and_keys():
    words = words_of("\n  Vertex 1\t2\n\n\nf\u00a03 \n")
    assert words.line_lengths.tolist() == [3, 2]
    assert words.keys(words.line_heads).tolist() == [key("vertex"), key("f")]
    assert str(words.error(4, "why")) == "f, line 5: why"


@pytest.mark.parametrize("largest", [2, 1000, 2**31 - 2])
def test_rows_are_numbered_as_numpy_numbers_them(largest):
    table = np.random.default_rng(0).choice([-1, 0, largest // 2, largest], (500, 4))
    places, numbers = rank_rows(*table.T.astype(np.int32))
    rows, expected = np.unique(table, axis=0, return_inverse=True)
    assert np.array_equal(numbers, expected.ravel())
    assert np.array_equal(table[places], rows)
