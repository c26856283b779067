"""pbrt's colours, textures and materials."""

import warnings

import numpy as np
import pytest
from pytest import approx
from support.pbrt_scenes import PbrtFolder

from taichi_render.errors import SceneError, SceneWarning
from taichi_render.imaging.color import luminance, srgb_to_linear
from taichi_render.imaging.texels import linear_rgb


@pytest.fixture
def files(tmp_path):
    return PbrtFolder(tmp_path)


def emission(files, value, v3=False):
    return np.array(files.material(f'AreaLightSource "diffuse" {value}', v3).emission)


def chromaticity(rgb):
    xyz = np.array([[0.4124, 0.3576, 0.1805], [0.2126, 0.7152, 0.0722], [0.0193, 0.1192, 0.9505]])
    return (xyz @ rgb / (xyz @ rgb).sum())[:2]


def test_a_black_body_has_a_luminance_of_1_in_version_4_and_a_peak_of_1_in_version_3(files):
    lamp = emission(files, '"blackbody L" 2856 "float scale" 3')
    assert chromaticity(lamp) == approx((0.4476, 0.4074), abs=5e-4)  # illuminant A
    assert luminance(lamp) == approx(3, rel=1e-3)
    assert emission(files, '"spectrum L" "stdillum-A"') == approx(lamp / 3, rel=5e-3)
    # At 5,200 K the peak is where the eye is most sensitive.
    assert 1.95 < luminance(emission(files, '"blackbody L" [5200 2]', v3=True)) < 2


def test_spectra_and_colour_spaces(files):
    files.write("grey.spd", "# flat\n300 0.5\n900 0.5\n")
    for value in '"spectrum reflectance" [300 .5 900 .5]', '"spectrum reflectance" "grey.spd"':
        assert files.material(f'Material "diffuse" {value}').color == approx([0.5] * 3, abs=1e-3)
    assert emission(files, '"xyz L" [0.9505 1 1.089]') == approx([1] * 3, abs=1e-3)
    wide = files.material(
        'ColorSpace "rec2020" AreaLightSource "diffuse" "rgb L" [.6274 .0691 .0164]'
    )
    assert wide.emission == approx((1, 0, 0), abs=1e-3)


def test_named_metals_and_glasses(files):
    named = '"spectrum eta" "metal-Au-eta" "spectrum k" "metal-Au-k"'
    gold = files.material(f'Material "conductor" {named}')
    assert (gold.eta[0], gold.k[0], gold.roughness) == approx((0.143, 3.98, 0), abs=0.01)
    for index in '"glass-BK7"', "[486.1 1.52238 587.6 1.5168 656.3 1.51432]":
        glass = files.material(f'Material "dielectric" "spectrum eta" {index}')
        assert (glass.ior, 20 / glass.dispersion) == approx((1.5168, 64.2), rel=2e-3)


def test_a_conductors_reflectance_is_that_at_normal_incidence(files):
    metal = files.material('Material "conductor" "rgb reflectance" [0 0.5 0.9]')
    index = np.array(metal.eta) + 1j * np.array(metal.k)
    assert abs((index - 1) / (index + 1)) ** 2 == approx((0, 0.5, 0.9))


@pytest.mark.parametrize(
    ("material", "v3", "alpha"),
    [
        ('"conductor" "float roughness" 0.04', False, 0.2),
        ('"coateddiffuse" "float roughness" 0.04 "bool remaproughness" false', False, 0.04),
        ('"metal" "float roughness" 0.1', True, 0.4618),
        ('"glass"', True, 0),
    ],
)
def test_each_version_has_its_own_roughness(files, material, v3, alpha):
    assert files.material(f"Material {material}", v3).roughness ** 2 == approx(alpha, abs=1e-4)


def test_two_roughnesses_brush_a_metal(files):
    metal = files.material('Material "conductor" "float uroughness" .01 "float vroughness" .25')
    alpha = metal.roughness**2
    assert (alpha, alpha + (1 - alpha) * metal.anisotropy**2) == approx((0.1, 0.5))
    assert metal.anisotropy_rotation == 90


@pytest.mark.parametrize(
    ("material", "ours", "keys", "is_approximate"),
    [
        ('"matte" "rgb Kd" [2 .5 -1]', "diffuse", {"color": (1, 0.5, 0)}, False),
        ('"mirror"', "conductor", {"color": [0.9] * 3, "eta": [0] * 3}, False),
        (
            '"glass" "float index" 1.3 "rgb Kt" [1 0 0]',
            "dielectric",
            {"ior": 1.3, "color": (1, 0, 0)},
            False,
        ),
        ('"thindielectric"', "dielectric", {"thin": True}, False),
        (
            '"coateddiffuse" "float thickness" 0',
            "plastic",
            {"color": [0.5] * 3, "color_shift": True},
            False,
        ),
        (
            '"coatedconductor" "float conductor.roughness" 1',
            "principled",
            {"metallic": 1, "roughness": 1, "clearcoat": 1},
            True,
        ),
        ('"plastic"', "plastic", {"color": [0.25] * 3, "specular_color": [0.25] * 3}, True),
        ('"uber" "rgb opacity" [.5 .5 .5]', "plastic", {"opacity": 0.5}, True),
        ('"uber" "rgb Kt" [1 1 1]', "dielectric", {"roughness": 0}, True),
        ('"substrate" "rgb Ks" [.04 .08 0]', "principled", {"specular_color": (1, 2, 0)}, True),
        ('"disney" "float metallic" 1', "principled", {"metallic": 1}, True),
        ('"subsurface" "string name" "Spectralon"', "principled", {"color": [1] * 3}, True),
        (
            '"kdsubsurface" "rgb Kd" [1 0 0] "rgb mfp" [1 2 3]',
            "principled",
            {"color": (1, 0, 0)},
            True,
        ),
        ('"hair" "float eumelanin" 0 "float beta_m" .2', "plastic", {"color": [1] * 3}, True),
        ('"measured" "string filename" "a.bsdf"', "diffuse", {"color": [0.5] * 3}, True),
    ],
)
def test_materials(files, material, ours, keys, is_approximate):
    with warnings.catch_warnings(record=True, action="always") as seen:
        found = files.material(f"Material {material}")
    assert (found.type, len(seen)) == (ours, is_approximate)
    assert {key: getattr(found, key) for key in keys} == {k: approx(v) for k, v in keys.items()}


def test_diffuse_transmission_keeps_the_light_of_each_side(files):
    sides = '"rgb reflectance" [.1 .3 0] "rgb transmittance" [.2 0 .1] "float scale" 2'
    leaf = files.material(f'Material "diffusetransmission" {sides}')
    share = leaf.diffuse_transmission
    assert np.multiply(leaf.color, 1 - share) == approx((0.2, 0.6, 0))
    assert np.multiply(leaf.diffuse_transmission_color, share) == approx((0.4, 0, 0.2))


def test_the_amount_of_a_mix_is_the_seconds_in_version_4_and_the_firsts_in_version_3(files):
    parts = "".join(
        f'MakeNamedMaterial "{name}" "string type" "matte" "rgb Kd" [{color}]'
        for name, color in (("a", "1 0 0"), ("b", "0 1 0"))
    )
    mix = f'{parts} Material "mix" "float amount" 0.25 '
    assert files.material(mix + '"string materials" ["a" "b"]').color == (0.75, 0.25, 0)
    old = files.material(mix + '"string namedmaterial1" "a" "string namedmaterial2" "b"', v3=True)
    assert old.color == (0.25, 0.75, 0)


def textured(files, textures, user='Material "diffuse" "texture reflectance" "t"', key="color"):
    """The texture of a key, and its linear texels times its factor."""
    scene = files.read(f'{textures} {user} Shape "sphere"')
    use = getattr(scene.material_of(scene.objects[0]), key)
    texture = scene.textures[use.texture]
    return texture, linear_rgb(texture.pixels, texture.color_space == "srgb") * use.factor


def image_map(keys="", name="t", kind="spectrum", file="a.png"):
    return f'Texture "{name}" "{kind}" "imagemap" "string filename" "{file}" {keys} '


@pytest.mark.parametrize(
    ("keys", "value"),
    [
        ("", float(srgb_to_linear(0.2))),
        ('"string encoding" "linear" "float scale" 2', 0.4),
        ('"bool gamma" "false" "bool invert" true', 0.8),
        ('"string encoding" "gamma 2"', 0.04),
        ('"string encoding" "linear" "float scale" 9', 1),
    ],
)
def test_an_images_values(files, keys, value):
    files.image("a.png", [[51]])
    assert textured(files, image_map(keys))[1][0, 0] == approx([value] * 3)


def test_an_images_place_and_its_black_border(files):
    files.image("a.png", [[255, 255]])
    texture, _ = textured(files, image_map('"float uscale" 2 "float vdelta" .5'))
    assert (texture.matrix, texture.wrap) == (((2, 0, 0), (0, 1, 0.5)), "repeat")
    texture, texels = textured(files, image_map('"string wrap" "black"'))
    assert texels[..., 0].tolist() == [[0] * 4, [0, 1, 1, 0], [0] * 4] and texture.wrap == "clamp"
    assert np.allclose(texture.matrix, [(2 / 4, 0, 1 / 4), (0, 1 / 3, 1 / 3)])


def test_a_checkers_squares_are_one_unit_wide(files):
    checks = 'Texture "t" "spectrum" "checkerboard" "float uscale" 8 "rgb tex1" [1 0 0]'
    scene = files.read(f'{checks} Material "diffuse" "texture reflectance" "t" Shape "sphere"')
    assert scene.textures["t"].matrix == ((4, 0, 0), (0, 0.5, 0))
    assert scene.textures["t"].colors == ((1, 0, 0), (0, 0, 0))


def test_textures_are_scaled_mixed_and_remapped_texel_by_texel(files):
    files.image("a.png", [[0, 51, 255]])
    mask = image_map('"string encoding" "linear"', "mask", "float")
    mix = (
        'Texture "m" "spectrum" "mix" "rgb tex1" [1 0 0] "rgb tex2" [0 1 0] "texture amount" "mask"'
    )
    scale = 'Texture "t" "spectrum" "scale" "texture tex" "m" "texture scale" "mask"'
    assert np.allclose(
        textured(files, mask + mix + scale)[1], [(0, 0, 0), (0.16, 0.04, 0), (0, 1, 0)]
    )
    rough = 'Material "conductor" "texture roughness" "mask"'
    assert textured(files, mask, rough, "roughness")[1][0, :, 0] ** 4 == approx((0, 0.2, 1))
    parts = 'MakeNamedMaterial "a" "string type" "diffuse" MakeNamedMaterial "b" "string type" '
    inlay = '"conductor" Material "mix" "string materials" ["a" "b"] "texture amount" "mask"'
    with pytest.warns(SceneWarning, match="parameters of its parts are mixed"):
        assert textured(files, mask, parts + inlay, "metallic")[1][0, :, 0] == approx((0, 0.2, 1))


def test_alpha_is_a_cutout_in_version_3_and_an_images_alpha_in_version_4(files):
    files.image("a.png", [[(255, 255, 255, 51), (0, 0, 0, 255)]])
    world = image_map(kind="float") + 'Shape "sphere" "texture alpha" "t"'
    new, old = (files.read(world, v3=v3) for v3 in (False, True))
    assert new.textures["t"].pixels.tolist() == [[[51], [255]]]
    assert old.textures["t"].pixels.tolist() == [[[255], [0]]]
    assert new.materials["default"].opacity_cutoff is None
    assert 0 < old.materials["default"].opacity_cutoff < 0.001


def test_bump_and_normal_maps(files):
    files.image("a.png", [[(128, 128, 255)]])
    heights = image_map('"float scale" -0.5', kind="float")
    assert (
        files.material(f'{heights} Material "diffuse" "texture displacement" "t"').bump.strength
        == -0.5
    )
    scene = files.read('Material "diffuse" "string normalmap" "a.png" Shape "sphere"')
    assert scene.textures[scene.materials["diffuse"].normal_map.texture].color_space == "linear"


def test_a_missing_image_gives_the_default(files):
    with pytest.warns(SceneWarning, match="'a.png' was not found") as seen:
        found = files.material(image_map() + 'Material "diffuse" "texture reflectance" "t"')
    assert found.color == (0.5, 0.5, 0.5) and len(seen) == 1


@pytest.mark.parametrize(("order", "scale"), [("<", "-0.5"), (">", "0.5")])
def test_pfm_pictures(files, order, scale):
    data = f"Pf\n1 2\n{scale}\n".encode() + np.array([1, 2], order + "f4").tobytes()
    files.write("a.pfm", data)
    assert textured(files, image_map(file="a.pfm"))[1][:, 0, 0].tolist() == [1, 0.5]
    files.write("a.pfm", data[:-1])
    with pytest.raises(SceneError, match=r"line 2: .*cut short"):
        textured(files, image_map(file="a.pfm"))
