"""glTF's later extensions, a model inside a scene, and films of a model."""

import math
import sys

import av
import numpy as np
import pytest
from PIL import Image
from support.gltf import extended
from support.rendering import render, run_command

import taichi_render as tr
from taichi_render.cli.render_to_files import Destinations
from taichi_render.formats.preparing import prepare
from taichi_render.imaging.video import video_writer
from taichi_render.runtime.animation.frames import Animation
from taichi_render.scene.summary import summarize


def test_the_later_lobes_are_read(model):
    turn = {"index": model.texture([[[128, 255, 255]]])}
    extensions = extended(
        KHR_materials_anisotropy={
            "anisotropyStrength": 0.6,
            "anisotropyRotation": 1,
            "anisotropyTexture": turn,
        },
        KHR_materials_iridescence={"iridescenceFactor": 0.5, "iridescenceThicknessMaximum": 900},
        KHR_materials_transmission={"transmissionFactor": 0.5},
        KHR_materials_volume={"thicknessFactor": 1},
        KHR_materials_dispersion={"dispersion": 2},
        KHR_materials_diffuse_transmission={"diffuseTransmissionFactor": 0.25},
    )
    model.show(
        TEXCOORD_0=[(0, 0)] * 3,
        material=model.add("materials", occlusionTexture=turn, **extensions),
    )
    [material] = model.load().materials.values()
    assert (material.anisotropy.factor, material.anisotropy.channel) == ((0.6,) * 3, "b")
    assert material.anisotropy_rotation == pytest.approx(math.degrees(1))
    assert (material.iridescence, material.iridescence_thickness_maximum) == (0.5, 900)
    assert (material.dispersion, material.diffuse_transmission) == (2, 0.25)


@pytest.mark.parametrize("integrator", ["path", "distributed"])
@pytest.mark.parametrize(
    ("keys", "direction"),
    [({}, 0), ({"anisotropy_rotation": 30}, 30), ({"anisotropy_map": {"texture": "turn"}}, 45)],
)
def test_a_brushed_highlight_stretches_along_the_tangent(integrator, keys, direction):
    scene = tr.Scene(
        film={"width": 33, "height": 33},
        camera={"position": (0, 0, 2), "look_at": (0, 0, 0), "fov": 50},
        lights=[tr.PointLight(position=(0, 0, 2))],
        textures={"turn": tr.ImageTexture(pixels=np.array([[[0.85, 0.85, 1]]]), filter="nearest")},
        materials={"m": tr.Conductor(roughness=0.25, anisotropy=0.5, **keys)},
        objects=[tr.Disk(scale=0.9, material="m")],
    )
    light = render(scene, spp=4, integrator=integrator)[::-1, :, 0]
    y, x = np.mgrid[-16:17, -16:17]
    assert np.angle((light * (x + 1j * y) ** 2).sum(), deg=True) / 2 == pytest.approx(
        direction, abs=1
    )


def prism(**keys):
    """It shows the edge of a white field, 30° off the axis of its second face."""
    corners = np.array(
        [(x, y, z) for y in (-1, 1) for x, z in ((-1, 0), (1, 0), (-1, -2 / 3**0.5))]
    )
    faces = [[0, 1, 4, 3], [1, 2, 5, 4], [2, 0, 3, 5]]
    return tr.Scene(
        film={"width": 64, "height": 4},
        camera={"position": (0, 0, 1), "look_at": (0, 0, 0), "fov": 20, "fov_axis": "horizontal"},
        environment={"color": 0},
        materials={"glass": tr.Dielectric(**keys), "white": tr.Unlit()},
        objects=[
            tr.Mesh(vertices=corners, faces=faces, material="glass"),
            tr.Rectangle(scale=900, translate=(-900 - 336.5, 0, -1000), material="white"),
        ],
        render={"bounces": 2},
    )


def test_a_prism_bends_blue_most_and_keeps_white_white(either_kernel):
    plain, spread = (render(prism(dispersion=each), spp=256)[1] for each in (0, 4))
    red, green, blue = spread.sum(axis=0) - plain.sum(axis=0)
    assert red < -0.5 and 1 < green < blue - 2
    # Only a furnace stays white: near the critical angle, blue loses more to reflection.
    scene = prism(dispersion=4)
    furnace = scene.replace(environment={"color": 1}, render={"bounces": 32})
    assert render(furnace, spp=256).mean(axis=(0, 1)) == pytest.approx([1, 1, 1], rel=0.01)


@pytest.mark.parametrize("integrator", ["path", "light"])
def test_a_leaf_is_lit_from_behind(integrator):
    leaf = tr.Principled(
        specular=0, diffuse_transmission=0.5, diffuse_transmission_color=(0.2, 0.8, 0)
    )
    scene = tr.Scene(
        film={"width": 16, "height": 16},
        camera={"position": (0, 0, 5), "look_at": (0, 0, 0), "fov": 20},
        lights=[tr.DirectionalLight(direction=(0, 0, 1))],
        materials={"leaf": leaf},
        objects=[tr.Rectangle(material="leaf")],
    )
    seen = render(scene, spp=64, integrator=integrator).mean(axis=(0, 1))
    assert seen == pytest.approx((0.1, 0.4, 0), rel=0.02)


def test_ktx2_textures(shared, monkeypatch):
    path = shared / "corpus/gltf/AnisotropyBarnLamp/glTF-KTX2-Basisu/AnisotropyBarnLamp.gltf"
    assert {t.pixels.shape[:2] for t in tr.load(path).textures.values()} == {(2048, 2048)}
    monkeypatch.setitem(sys.modules, "opengl_basisu", None)
    with pytest.raises(tr.SceneError, match=r"ktx2: .*pip install 'taichi-render\[ktx\]'"):
        tr.load(path)


@pytest.fixture
def chair(model):
    model.put(
        "box", name="seat", pbrMetallicRoughness={"roughnessFactor": 0.3, "metallicFactor": 0}
    )
    model.json["materials"][0]["name"] = "Fabric"
    mapping = {"material": model.add("materials", name="Silk"), "variants": [1]}
    model.json["meshes"][0]["primitives"][0] |= extended(
        KHR_materials_variants={"mappings": [mapping]}
    )
    model.json |= extended(
        KHR_materials_variants={"variants": [{"name": "Day"}, {"name": "Night"}]}
    )
    model.camera([0, 0, 5])
    return model


def worn(scene):
    scene = prepare(scene)
    return scene.materials[scene.objects[0].material]


def test_variants_and_the_names_that_info_gives(chair):
    names = {
        "objects": ["seat"],
        "materials": ["Fabric"],
        "cameras": ["0"],
        "variants": ["Day", "Night"],
    }
    assert summarize(prepare(chair.load()))["names"] == names
    assert [chair.load(render__variant=v).objects[0].material for v in names["variants"]] == [
        "Fabric",
        "Silk",
    ]
    with pytest.raises(tr.SceneError, match="no variant 'Nite'; did you mean 'Night'"):
        chair.load(render__variant="Nite")


def test_a_scene_changes_its_models_materials(chair):
    def scene(text="", overrides=None):
        path = chair.path().with_suffix(".toml")
        path.write_text(f'[[objects]]\ntype = "mesh"\nfile = "model.glb"\n{text}')
        return tr.load(path, overrides)

    assert summarize(prepare(scene()))["names"]["materials"] == ["Fabric"]
    assert worn(scene(overrides={"render.variant": "Night"})).metallic == 1
    for changed in (
        scene("[materials.Fabric]\nclearcoat = 1"),
        scene("", {"materials.Fabric.clearcoat": 1}),
    ):
        assert (worn(changed).clearcoat, worn(changed).roughness) == (1, 0.3)
    assert worn(scene('[materials.Fabric]\ntype = "conductor"')).type == "conductor"
    with pytest.raises(tr.SceneError, match=r"line 5: materials.Fabric.clearcot"):
        scene("[materials.Fabric]\nclearcot = 1")
    with pytest.warns(tr.SceneWarning, match="does not replace"):
        own = '[[objects]]\ntype = "sphere"\nmaterial = "Fabric"\n[materials.Fabric]\ncolor = 0.1'
        assert worn(scene(own)).type == "principled"


def test_an_animation_is_blurred_over_a_given_shutter(model):
    node = model.put("square", 0.5)
    model.animate({"node": node, "path": "translation"}, [0, 4], [(0, 0, 0), (8, 0, 0)])
    view = {"camera__position": (5, 0, 5), "camera__look_at": (5, 0, 0), "film__transparent": True}
    view |= {"camera__projection": "orthographic", "camera__height": 4, "render__scene_time": 2}
    for keys, centre, peak in ({}, -1, 1), ({"camera__shutter": (0, 1)}, 0, 0.5):
        row = tr.render(model.load(**view, **keys), spp=64, backend="cpu").alpha[16]
        assert np.average(np.linspace(-2, 2, 65)[1::2], weights=row) == pytest.approx(
            centre, abs=0.02
        )
        assert row.max() == pytest.approx(peak, abs=0.03)


def test_a_files_camera_circles_the_model(model):
    model.put("ball", 0.1, (0, 0, -3))
    model.camera([0, 0, 0])
    for _, scene in Animation(lambda more: model.load(), None, 6).frames(range(6)):
        way = np.subtract(scene.camera.look_at, scene.camera.position)
        assert scene.camera.position + 3 * way == pytest.approx((0, 0, -3), abs=1e-6)


def frames_of(path):
    if path.suffix == ".mp4":
        with av.open(str(path)) as file:
            return [frame.to_ndarray(format="rgb24") for frame in file.decode()], float(
                file.streams[0].average_rate
            )
    with Image.open(path) as file:
        frames = [np.array(file.seek(i) or file.convert("RGB")) for i in range(file.n_frames)]
        return frames, 1000 / file.info["duration"]


@pytest.mark.parametrize("suffix", [".mp4", ".gif", ".webp"])
def test_a_video_keeps_its_colours_and_the_frames_before_an_interrupt(tmp_path, suffix):
    colors, path = (
        np.array([(200, 30, 30), (30, 160, 220), (90, 90, 90)], np.uint8),
        tmp_path / f"a{suffix}",
    )
    with pytest.raises(KeyboardInterrupt), video_writer(path, 10) as add:
        for color in colors:
            add(np.tile(color, (17, 31, 1)))
        raise KeyboardInterrupt
    frames, fps = frames_of(path)
    assert fps == 10 and frames[0].shape[:2] == ((18, 32) if suffix == ".mp4" else (17, 31))
    assert np.mean(frames, axis=(1, 2)) == pytest.approx(colors, abs=4)


def test_a_turntable_from_the_command_line(model):
    model.put("box", (1, 0.5, 0.2))
    options = "--turntable 3 --size 21x15 --spp 2 --up z -o a.mp4 -o f_%d.png --backend cpu"
    assert run_command("render", model.path(), *options.split(), cwd=model.folder).returncode == 0
    frames, _ = frames_of(model.folder / "a.mp4")
    stills = [np.array(Image.open(model.folder / f"f_{number}.png")) for number in range(3)]
    assert np.abs(np.array(frames, float)[:, :15, :21] - stills).mean() < 6


def test_mp4_without_its_extra_is_refused_before_rendering(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "av", None)
    with pytest.raises(tr.SceneError, match=r"pip install 'taichi-render\[video\]'"):
        Destinations([tmp_path / "a.mp4"], 8, None, None, 24).checked(range(3), ())
