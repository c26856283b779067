import functools

import pytest
from support.rendering import render


@pytest.fixture
def how(request, monkeypatch):
    """`render`, with one of `support.untidy.KERNELS`."""
    monkeypatch.setenv("TAICHI_RENDER_SIMD", "on" if request.param == "lanes" else "off")
    return functools.partial(render, backend="vulkan" if request.param == "vulkan" else "cpu")
