"""The SIMD compiler alone: programs run in lanes against the same source run by Python."""

import importlib.util

import numpy as np
import pytest
import taichi as ti
from hypothesis import given, settings
from hypothesis import strategies as st

from taichi_render.kernels.lang import compiler
from taichi_render.kernels.lang.arrays import Array
from taichi_render.kernels.lang.compiler import OnDemand
from taichi_render.kernels.lang.kernel import Kernel
from taichi_render.kernels.lang.simd.outlining import outlined
from taichi_render.kernels.lang.simd.program import (
    lane_by_lane,
    lane_numbers,
    run_in_lanes,
    value_by_value,
)
from taichi_render.kernels.lang.simd.routines import WIDTH
from taichi_render.kernels.lang.structs import Struct
from taichi_render.kernels.lang.types import Ref, i32, vec3
from taichi_render.runtime.device.backends import choose_backend
from taichi_render.runtime.device.session import session_on

ROWS = 4 * WIDTH
TABLE = np.random.default_rng(0).integers(-99, 99, 64, np.int32)
INPUTS = np.random.default_rng(1).integers(0, 64, (2, ROWS), np.int32)


@ti.func
def store(results: Ref, row: i32, value: i32) -> None:
    results[row] = value


@ti.func
def apply_to_row(function: Ref, arrays: Ref, first: Ref) -> None:
    row = first + lane_numbers()
    store(arrays.results, row, function(arrays.table, arrays.a[row], arrays.b[row]))


def in_lanes(function, replacing=None):
    """`function(table, a, b)` for each pair of inputs."""
    session_on(choose_backend("cpu"))
    values = {"table": TABLE, "a": INPUTS[0], "b": INPUTS[1], "results": np.zeros(ROWS, np.int32)}
    arrays = {name: Array(on_host=True) for name in values}
    for name, array in arrays.items():
        array.write(values[name])

    def body(_, declared):
        with compiler.range_loop(0, ROWS // WIDTH) as group:
            first = compiler.variable(group * WIDTH)
            others = {store: lane_by_lane(store)} | (replacing or {})
            arrays = OnDemand(set(declared), declared.__getitem__)
            run_in_lanes(apply_to_row, function, arrays, first, replacing=others)

    Kernel("in_lanes", {}, dict.fromkeys(values, i32), body).launch({}, arrays)
    return arrays["results"].read().tolist()


def in_python(function):
    """NumPy's 32-bit integers overflow as a kernel's do."""
    with np.errstate(over="ignore"):
        return [int(function.__wrapped__(TABLE, a, b)) for a, b in INPUTS.T]


@ti.func
def nested_branches(table: Ref, a: i32, b: i32) -> i32:
    result = a
    if a < b:
        result = b - a
        if result & 1:
            result *= 100
    elif a == b or a > 50:
        result = -1
    else:
        b += 1
    return result + b


@ti.func
def collatz(table: Ref, a: i32, b: i32) -> i32:
    """The lanes leave after 0 to 112 turns."""
    steps = 0
    while a > 1:
        if a & 1:  # noqa: SIM108
            a = 3 * a + 1
        else:
            a = a >> 1
        steps += 1
    return steps


@ti.func
def breaks_in_nested_loops(table: Ref, a: i32, b: i32) -> i32:
    found = 0
    for i in range(a & 7, b & 15):
        for j in range(9):
            if table[i + j] > 60:
                break
            found += table[j]
        if found < -150:
            break
    return found


@ti.func
def chained_gathers(table: Ref, a: i32, b: i32) -> i32:
    return table[table[table[a] & 63] & b] * 1000 + table[7]


@ti.func
def idle_lanes_load_and_divide_nothing(table: Ref, a: i32, b: i32) -> i32:
    far, result = a + (a & 1) * 1_000_000_000, 0
    if far < 64 and table[far] > 0:
        result = table[far]
    if b & 3:
        result += a // (b & 3) + a % (b & 3)
    return result


@ti.func
def swaps(table: Ref, a: i32, b: i32) -> i32:
    for _ in range(a & 3):
        a, b = b, a + b
    return a * 1000 + b


@pytest.mark.parametrize(
    "function",
    [
        nested_branches, collatz, breaks_in_nested_loops, chained_gathers,
        idle_lanes_load_and_divide_nothing, swaps,
    ],
    ids=lambda function: function.__name__,
)  # fmt: skip
def test_lanes_compute_what_python_does(function):
    expected = in_python(function)
    assert len(set(expected)) > 5
    assert in_lanes(function) == expected


@ti.func
def add_to(total: Ref, amount: i32) -> i32:
    total += amount
    return amount * 2


@ti.func
def calls_in_a_branch(table: Ref, a: i32, b: i32) -> i32:
    total, doubled = a, 0
    if a < b:
        doubled = add_to(total, b)
    return total * 1000 + doubled


def test_a_call_changes_only_the_lanes_that_make_it():
    a, b = INPUTS
    expected = np.where(a < b, (a + b) * 1000 + 2 * b, a * 1000)
    assert in_lanes(calls_in_a_branch) == expected.tolist()


def test_a_call_lane_by_lane_returns_to_the_lanes_that_make_it():
    a, b = INPUTS
    found = in_lanes(calls_in_a_branch, {add_to: lane_by_lane(add_to)})
    assert found == (a * 1000 + 2 * b * (a < b)).tolist()


class Pair(Struct):
    count: i32
    place: vec3


@ti.func
def structs_and_vectors(table: Ref, a: i32, b: i32) -> i32:
    first = Pair(a, vec3(a, b, 0.5))
    second = first
    if a & 1:
        second.place = second.place.yzx * 2.0
        first = Pair(b, first.place)
    return first.count + i32(first.place[b % 3] * 100.0 + second.place.y * 10000.0)


def test_structs_are_copied_and_vectors_indexed_lane_by_lane():
    a, b = INPUTS
    expected = np.where(a & 1, b + 10000, a + 10000 * b) + 100 * np.choose(b % 3, [a, b, 0.5])
    assert in_lanes(structs_and_vectors) == expected.tolist()


@ti.func
def swap_in(table: Ref, pair: Ref, number: i32) -> tuple[i32, Pair]:
    old = pair.count
    if number & 2:
        pair.count = table[number & 63]
    return old, Pair(number, pair.place * 2.0)


@ti.func
def calls_twice(table: Ref, a: i32, b: i32) -> i32:
    pair, result = Pair(a, vec3(b, 1.0, 2.0)), 0
    if a & 1:
        result, _ = swap_in(table, pair, b)
    old, made = swap_in(table, pair, a + b)
    return result + 100 * old + 10_000 * pair.count + made.count * i32(made.place.x)


def test_an_outlined_function_changes_and_returns_what_an_inlined_one_does():
    assert in_lanes(calls_twice, {swap_in: outlined(swap_in)}) == in_lanes(calls_twice)


@ti.func
def add_entry(table: Ref, place: i32, total: Ref) -> None:
    total += table[place]


@ti.func
def adds_entries(table: Ref, a: i32, b: i32) -> i32:
    total = b
    if a > 9:
        add_entry(table, a & 7, total)
    return total


def test_each_lane_is_served_once_value_by_value():
    a, b = INPUTS
    found = in_lanes(adds_entries, {add_entry: value_by_value(add_entry, "place")})
    assert found == (b + TABLE[a & 7] * (a > 9)).tolist()


@ti.func
def weighs_a_run(table: Ref, a: i32, b: i32) -> i32:
    run = compiler.run_of(table, (a % 14) * 4, 12)
    return run[b % 12] * 1000 + run[11]


def test_runs_of_words_are_transposed_into_lanes():
    first, place = INPUTS[0] % 14 * 4, INPUTS[1] % 12
    assert in_lanes(weighs_a_run) == (TABLE[first + place] * 1000 + TABLE[first + 11]).tolist()


@ti.func
def divides(table: Ref, a: i32, b: i32) -> i32:
    return ti.raw_div(2**31 - 1 - a, b + 1) + ti.raw_div(-a, b + 1)


def test_large_integers_are_divided_exactly():
    a, b = INPUTS
    assert in_lanes(divides) == ((2**31 - 1 - a) // (b + 1) - a // (b + 1)).tolist()


@ti.func
def continues(table: Ref, a: i32, b: i32) -> i32:
    for _ in range(a):
        continue
    return a


def test_what_cannot_run_in_lanes_is_refused_with_its_line():
    with pytest.raises(SyntaxError, match="Continue cannot run in lanes") as error:
        in_lanes(continues)
    assert error.value.__notes__[0].startswith(__file__)


NAMES = st.sampled_from("abc")
EXPRESSIONS = st.recursive(
    NAMES,
    lambda inner: st.one_of(
        st.builds("({} {} {})".format, inner, st.sampled_from("+-*^&|"), inner),
        st.builds("({} >> {})".format, inner, st.integers(1, 3)),
        st.builds("table[{} & 63]".format, inner),
    ),
    max_leaves=4,
)
COMPARISONS = st.builds(
    "{} & 7 {} {}".format, EXPRESSIONS, st.sampled_from(["<", ">", "!="]), st.integers(2, 5)
)
CONDITIONS = COMPARISONS | st.builds(
    "{} {} {}".format, COMPARISONS, st.sampled_from(["and", "or", "and not"]), COMPARISONS
)


@st.composite
def statements(draw, depth=0, in_loop=False):
    """A list of lines."""
    lines = []
    for _ in range(draw(st.integers(2 if depth else 4, 3 if depth else 5))):
        kinds = ["assign"] + ["if", "for", "while"] * (depth < 2) + ["break"] * in_loop
        kind = draw(st.sampled_from(kinds))
        if kind == "assign":
            lines.append(f"{draw(NAMES)} {draw(st.sampled_from(['=', '+=']))} {draw(EXPRESSIONS)}")
            continue
        if kind == "break":
            lines += [f"if {draw(CONDITIONS)}:", "    break"]
            continue
        body = draw(statements(depth + 1, in_loop or kind != "if"))
        if kind == "if":
            lines.append(f"if {draw(CONDITIONS)}:")
        elif kind == "for":
            lines.append(f"for i{depth} in range({draw(EXPRESSIONS)} & 3):")
            body.append(f"c += i{depth}")
        else:
            lines += [f"left{depth} = 5", f"while left{depth} > 0 and ({draw(CONDITIONS)}):"]
            body.insert(0, f"left{depth} -= 1")
        lines += [f"    {line}" for line in body]
        if kind == "if" and draw(st.booleans()):
            lines += ["else:", *(f"    {line}" for line in draw(statements(depth + 1, in_loop)))]
    return lines


def check_program(folder, lines):
    header = "import taichi as ti\nfrom taichi_render.kernels.lang.types import Ref, i32\n"
    header += "@ti.func\ndef program(table: Ref, a: i32, b: i32) -> i32:"
    path = folder / "program.py"
    path.write_text("\n    ".join([header, "c = a ^ b", *lines, "return a + b * 3 + c * 5"]))
    spec = importlib.util.spec_from_file_location("program", path)
    spec.loader.exec_module(module := importlib.util.module_from_spec(spec))
    assert in_lanes(module.program) == in_python(module.program)


@settings(max_examples=12)
@given(statements())
def test_random_programs(tmp_path_factory, lines):
    check_program(tmp_path_factory.mktemp("program"), lines)


@pytest.mark.slow
@settings(max_examples=80)
@given(statements())
def test_many_random_programs(tmp_path_factory, lines):
    check_program(tmp_path_factory.mktemp("program"), lines)
