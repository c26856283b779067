import os
from pathlib import Path

import pytest
from hypothesis import settings
from support.needs import unavailable

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption("--slow", action="store_true", help="also run the tests marked slow")


def pytest_configure(config):
    # Each variant of the SIMD kernel takes several times as long to compile as the plain one, and
    # the source is the same. tests/core/test_simd.py holds the two to the same pictures.
    os.environ.setdefault("TAICHI_RENDER_SIMD", "off")


def pytest_collection_modifyitems(config, items):
    if not config.getoption("--slow"):
        config.hook.pytest_deselected(items=[i for i in items if i.get_closest_marker("slow")])
        items[:] = [item for item in items if not item.get_closest_marker("slow")]


@pytest.fixture(scope="session")
def shared():
    """The folder of public test files."""
    default = Path(__file__).parents[2] / "shared"
    folder = Path(os.environ.get("TAICHI_RENDER_TEST_DATA", default))
    if not (folder / "corpus").is_dir():
        unavailable(f"no test data in {folder}; set TAICHI_RENDER_TEST_DATA")
    return folder.resolve()
