"""The `render` command's files, messages and signals."""

import json
import signal
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

import taichi_render as tr
from taichi_render.cli import progress
from taichi_render.imaging.reading import read_pixels

BOX = "render cornell-box --size 16x12"


def test_stats_and_extra_layers(command):
    done = command(f"{BOX} --spp 3 --aov depth,normal --aov depth --stats s.json --backend cpu")
    assert "saved cornell-box.png, cornell-box.depth.png, cornell-box.normal.png" in done.stderr
    stats = json.loads(Path("s.json").read_text())
    expected = {"backend": "cpu", "width": 16, "height": 12, "spp": 3, "discarded_samples": 0}
    assert stats.items() >= expected.items()
    assert stats["triangles"] > 0
    total = stats["seconds"].pop("total")
    assert stats["seconds"].keys() == {"load", "build", "compile", "render"}
    assert 0.5 * total < sum(stats["seconds"].values()) <= total


@pytest.mark.parametrize(
    ("options", "pattern"),
    [("--spp 8", "rendering: 50%, 4 spp, "), ("--noise 0.1 --spp 64", "% converged, at most ")],
)
def test_progress_tells_the_time_left(command, monkeypatch, options, pattern):
    monkeypatch.setattr(progress, "_LOG_EVERY_SECONDS", 0)
    lines = command(f"{BOX} {options}").stderr.splitlines()
    assert any(pattern in line and line.endswith(" s left") for line in lines)
    assert lines[lines.index("rendering") - 1] == "compiling kernels"


@pytest.mark.parametrize(
    "number", [signal.SIGINT, pytest.param(signal.SIGTERM, marks=pytest.mark.slow)]
)
def test_a_signal_saves_the_picture_so_far(start, tmp_path, number):
    process = start(f"{BOX} --time 500 -o a.exr --checkpoint a.npz --stats s.json")
    assert "rendering\n" in iter(process.stderr.readline, "")
    process.send_signal(number)
    assert "Traceback" not in process.communicate(timeout=60)[1]
    assert process.returncode == 130
    spp = json.loads((tmp_path / "s.json").read_text())["spp"]
    assert np.load(tmp_path / "a.npz")["counts"].min() >= spp
    assert read_pixels(tmp_path / "a.exr", "a.exr").mean() > 0.01


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("-o no/a.png", "there is no folder"),
        ("--stats no/s.json", "there is no folder"),
        ("--checkpoint no/a.npz", "there is no folder"),
        ("--frames 0:2 -o frame%d/a.png", "there is no folder"),
        ("-o a.png -o ./a.png", "they are one file"),
        ("-o a.png --stats a.png", "they are one file"),
        ("--checkpoint a.npz --stats a.npz", "they are one file"),
        ("-o a.png -o a.depth.png --aov depth", "they are one file"),
        ("--frames 0:11 -o a1%d.png -o a%d.png", "they are one file"),
        ("--frames 0:2 -o a.png", "such as a_%04d.png"),
        ("--turntable 2 --checkpoint a.npz", "such as a_%04d.npz"),
        ("--frames 3:1", "in order"),
        ("--frames 1-3", "such as 0:47"),
        ("--frames 0:1 --fps 0", "--fps must be"),
        ("--first-sample 16777215 --spp 2", "sample indices end"),
        ("-o lit.ply", "needs --integrator radiosity"),
        ("--aov colour", "unknown AOV"),
    ],
)
def test_what_is_refused_before_rendering(command, options, message):
    done = command(f"{BOX} {options}")
    assert done.status == 2
    assert message in done.stderr
    assert "compiling" not in done.stderr
    assert not list(Path().iterdir())


@pytest.fixture
def chair(command):
    """A model whose texture is chair.png. Gives the contents of every file."""
    Path("chair.mtl").write_text("newmtl wood\nmap_Kd chair.png\n")
    corners = "v 0 0 0\nv 1 0 0\nv 0 1 0\nvt 0 0\n"
    Path("chair.obj").write_text(f"mtllib chair.mtl\nusemtl wood\n{corners}f 1/1 2/1 3/1\n")
    for name in ("chair.png", "a1.png"):
        Image.new("RGB", (2, 1)).save(name)
    Path("link.png").symlink_to("chair.png")
    return {path: path.read_bytes() for path in Path().iterdir()}


def test_the_default_output_gives_way_to_a_texture_of_that_name(command, chair):
    done = command("render chair.obj --size 8x8 --spp 1")
    assert done.status == 0
    assert "chair.png is one of the inputs, so the output is chair-render.png" in done.stderr
    assert Image.open("chair-render.png").size == (8, 8)
    assert {path: path.read_bytes() for path in chair} == chair


@pytest.mark.parametrize("scene", ["chair.obj", "chair.obj --env a1.png"])
def test_compare_never_overwrites_an_input(command, chair, scene):
    output = "a1.png" if "--env" in scene else "chair.png"
    done = command(f"compare {scene} --size 8x8 --spp 1 --vary camera.fov=20,30 -o {output}")
    assert done.status == 2
    assert "it is one of the inputs" in done.stderr
    assert {path: path.read_bytes() for path in chair} == chair


def test_a_preview_saves_beside_a_texture_of_its_name(command, chair, monkeypatch):
    class PressesS:
        is_save_due = has_full_picture = True

        def __init__(self, source, *_):
            source.read()

        def run(self, stop):
            pass

        def last_picture(self, stop):
            return tr.Result(np.ones((4, 4, 3), np.float32), None, 1, {})

    monkeypatch.setattr("taichi_render.preview.viewer.Viewer", PressesS)
    assert "saved chair-render.png" in command("preview chair.obj").stderr
    assert "it is one of the inputs" in command("preview chair.obj -o chair.png").stderr
    assert {path: path.read_bytes() for path in chair} == chair


@pytest.mark.parametrize(
    "line",
    [
        "chair.obj -o chair.png",
        "chair.obj -o link.png",
        "chair.obj -o a.png --stats chair.mtl",
        "chair.obj -o a.png --stats chair.obj",
        "chair.obj --frames 0:1 -o a%d.png --env a1.png",
        "cornell-box -o chair.png --set layers.0.image=chair.png",
    ],
)
def test_an_input_is_never_overwritten(command, chair, line):
    done = command(f"render {line}")
    assert done.status == 2
    assert "it is one of the inputs" in done.stderr
    assert {path: path.read_bytes() for path in Path().iterdir()} == chair


@pytest.mark.parametrize("option", ["--fps 30", "--checkpoint-every 5"])
def test_an_option_with_no_effect_is_reported(command, option):
    assert (
        f"warning: {option.split()[0]} has no effect" in command(f"{BOX} --spp 1 {option}").stderr
    )


@pytest.mark.slow
def test_radiosity_saves_its_lit_mesh(command):
    done = command(f"{BOX} --spp 2 --integrator radiosity -o lit.ply -o lit.png")
    assert (done.status, done.stderr.splitlines()[-1]) == (0, "saved lit.ply")
    (mesh,) = tr.load("lit.ply").objects
    assert mesh.colors[:, :3].mean() > 0.01
