"""What tests need from the machine."""

import os

import pytest


def unavailable(reason):
    """Skip on a user's machine; fail in CI, which installs everything."""
    if os.environ.get("TAICHI_RENDER_REQUIRE_ALL"):
        pytest.fail(reason)
    pytest.skip(reason)
