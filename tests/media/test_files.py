"""Grids and media in files, and bad ones."""

import struct

import numpy as np
import pytest
from support.gltf import Model, extended
from support.rendering import render

import taichi_render as tr
from taichi_render.formats.preparing import prepare
from taichi_render.imaging.reading import read_pixels

GRID = np.arange(24, dtype=np.float32).reshape(2, 3, 4) / 24


def vol(values, size=None):
    header = struct.pack("<3sB5i6f", b"VOL", 3, 1, *(size or values.shape), 1, 0, 0, 0, 2, 2, 2)
    return header + values.T.astype("<f4").tobytes()


def scene_with(density):
    box = tr.Box(material=tr.NoSurface(), interior="m")
    return prepare(tr.Scene(media={"m": tr.Medium(density=density)}, objects=[box]))


def test_both_kinds_of_file_give_the_same_grid(tmp_path):
    (tmp_path / "a.vol").write_bytes(vol(GRID))
    np.save(tmp_path / "b.npy", GRID)
    np.save(tmp_path / "c.npy", np.asfortranarray(GRID))
    for file in tmp_path.iterdir():
        assert (scene_with(file).media["m"].density.squeeze() == GRID).all()


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (vol(GRID)[:-1], "cut short"),
        (vol(GRID)[:20], "cut short"),
        (vol(GRID, (9999, 9999, 9999)), "at most 1,073,741,824 values"),
        (vol(GRID, (2, -3, 4)), "expected a 3D grid"),
        (vol(GRID - 0.5), r"from 0 to .*-0.5 at \[0, 0, 0"),
        (vol(np.where(GRID > 0.9, np.nan, GRID)), r"nan at \[1, 2, 2"),
        (b"\x93NUMPY\x01\x00\x08\x00{'a': (  ", "header is damaged"),
        (b"text", "neither"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_grid_is_refused_by_its_name(tmp_path, data, cause):
    (tmp_path / "bad.vol").write_bytes(data)
    with pytest.raises(tr.SceneError, match=f"media.m.density: .*bad.vol: .*{cause}"):
        scene_with(tmp_path / "bad.vol")


def test_bad_keys_are_refused_or_warned_of():
    with pytest.raises(tr.SceneError, match=r"media.m.density: must be from 0"):
        scene_with(-GRID)
    with pytest.raises(tr.SceneError, match=r"interior: unknown medium 'smok'; did you mean"):
        tr.Scene(media={"smoke": {}}, objects=[tr.Box(interior="smok")])
    with pytest.warns(tr.SceneWarning, match="no light gets to its interior"):
        prepare(tr.Scene(media={"m": {}}, objects=[tr.Box(interior="m")]))


MITSUBA = """<scene version="3.0.0"><integrator type="$integrator"/>
<sensor type="perspective"><medium type="homogeneous" id="air"/></sensor>
<shape type="cube"><bsdf type="null"/><ref name="exterior" id="air"/>
<medium type="heterogeneous" name="interior" id="smoke"><float name="scale" value="4"/>
<volume type="gridvolume" name="sigma_t"><string name="filename" value="a.vol"/>
<transform name="to_world"><scale value="3"/></transform></volume>
<rgb name="albedo" value="0.25"/><phase type="hg"><float name="g" value="0.3"/></phase></medium>
</shape></scene>"""


def test_mitsubas_media_count_only_under_volpath(tmp_path):
    (tmp_path / "a.vol").write_bytes(vol(GRID))
    (tmp_path / "s.xml").write_text(MITSUBA)
    scene = tr.load(tmp_path / "s.xml", defines={"integrator": "volpath"})
    smoke = scene.media[scene.objects[0].interior]
    assert (smoke.scattering, smoke.absorption, smoke.anisotropy) == ((1,) * 3, (3,) * 3, 0.3)
    assert np.diag(smoke.matrix).tolist() == [3, 3, 3, 1] and scene.environment.medium == "air"
    with pytest.warns(tr.SceneWarning, match="ignored, as Mitsuba does"):
        assert not tr.load(tmp_path / "s.xml", defines={"integrator": "path"}).media


def test_gltfs_volume_scatter_is_subsurface_scattering(shared):
    name = "ExtVolumeScatterDiffuseTransmission"
    (material,) = tr.load(shared / f"corpus/gltf/{name}/{name}.gltf").materials.values()
    assert material.subsurface == 1 and material.subsurface_color.factor == (0.5, 0.7, 0.9)
    assert material.subsurface_radius == pytest.approx([-1 / np.log(0.8)] * 3)


def test_in_clear_glass_it_is_a_medium(tmp_path):
    model = Model(tmp_path)
    extensions = extended(
        KHR_materials_transmission={"transmissionFactor": 1},
        KHR_materials_volume={
            "thicknessFactor": 1, "attenuationDistance": 1, "attenuationColor": [0.5] * 3
        },
        KHR_materials_volume_scatter={"multiscatterColor": [1, 0.5, 0]},
    )  # fmt: skip
    model.show(material=model.add("materials", **extensions))
    scene = model.read()
    medium = scene.media[scene.objects[0].interior]
    assert np.add(medium.scattering, medium.absorption) == pytest.approx([np.log(2)] * 3)
    assert np.divide(medium.scattering, np.log(2)) == pytest.approx([1, 0.91, 0], abs=0.02)


@pytest.mark.slow
def test_the_public_smoke_agrees_with_its_picture(shared):
    folder = shared / "corpus/volume/hetvol"
    with pytest.warns(tr.SceneWarning):
        scene = tr.load(
            folder / "hetvol.xml", {"film.width": 96, "film.height": 72, "film.filter": "box"}
        )
    image, truth = render(scene, spp=64), read_pixels(folder / "reference.exr", "")[..., :3]
    assert image[:30].mean() == pytest.approx(truth[:240].mean(), rel=0.01)
    # That picture counts the lamp twice on the floor, where a sphere's formula gives ours.
    assert 2 * image[-6:].mean() == pytest.approx(truth[-48:].mean(), rel=0.02)
