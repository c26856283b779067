"""The commands, as a user runs them."""

import json
import os
import pty
import subprocess
import sys

import numpy as np
import pytest
from PIL import Image
from support.rendering import COMMAND, render, run_command

import taichi_render as tr
from taichi_render.formats.builtin import builtin_scenes
from taichi_render.imaging.reading import read_pixels
from taichi_render.runtime.device import backends

TINY = ("--size", "24x16", "--spp", "2", "--backend", "cpu")


def test_render_writes_pictures_and_stats_and_nothing_on_stdout(tmp_path):
    done = run_command(
        "render",
        "cornell-box",
        *TINY,
        "--seed",
        7,
        "--bounces",
        2,
        "--set",
        "film.exposure=1",
        "-o",
        "a.png",
        "-o",
        "a.exr",
        "--stats",
        "s.json",
        cwd=tmp_path,
    )
    assert (done.returncode, done.stdout) == (0, "")
    assert "compiling" in done.stderr and "Taichi" not in done.stderr
    overrides = {"film.width": 24, "film.height": 16, "render.bounces": 2}
    expected = render(tr.load("cornell-box", overrides), spp=2, seed=7)
    np.testing.assert_array_equal(read_pixels(tmp_path / "a.exr", "a.exr"), expected)
    assert (
        np.abs(
            np.asarray(Image.open(tmp_path / "a.png")) - 255 * tr.tonemap(expected, exposure=1)
        ).max()
        <= 0.51
    )
    stats = json.loads((tmp_path / "s.json").read_text())
    assert [
        stats[key]
        for key in ("backend", "width", "height", "spp", "triangles", "discarded_samples")
    ] == ["cpu", 24, 16, 2, 34, 0]
    seconds = stats["seconds"]
    assert (
        0 < sum(seconds[key] for key in ("load", "build", "compile", "render")) <= seconds["total"]
    )


def test_a_new_scene_renders_to_its_own_name(tmp_path):
    assert run_command("new", "mine.toml", cwd=tmp_path).returncode == 0
    assert run_command("render", "mine.toml", *TINY, cwd=tmp_path).returncode == 0
    assert Image.open(tmp_path / "mine.png").size == (24, 16)
    (tmp_path / "mine.toml").write_text("# my work")
    assert run_command("new", "mine.toml", "--from", "cornell-box", cwd=tmp_path).returncode == 2
    assert (tmp_path / "mine.toml").read_text() == "# my work"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["bad.toml"], "bad.toml, line 2: film.widht: unknown key; did you mean 'width'?"),
        (["gone.obj"], "gone.obj"),
        (["cornel-box"], "did you mean 'cornell-box'?"),
        (["model.fbx"], "model.fbx: cannot tell what kind of file"),
        (["cornell-box", "--size", "big"], "--size big"),
        (["cornell-box", "--spp", "0"], "render.spp"),
        (["cornell-box", "--time", "nan"], "positive number of seconds"),
        (["cornell-box", "--env", "gone.hdr"], "gone.hdr"),
        (["cornell-box", "--set", "camera.name=top"], "camera.name"),
        (["cornell-box", "-o", "no/such/folder.png"], "folder.png"),
        (["cornell-box", "-o", "out.gif"], "out.gif"),
        (
            ["cornell-box", "--backend", "cuda" if sys.platform == "darwin" else "metal"],
            "not available",
        ),
    ],
)
def test_bad_input_exits_2_and_leaves_the_output(tmp_path, arguments, message):
    (tmp_path / "bad.toml").write_text("[film]\nwidht = 3")
    (tmp_path / "out.png").write_bytes(b"earlier work")
    done = run_command("render", *arguments, "-o", "out.png", cwd=tmp_path)
    assert done.returncode == 2
    assert (
        message in done.stderr and "Traceback" not in done.stderr and "compiling" not in done.stderr
    )
    assert (tmp_path / "out.png").read_bytes() == b"earlier work"
    assert len(list(tmp_path.iterdir())) == 2


def test_info_lists_warnings_as_plain_text(tmp_path):
    (tmp_path / "m.mtl").write_text("newmtl a\nmap_Kd [red]\x1b[2Jgone.png\n")
    (tmp_path / "m.obj").write_text(
        "mtllib m.mtl\nv 0 0 0\nv 2 0 0\nv 0 1 0\nvt 0 0\nusemtl a\nf 1/1 2/1 3/1\n"
    )
    report = json.loads(run_command("info", tmp_path / "m.obj", "--json").stdout)
    assert (report["triangles"], report["materials"], report["lights"]) == (1, 1, 0)
    assert report["bounds"] == {"min": [0, 0, 0], "max": [2, 1, 0]}
    assert len(report["warnings"]) == 1
    assert "[red]\\x1b[2Jgone.png" in run_command("info", tmp_path / "m.obj").stdout


def test_help_gives_flags_no_type():
    shown = run_command("render", "--help").stdout
    assert "--denoise" in shown and "bool" not in shown.lower()


def test_the_listings():
    assert [line.split()[0] for line in run_command("scenes").stdout.splitlines()] == list(
        builtin_scenes()
    )
    assert "cpu" in run_command("backends").stdout
    schema = json.loads(run_command("schema").stdout)
    assert "radius" in schema["$defs"]["Sphere"]["properties"]


@pytest.mark.parametrize(
    ("arguments", "unwanted"),
    [(["--help"], "numpy"), (["render", "--help"], "numpy"), (["info", "starter"], "taichi")],
)
def test_commands_import_only_what_they_need(arguments, unwanted):
    done = run_command(*arguments, env={"PYTHONPROFILEIMPORTTIME": "1"})
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert done.returncode == 0 and "typer" in imported and unwanted not in imported


def test_a_terminal_shows_the_stages_and_the_time_left(tmp_path):
    ours, theirs = pty.openpty()
    command = [
        *COMMAND,
        "render",
        "cornell-box",
        "--time",
        "1",
        "--size",
        "64x64",
        "--backend",
        "cpu",
    ]
    with subprocess.Popen(command, cwd=tmp_path, stderr=theirs, env=os.environ | {"TERM": "xterm"}):
        os.close(theirs)
        shown = b""
        while b"saved" not in shown:
            shown += os.read(ours, 4096)
    os.close(ours)
    assert b"compiling kernels" in shown and b" left" in shown


def test_auto_prefers_a_real_gpu_and_never_a_software_one(monkeypatch):
    cpu, gpu = backends.Backend("cpu", "cpu"), backends.Backend("vulkan", "gpu", 1)
    software = backends.Backend("vulkan", "llvmpipe", software=True)
    for present, expected in (([software, cpu], cpu), ([software, gpu, cpu], gpu)):
        monkeypatch.setattr(
            backends, "_devices", lambda name, p=present: [d for d in p if d.name == name]
        )
        assert backends.choose_backend("auto") == expected


def test_the_kernel_cache_serves_again_and_survives_damage(tmp_path):
    def cached_kernels(*arguments):
        done = run_command(
            "render",
            "cornell-box",
            *TINY,
            *arguments,
            cwd=tmp_path,
            env={"TAICHI_RENDER_CACHE": str(tmp_path / "cache"), "TI_ARCH": "vulkan"},
        )
        assert done.returncode == 0, done.stderr
        return sorted((tmp_path / "cache").glob("*.tic"))

    first = cached_kernels()
    assert first
    assert (
        cached_kernels(
            "--size", "9x7", "--seed", 4, "--set", "camera.fov=20", "--set", "objects.5.scale=0.1"
        )
        == first
    )
    for path in (tmp_path / "cache").iterdir():
        path.write_bytes(path.read_bytes()[:100])
    lock = tmp_path / "cache/ticache.lock"
    lock.touch()
    os.utime(lock, (0, 0))
    assert all(path.stat().st_size > 100 for path in cached_kernels())
