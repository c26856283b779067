import functools
import os
import time
from pathlib import Path

import pytest
from hypothesis import settings
from support.needs import unavailable
from support.rendering import render

NO_PUBLIC_FILES = "no public test files"
OUT_OF_TIME = "not begun within --minutes"
BEGAN = time.monotonic()

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption("--slow", action="store_true", help="also run the tests marked slow")
    parser.addoption("--minutes", type=float, help="skip the tests not begun by then")


def pytest_configure(config):
    # Each variant of the SIMD kernel takes several times as long to compile as the plain one. So
    # tests of light transport ask for `either_kernel`, and the others use the plain one.
    os.environ.setdefault("TAICHI_RENDER_SIMD", "off")


def pytest_runtest_setup(item):
    minutes = item.config.getoption("--minutes")
    if minutes is not None and time.monotonic() - BEGAN > 60 * minutes:
        pytest.skip(OUT_OF_TIME)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item, call):
    """In CI any skip is a failure, but for the lack of the public files or of time."""
    report = yield
    is_strict = os.environ.get("TAICHI_RENDER_REQUIRE_ALL")
    excuses = NO_PUBLIC_FILES, OUT_OF_TIME
    if is_strict and report.skipped and not any(each in str(report.longrepr) for each in excuses):
        report.outcome, report.longrepr = "failed", f"skipped: {report.longrepr}"
    return report


def pytest_collection_modifyitems(config, items):
    if not config.getoption("--slow"):
        config.hook.pytest_deselected(items=[i for i in items if i.get_closest_marker("slow")])
        items[:] = [item for item in items if not item.get_closest_marker("slow")]


@pytest.fixture(params=["plain", pytest.param("lanes", marks=pytest.mark.slow)])
def either_kernel(request, monkeypatch):
    """Runs a test with a path to a thread, and again in the SIMD lanes that the CPU uses."""
    monkeypatch.setenv("TAICHI_RENDER_SIMD", "on" if request.param == "lanes" else "off")


@pytest.fixture
def how(request, monkeypatch):
    """`render`, with one of `support.untidy.KERNELS`."""
    monkeypatch.setenv("TAICHI_RENDER_SIMD", "on" if request.param == "lanes" else "off")
    return functools.partial(render, backend="vulkan" if request.param == "vulkan" else "cpu")


@pytest.fixture(scope="session")
def shared():
    """The folder of public test files."""
    default = Path(__file__).parents[2] / "shared"
    folder = Path(os.environ.get("TAICHI_RENDER_TEST_DATA", default))
    if not folder.exists():  # even in CI: a clone does not have them
        pytest.skip(f"{NO_PUBLIC_FILES} in {folder}; see docs/architecture.md")
    if not (folder / "corpus").is_dir():
        unavailable(f"{folder} has no corpus")
    return folder.resolve()
