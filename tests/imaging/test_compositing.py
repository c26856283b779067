import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from taichi_render.errors import SceneError, SceneWarning
from taichi_render.imaging.compositing import composite

RED, WHITE = [1, 0, 0], [1, 1, 1]
CLEAR = [0, 0, 0, 0]


def row(*pixels):
    return np.float32([pixels])


def random_rgba(rng):
    image = rng.random((4, 5, 4), np.float32)
    image[..., :3] *= image[..., 3:]
    return image


def keyed(*pixels, **options):
    """The premultiplied RGBA that keying leaves of each pixel."""
    return composite(row(*pixels), row(*[CLEAR] * len(pixels)), "chroma", **options)[0]


def test_over():
    front = row([0.25, 0, 0, 0.25], CLEAR, [2, 0, 0, 1], [0.5, 0, 0, 0])
    expected = row([1, 0.75, 0.75], WHITE, [2, 0, 0], [1.5, 1, 1])
    assert_array_equal(composite(front, row(*[WHITE] * 4)), expected, strict=True)


def test_over_is_associative_and_leaves_its_arguments(rng):
    a, b, c = (random_rgba(rng) for _ in range(3))
    before = np.stack([a, b, c])
    assert_allclose(composite(composite(a, b), c), composite(a, composite(b, c)), atol=1e-6)
    assert_array_equal([a, b, c], before)


def test_blend():
    assert_allclose(composite(row(RED), row([0, 0, 1]), "blend"), row([0.5, 0, 0.5]))
    assert_allclose(
        composite(row(RED), row([0, 0, 1]), "blend", opacity=0.25), row([0.25, 0, 0.75])
    )
    assert_allclose(composite(row([0.5, 0, 0, 0.5]), row(CLEAR), "blend"), row([0.25, 0, 0, 0.25]))


def test_nonzero():
    result = composite(row([0, 0, 0], [0, 1e-4, 0]), row(WHITE, WHITE), "nonzero")
    assert_array_equal(result, row(WHITE, [0, 1e-4, 0]))


def test_depth_takes_the_nearer_and_the_front_in_a_tie():
    depths = {"front_depth": [[1, 3, 2, np.inf, np.nan]], "back_depth": 2}
    result = composite(row(*[RED] * 5), row(*[WHITE] * 5), "depth", **depths)
    assert_array_equal(result, row(RED, WHITE, RED, WHITE, WHITE))


def test_depth_is_over_in_either_order(rng):
    a, b = random_rgba(rng), random_rgba(rng)
    assert_allclose(composite(a, b, "depth", front_depth=1, back_depth=2), composite(a, b), 1e-6)
    assert_allclose(composite(a, b, "depth", front_depth=2, back_depth=1), composite(b, a), 1e-6)


@given(x=st.integers(-2, 4), y=st.integers(-5, 3))
def test_offset(x, y):
    front = np.arange(1.0, 55).reshape(6, 3, 3)
    depth = np.arange(18).reshape(6, 3) % 4
    expected = np.zeros((4, 5, 3))
    for i, j in np.ndindex(4, 5):
        if 0 <= i - y < 6 and 0 <= j - x < 3 and depth[i - y, j - x] <= 2:
            expected[i, j] = front[i - y, j - x]
    result = composite(front, 0 * expected, "depth", offset=(x, y), front_depth=depth, back_depth=2)
    assert_array_equal(result, expected)


@pytest.mark.parametrize("offset", [(1, 0), (0, -1), (-5, 9), (10**30, 0)])
def test_a_front_wholly_outside(offset):
    with pytest.warns(SceneWarning, match="outside"):
        assert_array_equal(composite(row(RED), row(WHITE), offset=offset), row(WHITE))


def test_chroma_removes_an_unevenly_lit_wall_and_its_shadows():
    wall = np.float32([0.03, 0.08, 0.7])
    assert not keyed(*[wall * light for light in (0.06, 0.3, 1, 5)]).any()


def test_chroma_keeps_the_subject_exactly():
    subject = [RED, WHITE, [0, 0, 0], [0.01, 0.01, 0.01], [0.6, 0.35, 0.25], [0.1, 0.6, 0.1]]
    assert_array_equal(keyed(*subject), np.float32([[*color, 1] for color in subject]))


def test_chroma_edge_is_soft_and_has_no_blue():
    coverage = np.linspace(0, 1, 101)[:, None]
    edge = keyed(*(coverage * [0.5, 0.5, 0.5] + (1 - coverage) * [0, 0, 0.7]))
    steps = np.diff(edge, axis=0)
    assert edge[0, 3] == 0 and edge[-1, 3] == 1 and steps.min() >= 0 and steps.max() < 0.06
    assert_allclose(edge[:, 2], edge[:, 0], atol=1e-6)


def test_chroma_tolerance_and_softness():
    pixels = [[distance, 0, 1] for distance in (0.29, 0.35, 0.51)]
    assert_allclose(keyed(*pixels, tolerance=0.3, softness=0.2)[:, 3], [0, 0.25, 1], atol=1e-6)
    assert_array_equal(keyed(*pixels, tolerance=0.3, softness=0)[:, 3], [0, 1, 1])


@pytest.mark.parametrize(
    ("key", "tinted"),
    [("#0000ff", [0.5, 0.5, 0.6]), ("#00ff00", [0.5, 0.6, 0.5]), ((0, 1, 1), [0.5, 0.6, 0.6])],
)
@pytest.mark.parametrize("spill", [0, 0.5, 1])
def test_spill_removal(key, tinted, spill):
    expected = 0.5 + (1 - spill) * (np.array(tinted) - 0.5)
    assert_allclose(keyed(tinted, key=key, spill=spill)[0], [*expected, 1], 1e-6)


def test_a_white_or_black_key_leaves_greys():
    pixels = [WHITE, [0.3, 0.3, 0.3], [0, 0, 0]]
    assert keyed(*pixels, key="#ffffff")[:, 3].tolist() == [0, 1, 1]
    assert keyed(*pixels, key="#000000")[:, 3].tolist() == [1, 1, 0]


def test_chroma_respects_the_fronts_alpha():
    result = keyed([0, 0, 0.5, 0.5], [0.5, 0, 0, 0.5], CLEAR)
    assert result.tolist() == [CLEAR, [0.5, 0, 0, 0.5], CLEAR]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"mode": "add"}, "mode must be one of"),
        ({"opacity": 1.5}, "opacity"),
        ({"offset": (0.5, 0)}, "offset"),
        ({"offset": 3}, "offset"),
        ({"mode": "chroma", "key": "blue"}, "key"),
        ({"mode": "chroma", "tolerance": -1}, "tolerance"),
        ({"mode": "depth", "front_depth": 1}, "needs back_depth"),
        ({"mode": "depth", "front_depth": [1, 2], "back_depth": 1}, "front_depth must"),
        ({"front_depth": 1}, "only in the mode 'depth'"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(SceneError, match=message):
        composite(row(RED), row(WHITE), **options)
