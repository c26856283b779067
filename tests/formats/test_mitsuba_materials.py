"""Materials, textures and spectra. Numbers with no formula beside them are Mitsuba 3.9.1's."""

import numpy as np
import pytest
from pytest import approx
from support.mitsuba_scenes import SceneFolder, place_in_image, plugin, transform

from taichi_render.errors import SceneError, SceneWarning
from taichi_render.scene.metals import METALS

DIFFUSE = plugin("bsdf", "diffuse")


@pytest.fixture
def files(tmp_path):
    folder = SceneFolder(tmp_path)
    folder.image("grey.png", [[0, 128], [188, 255]])
    folder.image("rgba.png", [[[10, 20, 30, 40]]])
    return folder


def bitmap(name, *children, filename="grey.png", **properties):
    return plugin("texture", "bitmap", *children, name=name, filename=filename, **properties)


def test_a_shape_is_grey_and_one_sided_unless_it_emits(files):
    plain = files.material("")
    assert (plain.type, plain.color, plain.backface) == ("diffuse", (0.5,) * 3, "black")
    lamp = files.material(plugin("emitter", "area", radiance=(1, 2, 3)))
    assert (lamp.color, lamp.emission, lamp.emission_sides) == ((0, 0, 0), (1, 2, 3), "front")


def test_an_emitter_does_not_spread_to_other_shapes_of_its_bsdf(files):
    use = '<ref id="paint"/>'
    scene = files.read(
        plugin("bsdf", "diffuse", id="paint")
        + plugin("shape", "disk", use)
        + plugin("shape", "disk", use, plugin("emitter", "area", radiance=2.0))
        + plugin("shape", "sphere", use)
    )
    assert [item.material for item in scene.objects] == ["paint", "paint_2", "paint"]
    assert [material.emission[0] for material in scene.materials.values()] == [0, 2]


@pytest.mark.parametrize(
    ("bsdf", "expected"),
    [
        (plugin("bsdf", "twosided", DIFFUSE), {"backface": "shade"}),
        (plugin("bsdf", "mask", DIFFUSE), {"opacity": 0.5, "backface": "black"}),
        (plugin("bsdf", "null"), {"opacity": 0}),
        (plugin("bsdf", "conductor"), {"eta": (0, 0, 0), "k": (1, 1, 1), "roughness": 0}),
        (
            plugin("bsdf", "roughconductor", specular_reflectance=0.3, eta=(1, 2, 3), k=4.0),
            {
                "color": (0.3,) * 3,
                "eta": (1, 2, 3),
                "roughness": 0.1**0.5,
                "distribution": "beckmann",
            },
        ),
        (
            plugin("bsdf", "dielectric"),
            {"ior": 1.5046 / 1.000277, "backface": "shade", "thin": False},
        ),
        (
            plugin("bsdf", "thindielectric", int_ior=2.0, ext_ior="water"),
            {"ior": 2 / 1.333, "thin": True},
        ),
        (
            plugin(
                "bsdf",
                "roughdielectric",
                alpha=0.25,
                distribution="ggx",
                specular_transmittance=0.5,
            ),
            {"roughness": 0.5, "distribution": "ggx", "color": (0.5,) * 3},
        ),
        (plugin("bsdf", "plastic"), {"ior": 1.49 / 1.000277, "color_shift": False, "roughness": 0}),
        (
            plugin("bsdf", "roughplastic", nonlinear=True, alpha=0.04),
            {"color_shift": True, "roughness": 0.2},
        ),
        (plugin("bsdf", "phong"), {"kd": (0.5,) * 3, "ks": (0.2,) * 3, "shininess": 30}),
        (
            plugin(
                "bsdf", "blendbsdf", DIFFUSE, plugin("bsdf", "diffuse", reflectance=1.0), weight=0.2
            ),
            {"color": (0.6,) * 3},
        ),
    ],
)
def test_bsdfs_keep_their_meanings_and_defaults(files, bsdf, expected):
    material = files.material(bsdf)
    for key, value in expected.items():
        assert getattr(material, key) == approx(value), key


def test_old_scenes_have_copper_in_air_as_their_default_metal(files):
    metal = files.material(plugin("bsdf", "conductor"), version="0.6.0")
    assert metal.k == approx(np.array([3.91326, 2.45305, 2.14209]) / 1.000277, abs=1e-4)


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        ("aluminium", "Al"),
        ("chromium", "Cr"),
        ("copper", "Cu"),
        ("gold", "Au"),
        ("nickel", "Ni_palik"),
        ("silver", "Ag"),
        ("tungsten", "W"),
    ],
)
def test_our_named_metals_agree_with_mitsubas(files, ours, theirs):
    metal = files.material(plugin("bsdf", "conductor", material=theirs))
    assert np.array([metal.eta, metal.k]) == approx(np.array(METALS[ours]), abs=2e-3)


def test_principled_is_approximated(files):
    bsdf = plugin(
        "bsdf", "principled", specular=0.5, metallic=0.7, clearcoat=1.0, clearcoat_gloss=1.0
    )
    with pytest.warns(SceneWarning, match="approximated"):
        material = files.material(bsdf)
    assert (material.ior, material.metallic, material.roughness) == approx((1.5, 0.7, 0.5))
    assert (material.clearcoat, material.clearcoat_roughness**2) == approx((0.25, 0.001))
    assert material.backface == "black"


@pytest.mark.parametrize(
    ("bsdf", "message", "key", "value"),
    [
        (plugin("bsdf", "hair", eumelanin=1.0), "not supported", "type", "diffuse"),
        (plugin("bsdf", "roughdiffuse", alpha=0.5, reflectance=0.1), "smooth", "color", (0.1,) * 3),
        (plugin("bsdf", "coating", DIFFUSE), "plastic", "type", "plastic"),
        (plugin("bsdf", "ward"), "plastic", "type", "plastic"),
        (plugin("bsdf", "twosided", DIFFUSE, plugin("bsdf", "plastic")), "back", "type", "diffuse"),
        (plugin("bsdf", "roughconductor", alpha=2.0), "limited", "roughness", 1),
        (
            plugin("bsdf", "blendbsdf", DIFFUSE, plugin("bsdf", "conductor"), weight=0.8),
            *("greatest weight", "type", "conductor"),
        ),
        (
            plugin("bsdf", "diffuse", bitmap("reflectance", filename="gone.png", raw=True)),
            *("'gone.png' was not found", "color", (0.5,) * 3),
        ),
    ],
)
def test_an_approximation_gets_one_warning(files, bsdf, message, key, value):
    with pytest.warns(SceneWarning, match=message) as seen:
        assert getattr(files.material(bsdf), key) == approx(value)
    assert len(seen) == 1


@pytest.mark.parametrize(("along", "across", "turn"), [(0.08, 0.02, 0), (0.02, 0.08, 90)])
def test_a_brushed_conductor_keeps_both_alphas(files, along, across, turn):
    metal = files.material(plugin("bsdf", "roughconductor", alpha_u=along, alpha_v=across))
    low = metal.roughness**2
    assert (low, low + (1 - low) * metal.anisotropy**2) == approx((0.02, 0.08))
    assert metal.anisotropy_rotation == turn


@pytest.mark.parametrize(
    ("bsdf", "message"),
    [
        (plugin("bsdf", "conductor", material="Cuu"), "did you mean 'cu'"),
        (plugin("bsdf", "dielectric", int_ior="watter"), "did you mean 'water'"),
        (plugin("bsdf", "dielectric", ext_ior=0.0), "greater than 0"),
        (plugin("bsdf", "diffuse", reflectance=-1.0), "not negative"),
        (plugin("bsdf", "diffuse", reflectance="red"), "must be a number, a colour"),
        (plugin("bsdf", "mask"), "needs a nested <bsdf>"),
        (plugin("bsdf", "bumpmap", DIFFUSE), "needs a nested <texture>"),
    ],
)
def test_bad_materials_name_the_cause(files, bsdf, message):
    with pytest.raises(SceneError, match=f"line 2: .*{message}"):
        files.material(bsdf)


@pytest.mark.parametrize(
    ("value", "reflected", "emitted"),
    [
        ("0.5", (0.5,) * 3, (0.6024, 0.4741, 0.4545)),
        ("400:0.1, 500:0.8, 600:0.4, 700:0.3", (0.2611, 0.6656, 0.4631), (0.3521, 0.6309, 0.4098)),
    ],
)
def test_spectra_are_lit_by_daylight_unless_they_emit(files, value, reflected, emitted):
    material = files.material(
        plugin("bsdf", "diffuse", f'<spectrum name="reflectance" value="{value}"/>')
        + plugin("emitter", "area", f'<spectrum name="radiance" value="{value}"/>')
    )
    assert material.color == approx(reflected, rel=2e-3)
    assert material.emission == approx(emitted, rel=2e-3)


@pytest.mark.parametrize(
    ("radiance", "expected"),
    [
        ('<spectrum name="radiance" value="2"/>', (2, 2, 2)),
        ('<spectrum name="radiance" filename="lamp.spd"/>', (0.5998, 0.4748, 0.4517)),
        ('<srgb name="radiance" value="#ff8000"/>', (1, 0.21586, 0)),
        ('<blackbody name="radiance" temperature="5000K" scale="0.001"/>', (15.277, 12.095, 9.583)),
        (plugin("spectrum", "blackbody", name="radiance", temperature=5e3), (15277, 12095, 9583)),
        (plugin("spectrum", "d65", name="radiance", scale=3.0), (3, 3, 3)),
        (
            plugin(
                "spectrum", "irregular", name="radiance", wavelengths="400, 700", values="0.5, 0.5"
            ),
            (0.5998, 0.4748, 0.4517),
        ),
    ],
)
def test_the_ways_to_write_a_light_in_old_scenes(files, radiance, expected):
    files.write("lamp.spd", "# nm, value\n400 0.5\n700 0.5\n")
    material = files.material(plugin("emitter", "area", radiance), version="0.6.0")
    assert material.emission == approx(expected, rel=2e-3)


def test_a_bitmap_is_srgb_unless_raw_and_is_decoded_once(files):
    colored = plugin(
        "bsdf", "diffuse", bitmap("reflectance", filter_type="nearest", wrap_mode="mirror")
    )
    material = files.material(plugin("bsdf", "mask", bitmap("opacity", raw=True), colored))
    color, mask = (files.textures[use.texture] for use in (material.color, material.opacity))
    assert (color.color_space, color.filter, color.wrap) == ("srgb", "nearest", ("mirror",) * 2)
    assert (mask.color_space, mask.filter) == ("linear", "bilinear")
    assert color.pixels is mask.pixels


@pytest.mark.parametrize(("channel", "texel"), [({}, [10, 20, 30]), ({"channel": "a"}, [40])])
def test_a_mask_reads_alpha_only_if_asked_to(files, channel, texel):
    mask = bitmap("opacity", filename="rgba.png", **channel)
    material = files.material(plugin("bsdf", "mask", mask, DIFFUSE))
    assert files.textures[material.opacity.texture].pixels[0, 0].tolist() == texel


def test_a_texture_of_alpha_becomes_one_of_its_square_root(files):
    material = files.material(plugin("bsdf", "roughconductor", bitmap("alpha")))
    texture = files.textures[material.roughness.texture]
    assert (texture.pixels.dtype, texture.color_space) == (np.uint8, "linear")
    assert texture.pixels.ravel() / 255 == approx(np.sqrt([0, 0.2159, 0.5029, 1]), abs=0.002)


@pytest.mark.parametrize(
    "texture",
    [
        bitmap("reflectance", transform('<scale x="2" y="3"/><translate x="0.5"/>', "to_uv")),
        bitmap("reflectance", uscale=2.0, vscale=3.0, uoffset=0.5),
    ],
)
def test_uvs_are_transformed_before_the_image_is_read_from_its_top(files, texture):
    material = files.material(plugin("bsdf", "diffuse", texture))
    assert place_in_image(files.textures[material.color.texture], (0.1, 0.2)) == approx((0.7, 0.6))


def test_a_checkerboard_starts_with_color0(files):
    board = plugin("texture", "checkerboard", name="reflectance", color1=(1, 0, 0))
    material = files.material(plugin("bsdf", "diffuse", board))
    checker = files.textures[material.color.texture]
    assert checker.colors == ((0.4,) * 3, (1, 0, 0))
    assert checker.matrix == ((1, 0, 0), (0, 1, 0))


def test_bump_and_normal_maps_wrap_a_material(files):
    height = plugin("texture", "scale", bitmap(None), scale=0.5)
    bumpy = plugin("bsdf", "bumpmap", height, plugin("bsdf", "plastic"), scale=0.1)
    material = files.material(plugin("bsdf", "normalmap", bitmap("normalmap", raw=True), bumpy))
    assert (material.type, material.bump.strength) == ("plastic", approx(0.05))
    assert files.textures[material.normal_map.texture].color_space == "linear"


def test_a_medium_absorbs_only_under_a_volumetric_integrator(files):
    medium = plugin(
        "medium", "homogeneous", name="interior", albedo=0.0, sigma_t=(1, 2, 3), scale=2.0
    )
    shape = plugin("shape", "sphere", plugin("bsdf", "dielectric"), medium)
    scene = files.read(plugin("integrator", "volpath") + shape)
    assert scene.materials["dielectric"].absorption == (2, 4, 6)
    with pytest.warns(SceneWarning, match="it is ignored"):
        assert files.read(shape).materials["dielectric"].absorption == (0, 0, 0)
