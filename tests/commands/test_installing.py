"""What is installed renders the built-in scenes from any folder."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from taichi_render.formats.builtin import builtin_scenes

ROOT = Path(__file__).parents[2]


def run(*command, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.parametrize("source", ["wheel", pytest.param("git", marks=pytest.mark.slow)])
def test_an_installed_copy_renders(tmp_path, source):
    copy, site = tmp_path / "copy", tmp_path / "site"
    shutil.copytree(ROOT, copy, ignore=shutil.ignore_patterns(".*", "tests", "docs", "__pycache__"))
    pip, offline = (
        (sys.executable, "-m", "pip"),
        ("--no-deps", "--no-index", "--no-build-isolation"),
    )
    if source == "wheel":
        run(*pip, "wheel", *offline, "--wheel-dir", tmp_path, copy)
        (requirement,) = tmp_path.glob("*.whl")
    else:
        for step in (
            ["init"],
            ["add", "."],
            ["-c", "user.name=t", "-c", "user.email=t@t", "commit", "-m", "t"],
        ):
            run("git", *step, cwd=copy)
        requirement = f"git+{copy.as_uri()}"
    run(*pip, "install", *offline, "--target", site, requirement)
    shutil.rmtree(copy)

    options = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": str(site)}}
    listing = (
        "from taichi_render.formats.builtin import *; print(*builtin_scenes().values(), sep='\\n')"
    )
    found = run(sys.executable, "-c", listing, **options).splitlines()
    assert found == [str(site / "taichi_render/scenes" / p.name) for p in builtin_scenes().values()]
    run(
        site / "bin/taichi-render",
        "render",
        "cornell-box",
        "--size",
        "8x8",
        "--spp",
        "1",
        "--backend",
        "cpu",
        **options,
    )
    assert (tmp_path / "cornell-box.png").stat().st_size > 100
