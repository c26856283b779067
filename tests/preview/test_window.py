"""The `preview` command, used with a mouse and a keyboard."""

import math
import signal
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from PIL import Image
from support.rendering import run_command

import taichi_render as tr
from taichi_render.formats.builtin import builtin_scenes

CORNELL_BOX = builtin_scenes()["cornell-box"].read_text()
SMALL = ("--size", "100x100", "--spp", 4)
"""The window shows it four times as large."""
CLEAR_OF_TEXT = np.s_[:330]


def rendered(source, **overrides):
    keys = {"film.width": 100, "film.height": 100, "render.spp": 4} | overrides
    scene = tr.load(source, keys)
    return np.rint(255 * tr.tonemap(tr.render(scene).image, exposure=scene.film.exposure))


def shows(picture, rows=CLEAR_OF_TEXT):
    """A printed camera is rounded, which may send the odd path another way."""
    enlarged = picture.repeat(4, axis=0).repeat(4, axis=1)
    return lambda screen: (np.abs(screen - enlarged)[rows] > 1).mean() < 0.002


def has_red_banner(screen):
    red, green, _ = screen[:12, 200:].mean(axis=(0, 1))
    return red > 120 and red > 2 * green


def cpu_seconds(process):
    fields = Path(f"/proc/{process.pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / 100


def test_looking_around_and_closing(start_preview, tmp_path):
    preview = start_preview("cornell-box", *SMALL, "-o", "out.png", "--set", "camera.f_stop=2")
    preview.wait_for("finished 4 spp")
    first = preview.wait_to_see(shows(rendered("cornell-box", **{"camera.f_stop": 2})))
    assert (first[380:] > 240).all(axis=-1).sum() > 50  # the white text of the status
    if sys.platform == "linux":
        before = cpu_seconds(preview.process)
        time.sleep(1)
        assert cpu_seconds(preview.process) - before < 0.2

    preview.do("key h")
    preview.wait_to_see(lambda screen: np.abs(screen - first)[:190, :250].mean() > 20)
    preview.do("key h")
    preview.wait_to_see(lambda screen: np.array_equal(screen[CLEAR_OF_TEXT], first[CLEAR_OF_TEXT]))

    preview.do("mousemove 260 130 click 1")
    assert "4.9 m" in preview.wait_for("focused")  # the back wall
    preview.do("mousemove 200 200 mousedown 1 mousemove 220 200 mousemove 240 200 mouseup 1")
    turn = math.radians(18)
    camera = preview.camera()
    assert np.allclose(camera["position"], (-3.9 * math.sin(turn), 1, 3.9 * math.cos(turn)))
    assert camera["focus_distance"] == pytest.approx(4.9)
    preview.do("key r click 4")
    assert np.allclose(preview.camera()["position"], (0, 1, 3.9 / 1.12))
    step = 0.1 * 2 * 3.9 * math.tan(math.radians(19))
    preview.do("key r mousemove 200 200 mousedown 3 mousemove 200 240 mouseup 3")
    preview.do("keydown shift mousedown 1 mousemove 160 240 mouseup 1 keyup shift")
    assert np.allclose(preview.camera()["look_at"], (step, 1 + step, 0))

    preview.do("key Left e plus shift+e")
    expected = rendered("cornell-box", camera=preview.camera(), **{"film.exposure": 0.5})
    preview.wait_to_see(shows(expected))
    assert not (tmp_path / "out.png").exists()
    preview.press_close_button()
    assert preview.status() == 0
    assert (np.abs(np.asarray(Image.open(tmp_path / "out.png")) - expected) > 1).mean() < 0.002


def test_editing_the_file(start_preview, tmp_path):
    file = tmp_path / "box.toml"
    file.write_text(CORNELL_BOX)
    preview = start_preview("box.toml", *SMALL)
    preview.wait_for("finished")
    preview.do("key Right")
    camera = preview.camera()
    good = rendered(file, camera=camera)

    file.write_text(CORNELL_BOX.replace("intensity", "intensty"))
    assert "line 27: lights.0.intensty" in preview.wait_for("error")
    preview.wait_to_see(
        lambda screen: has_red_banner(screen) and shows(good, np.s_[60:330])(screen)
    )

    file.write_text(CORNELL_BOX.replace("[0.14, 0.45, 0.09]", "[0.1, 0.1, 0.8]"))
    preview.wait_for("reloaded box.toml")
    preview.wait_to_see(shows(rendered(file, camera=camera)))

    # A camera that the file changes wins over the one in the window. Editors save by renaming.
    Image.new("RGB", (30, 20), "yellow").save(tmp_path / "logo.png")
    layer = '[[layers]]\nimage = "logo.png"\nplace = "front"\n'
    (tmp_path / "new.toml").write_text(CORNELL_BOX.replace("fov = 38", "fov = 30") + layer)
    (tmp_path / "new.toml").replace(file)
    preview.wait_to_see(shows(rendered(file)))
    Image.new("RGB", (40, 20), "cyan").save(tmp_path / "logo.png")
    preview.wait_to_see(shows(rendered(file)))

    preview.do("key s")
    preview.wait_for("saved box.png")
    (tmp_path / "box.png").unlink()
    preview.do("key q")
    assert preview.status() == 0 and not (tmp_path / "box.png").exists()


@pytest.mark.parametrize(
    "number", [signal.SIGINT, pytest.param(signal.SIGTERM, marks=pytest.mark.slow)]
)
def test_it_is_coarse_while_moving_and_an_interruption_saves_at_full_size(
    start_preview, tmp_path, number
):
    slow = ("--size", "800x600", "--spp", 100_000, "--threads", 1)
    preview = start_preview("cornell-box", *slow, "-o", "out.png")

    def repeated_share(screen):
        """Of the pixels of the back wall: noise leaves hardly two alike, unless it is enlarged."""
        wall = screen[150:250, 400:500]
        return (wall[:, 1:] == wall[:, :-1]).all(axis=-1).mean()

    def is_blocky_after_a_move(screen):
        preview.do("mousemove_relative 9 0 sleep 0.05 mousemove_relative -- -9 0")
        return repeated_share(screen) > 0.45

    preview.wait_to_see(lambda screen: repeated_share(screen) < 0.2, 800, 600)
    preview.do("mousemove 300 300 mousedown 1")
    preview.wait_to_see(is_blocky_after_a_move, 800, 600)
    preview.do("mouseup 1")
    preview.process.send_signal(number)
    assert preview.status() == 130
    saved = np.asarray(Image.open(tmp_path / "out.png"))
    assert saved.shape == (600, 800, 3) and saved[100:550, 300:500].any(axis=(1, 2)).all()


@pytest.mark.slow
def test_keys_switch_the_integrator_and_a_reload_keeps_it(start_preview, tmp_path):
    file = tmp_path / "box.toml"
    file.write_text(CORNELL_BOX + "[film]\nwidth = 100\nheight = 100\n")
    preview = start_preview("box.toml", "--spp", 4)
    preview.wait_for("finished")
    preview.do("key i")
    preview.wait_for("integrator: raycast")
    preview.wait_to_see(shows(rendered(file, **{"render.integrator": "raycast"})))
    file.write_text(CORNELL_BOX + "[film]\nwidth = 100\nheight = 100\nexposure = 1\n")
    preview.wait_for("reloaded")
    preview.wait_to_see(shows(rendered(file, **{"render.integrator": "raycast"})))
    preview.do("key 1")
    preview.wait_to_see(shows(rendered(file)))
    file.write_text(CORNELL_BOX + "[film]\nwidth = 150\nheight = 50\n")
    preview.wait_for("reloaded")
    preview.wait_for("finished")
    assert "450x150" in preview.do("search --name taichi-render getwindowgeometry")


@pytest.mark.skipif(sys.platform != "linux", reason="other systems always have a display")
@pytest.mark.parametrize(
    ("display", "cause"), [("", "there is no display"), ("nonsense", "'nonsense' does not answer")]
)
def test_with_no_display_it_gives_one_line(display, cause):
    done = run_command("preview", "cornell-box", "--backend", "cpu", env={"DISPLAY": display})
    assert (done.returncode, done.stdout) == (2, "")
    assert done.stderr.count("\n") == 1 and cause in done.stderr


def test_an_unwritable_output_is_refused_before_the_window_opens(tmp_path):
    done = run_command("preview", "cornell-box", "-o", tmp_path / "no/out.png", env={"DISPLAY": ""})
    assert done.returncode == 2 and "out.png" in done.stderr
