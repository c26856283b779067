"""Switching back ends restarts Taichi, while objects of the earlier run may still be about."""

import numpy as np
import taichi as ti

from taichi_render.runtime.backends import choose_backend
from taichi_render.runtime.session import session_on


def test_an_array_of_an_earlier_run_frees_none_of_this_one():
    session_on(choose_backend("cpu"), threads=1)
    old = ti.ndarray(ti.i32, 3)
    session_on(choose_backend("cpu"), threads=2)
    new = ti.ndarray(ti.i32, 5)
    new.fill(7)
    old.arr = new.arr  # as when the allocator hands out the same address again
    del old
    others = [ti.ndarray(ti.i32, 9) for _ in range(8)]
    assert all(other.arr is not new.arr for other in others)
    np.testing.assert_array_equal(new.to_numpy(), [7] * 5)
