"""Frames and turntables."""

import json
import warnings
from pathlib import Path

import numpy as np
import pytest
from pytest import approx
from support.gltf import Model
from support.rendering import compiled_kernels

import taichi_render as tr
from taichi_render.formats.preparing import prepare
from taichi_render.imaging.reading import read_pixels
from taichi_render.runtime.animation.frames import Animation
from taichi_render.scene.extent import outline_points
from taichi_render.scene.overrides import with_overrides
from taichi_render.scene.transforms import view_axes

SLIDE = """
camera = { position = [0, 0, 5], look_at = [0, 0, 0], projection = "orthographic", height = 1 }
film = { width = 16, height = 1 }
render = { bounces = 0, spp = 256 }
materials.glow = { emission = 1 }
[[objects]]
type = "rectangle"
material = "glow"
translate = [-6, 0, 0]
end.translate = [2, 0, 0]
"""


def picture(name):
    return read_pixels(Path(name), name)


def scenes_of(source, numbers, fps=None, turntable=None):
    def load(more):
        is_scene = isinstance(source, tr.Scene)
        return with_overrides(source, more) if is_scene else tr.load(source, more)

    return [frame.scene for frame in Animation(load, fps, turntable).frames(numbers)]


def reach(scene):
    """How far the objects reach from the picture's centre; its edges are at 1."""
    camera = scene.camera
    axes = view_axes(np.subtract(camera.look_at, camera.position), camera.up)
    seen = (outline_points(scene) - camera.position) @ axes
    aspect = scene.film.width / scene.film.height
    return np.abs(seen[:, :2] / seen[:, 2:] / camera.tan_half_height(aspect) / (aspect, 1)).max()


@pytest.fixture
def walker(tmp_path):
    """A triangle that goes from x = 0 to 8 in two seconds, towards a bright lamp."""
    model = Model(tmp_path)
    model.show()
    model.light({"translation": [8, 0.3, 1]}, type="point", intensity=1e5)
    model.animate({"node": 0, "path": "translation"}, [0, 2], [(0, 0, 0), (8, 0, 0)])
    (tmp_path / "walker.glb").write_bytes(model.glb())
    return tmp_path / "walker.glb"


def test_frame_n_is_blurred_from_time_n_over_fps_to_the_next_frame(command):
    Path("slide.toml").write_text(SLIDE)
    assert command("render slide.toml --frames 1:3 --fps 4 -o f%02d.exr --stats s.json").status == 0
    assert sorted(path.name for path in Path().glob("f*")) == ["f01.exr", "f02.exr", "f03.exr"]
    for frame in (1, 2, 3):
        # The square is 2 wide and moves 2 in a frame, so it is seen as a tent 4 wide.
        expected = np.zeros(16)
        expected[2 * frame + 1 : 2 * frame + 5] = 0.25, 0.75, 0.75, 0.25
        assert picture(f"f{frame:02}.exr")[0, :, 0] == approx(expected, abs=0.08)  # 3 σ
    assert json.loads(Path("s.json").read_text())["frames"] == 3


def test_a_shorter_shutter_stays_and_a_longer_one_is_cut(tmp_path):
    (tmp_path / "slide.toml").write_text(SLIDE)
    scene = tr.load(tmp_path / "slide.toml", {"camera.shutter": [0, 0.1], "render.scene_time": 2})
    assert scenes_of(scene, [3], fps=4)[0].shutter() == approx((2.75, 2.85))
    with pytest.warns(tr.SceneWarning, match="cut to 1/20 s"):
        assert scenes_of(scene, [3], fps=20)[0].shutter() == approx((2.15, 2.2))


def test_sharp_frames_are_framed_for_the_whole_move():
    ball = tr.Sphere(end=tr.Pose(translate=(20, 0, 0)))
    scene = tr.Scene(camera=tr.Camera(shutter=(0, 0)), objects=[ball])
    assert 0.85 < max(map(reach, scenes_of(scene, range(5), fps=4))) < 1


def test_a_gltf_plays_under_one_camera_and_one_exposure(walker):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        scenes = scenes_of(walker, range(5), fps=2)
    assert not caught
    assert [outline_points(scene)[:, 0].min() for scene in scenes] == approx([0, 2, 4, 6, 8])
    assert 0.85 < max(map(reach, scenes)) < 1
    (alone,) = scenes_of(walker, [4], fps=2)
    own_exposure = prepare(tr.load(walker, {"render.scene_time": 2})).film.exposure
    assert all((s.camera, s.film) == (alone.camera, alone.film) for s in scenes)
    assert alone.film.exposure != own_exposure


def test_a_gltf_that_a_scene_uses_as_a_mesh_plays_too(walker):
    scene = tr.Scene(objects=[tr.Mesh(file=walker, translate=(1, 0, 0))])
    with pytest.warns(tr.SceneWarning, match="its lights"):
        scenes = scenes_of(scene, [0, 1], fps=1)
    assert [outline_points(each)[:, 0].min() for each in scenes] == approx([1, 5])


def test_a_turntable_orbits_the_point_looked_at():
    camera = tr.Camera(position=(1, 3, 4), look_at=(1, 1, 0))
    scenes = scenes_of(tr.Scene(camera=camera, objects=[tr.Box()]), range(4), turntable=4)
    positions = np.array([scene.camera.position for scene in scenes])
    assert positions == approx(np.array([(1, 3, 4), (5, 3, 0), (1, 3, -4), (-3, 3, 0)]))


@pytest.mark.parametrize("scale", [(1, 1, 8), (8, 1, 1), (1, 8, 1)])
def test_a_turntable_frames_the_model_from_every_side(scale):
    scene = tr.Scene(objects=[tr.Box(scale=scale, translate=(5, 6, 7))])
    assert 0.8 < max(map(reach, scenes_of(scene, range(24), turntable=24))) < 1


def test_a_turntable_compiles_once_and_resumes_frame_by_frame(command):
    box = "render cornell-box --size 16x12 --spp 4"
    command(f"{box} -o still.exr")
    before = compiled_kernels()
    turn = f"{box} --turntable 12 -o t%d.exr --checkpoint t%d.npz --stats t%d.json"
    assert command(f"{turn} --frames 1:1").status == 0
    alone = picture("t1.exr")
    assert command(turn).stderr.count("carrying on") == 1
    assert compiled_kernels() == before
    assert picture("t0.exr") == approx(picture("still.exr"), rel=1e-4)
    assert picture("t1.exr") == approx(alone, rel=1e-6)
    command(f"{box} --turntable 12 --frames 11 -o last.exr")
    assert np.array_equal(picture("t11.exr"), picture("last.exr"))
    assert not np.allclose(picture("t11.exr"), picture("t0.exr"), atol=0.01)
    assert json.loads(Path("t11.json").read_text())["spp"] == 4


def test_frames_of_a_still_scene_are_reported(command):
    done = command("render cornell-box --size 4x4 --spp 1 --frames 9:10")
    assert "warning: nothing in the scene moves" in done.stderr
    assert Path("cornell-box_0010.png").exists()


@pytest.mark.parametrize(
    ("keys", "frame"),
    [
        ("", 1),
        ("--set camera.up=[0,0,1] --set environment.rotation=[90,90,20]", 2),
        pytest.param("--integrator whitted", 3, marks=pytest.mark.slow),
        pytest.param("--workers 1", 3, marks=pytest.mark.slow),
    ],
)
def test_the_studio_turns_with_the_camera(command, keys, frame):
    """So a box looks the same after each quarter turn."""
    Path("box.toml").write_text('objects = [{ type = "box" }]')
    line = f"render box.toml --size 8x8 --spp 1024 --turntable 4 -o t%d.exr {keys}"
    assert command(line).status == 0
    assert picture(f"t{frame}.exr") == approx(picture("t0.exr"), abs=0.03)  # noise is about 0.007
