import shlex
import subprocess
import sys

import numpy as np
import pytest
import typer
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image
from typer.testing import CliRunner

from taichi_render.cli import pictures
from taichi_render.errors import SceneError, SceneWarning
from taichi_render.imaging.writing import save_picture


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Run a command in `tmp_path`, letting its exceptions and warnings through."""
    monkeypatch.chdir(tmp_path)
    app = typer.Typer()
    for command in (pictures.convert, pictures.composite, pictures.halftone):
        app.command()(command)

    def invoke(line):
        result = CliRunner().invoke(app, shlex.split(line), catch_exceptions=False)
        assert result.exit_code == 0, result.output

    return invoke


def put(name, codes):
    Image.fromarray(np.uint8(codes)).save(name)


def get(name):
    with Image.open(name) as image:
        return np.array(image)


def test_convert_shows_an_exr_as_the_render_would_have(run, tmp_path, rng):
    image, alpha = 3 * rng.random((6, 7, 3), np.float32), rng.random((6, 7), np.float32)
    for name in ("a.exr", "a.png"):
        save_picture(
            tmp_path / name, image, alpha=alpha, tonemap="aces", exposure=-1, metadata={"spp": "9"}
        )
    run("convert a.exr -o b.png")
    assert_array_equal(get("b.png"), get("a.png"))
    assert b"spp\x009" in (tmp_path / "b.png").read_bytes()
    run("convert a.png -o c.png")  # already tone-mapped, whatever its metadata says
    assert_array_equal(get("c.png"), get("a.png"))


def test_options_override_an_exrs_settings(run, tmp_path, read_image):
    save_picture(tmp_path / "a.exr", np.full((1, 1, 3), 0.2), tonemap="aces", exposure=2)
    run("convert a.exr -o a.png --tonemap linear --exposure 0 --bit-depth 16")
    assert read_image("a.png")[0]["R"].item() == 13107


def test_convert_between_exrs_keeps_the_layers(run, tmp_path, read_image):
    save_picture(tmp_path / "a.exr", np.ones((1, 2, 3)), layers={"depth": [[3, np.inf]]})
    run("convert a.exr -o a.exr --exposure 1")
    channels, header = read_image("a.exr")
    assert channels["Z"].tolist() == [[3, np.inf]] and header.getattribute("exposure") == "1.0"


def test_composite_mixes_light_and_keeps_the_rest_of_the_back(run, rng):
    back = rng.integers(0, 256, (4, 5, 3))
    back[2, 0] = 0
    put("back.png", back)
    put("front.png", [[[9, 9, 9, 255], [255, 255, 255, 128]]])
    run("composite front.png back.png -o out.png --offset -1,2")
    back[2, 0] = 188
    assert_array_equal(get("out.png"), back)


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ("--mode blend --opacity 0.5", [[188, 0, 0], [188, 188, 0]]),
        ("--mode nonzero", [[255, 0, 0], [0, 255, 0]]),
        (
            "--mode chroma --key '#00ff00' --tolerance .1 --softness 0 --spill 0",
            [[0, 0, 0], [255, 0, 0]],
        ),
        ("--mode depth --front-depth 2 --back-depth 1", [[255, 0, 0], [255, 0, 0]]),
    ],
)
def test_modes_over_a_plain_colour(run, options, expected):
    put("front.png", [[[0, 0, 0], [0, 255, 0]]])
    run(f"composite front.png '#ff0000' -o out.png {options}")
    assert get("out.png")[0].tolist() == expected


def test_depth_composites_can_be_chained(run, tmp_path, read_image, write_image):
    for name, depth in {"r": [1, 5, 5], "g": [5, 1, 5], "b": [3, 3, 3]}.items():
        color = np.tile([float(name == channel) for channel in "rgb"], (1, 3, 1))
        save_picture(tmp_path / f"{name}.exr", color, layers={"depth": [depth]})
    run("composite r.exr g.exr -o rg.exr --mode depth")
    run("composite b.exr rg.exr -o out.png --mode depth")
    assert_array_equal(get("out.png")[0], 255 * np.eye(3))
    write_image("z.exr", np.float32([[[9], [0], [9]]]), "Z")
    run("composite b.exr rg.exr -o out.exr --mode depth --front-depth z.exr")
    assert read_image("out.exr")[0]["Z"].tolist() == [[1, 0, 5]]


@pytest.mark.parametrize(("side", "levels"), [(2, 2), (3, 2), (2, 4), (5, 6)])
def test_an_8_bit_ramp_has_the_stated_number_of_tones(run, side, levels):
    put("ramp.png", np.arange(256)[:, None])
    run(f"halftone ramp.png -o out.png --cell {side} --levels {levels} --expand")
    dots = get("out.png")
    tones = dots.reshape(256, -1).sum(axis=1, dtype=int)
    assert len(np.unique(dots)) == levels and (np.diff(tones) >= 0).all()
    assert len(np.unique(tones)) == side * side * (levels - 1) + 1


def test_halftones_follow_the_files_encoding(run, tmp_path):
    for name in ("a.png", "a.exr"):
        save_picture(tmp_path / name, np.full((4, 4, 3), 0.25))
    for arguments, lit in {
        "a.png": 9,
        "a.png --linear": 4,
        "a.exr": 4,
        "a.exr --exposure 1": 8,
    }.items():
        run(f"halftone {arguments} -o out.png")
        assert np.count_nonzero(get("out.png")) == lit


def test_a_halftone_keeps_alpha(run, read_image):
    put("a.png", [[[255, 0, 255, 51]]])
    run("halftone a.png -o out.tif --color --expand --cell 2 --method diffusion")
    assert get("out.tif").tolist() == [[[255, 0, 255, 51]] * 2] * 2
    run("halftone a.png -o out.exr --color")
    assert_allclose([c.item() for c in read_image("out.exr")[0].values()], [0.2, 0, 0.2, 0.2])


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("halftone a.png -o out.jpg", "exact levels"),
        ("composite a.png a.png -o out.png --mode chroma --key 0,0,255", "linear light"),
    ],
)
def test_likely_mistakes_are_warned_of(run, line, message):
    put("a.png", [[0]])
    with pytest.warns(SceneWarning, match=message):
        run(line)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("convert missing.exr -o out.gif", "must end in"),
        ("convert missing.exr -o out.png", "cannot read missing.exr"),
        ("convert a.png -o out.png --exposure nan", "exposure"),
        ("halftone a.png -o out.png --bit-depth 4", "8 or 16"),
        ("composite a.png a.png -o out.png --offset 3", "--offset must be X,Y"),
        ("composite a.png a.png -o out.png --spill 0", "--spill needs --mode chroma"),
        ("composite a.png '#red' -o out.png", "BACK must be"),
        ("composite a.png a.png -o out.png --mode depth", "a.png has no depth; .*--aov depth"),
        ("composite a.png a.png -o out.png --mode depth --front-depth z.exr", "not of the size"),
    ],
)
def test_bad_input(run, tmp_path, write_image, line, message):
    put("a.png", [[0]])
    write_image("z.exr", np.ones((2, 2, 1), np.float32), "Y")
    with pytest.raises(SceneError, match=message):
        run(line)
    assert not list(tmp_path.glob("out.*"))


def test_the_commands_import_no_more_than_they_need(tmp_path):
    put(tmp_path / "a.png", [[0]])
    script = """
import sys
from pathlib import Path
from taichi_render.cli import pictures
assert "numpy" not in sys.modules
pictures.convert(Path("a.png"), Path("b.png"))
pictures.composite(Path("a.png"), "a.png", Path("b.png"))
pictures.halftone(Path("a.png"), Path("b.png"))
assert not {"taichi", "pydantic", "OpenImageIO"} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True)
