"""Materials and textures."""

import math

import numpy as np
import pytest
from pytest import approx
from support.gltf import Model, extended

from taichi_render.errors import SceneError, SceneWarning

UVS = [(0.25, 0.5)] * 3
RGB, RGBA = [[(10, 20, 30)]], [[(10, 20, 30, 40)]]
FIRST = {"index": 0}


@pytest.fixture
def model(tmp_path):
    return Model(tmp_path)


def read(model, attributes=None, **material):
    model.show(
        material=model.add("materials", name="m", **material), TEXCOORD_0=UVS, **attributes or {}
    )
    scene = model.read()
    return scene.materials["m"], scene


def painted(use=FIRST, **keys):
    return {"pbrMetallicRoughness": {"baseColorTexture": use, **keys}}


def test_the_default_material_is_a_rough_white_metal_with_one_side(model):
    model.show()
    [material] = model.read().materials.values()
    assert (material.color, material.metallic, material.roughness) == ((1, 1, 1), 1, 1)
    assert material.backface == "cull"


def test_materials_of_one_name_stay_apart(model):
    for both in (True, False):
        model.show(material=model.add("materials", name="m", doubleSided=both))
    scene = model.read()
    assert [scene.materials[mesh.material].backface for mesh in scene.objects] == ["shade", "cull"]


def test_colours_are_srgb_data_is_linear_and_the_pixels_are_shared(model):
    model.texture(RGB)
    pbr = painted(metallicRoughnessTexture=FIRST, roughnessFactor=0.5, baseColorFactor=[1, 0, 1, 1])
    material, scene = read(model, **pbr, normalTexture={"index": 0, "scale": 2})
    assert (material.metallic.channel, material.roughness.channel) == ("b", "g")
    assert (material.roughness.factor, material.color.factor) == ((0.5,) * 3, (1, 0, 1))
    assert material.normal_map.strength == 2
    color, data = (scene.textures[use.texture] for use in (material.color, material.normal_map))
    assert (color.color_space, data.color_space, len(scene.textures)) == ("srgb", "linear", 2)
    assert color.pixels is data.pixels and color.pixels.dtype == np.uint8


def test_an_image_that_nothing_shows_is_not_decoded(model):
    model.add("textures", source=model.add("images", bufferView=model.view(b"junk")))
    model.add("materials", **painted())
    assert read(model)[1].textures == {}
    model.show(material=0)
    with pytest.raises(SceneError, match=r"images\[0\]"):
        model.read()


def test_samplers(model):
    model.texture(RGB, sampler=model.add("samplers", magFilter=9728, wrapS=33071, wrapT=33648))
    [texture] = read(model, **painted())[1].textures.values()
    assert (texture.filter, texture.wrap) == ("nearest", ("clamp", "mirror"))


def test_webp_is_preferred_to_its_fallback(model):
    model.texture(RGB, "webp")
    model.texture([[0]], **extended(EXT_texture_webp={"source": 0}))
    [texture] = read(model, **painted({"index": 1}))[1].textures.values()
    assert texture.pixels[0, 0].tolist() == [10, 20, 30]


def test_a_texture_transform_scales_turns_and_moves_with_v_down(model):
    model.texture(RGB)
    change = {"scale": [2, 3], "rotation": math.pi / 2, "offset": [0.125, 0.25]}
    _, scene = read(model, **painted(FIRST | extended(KHR_texture_transform=change)))
    s, t = np.array(scene.textures["texture_0"].matrix) @ [*scene.objects[0].uvs[0], 1]
    assert (s, 1 - t) == approx((0.125 + 3 * 0.5, 0.25 - 2 * 0.25))


def test_any_two_sets_of_uvs_with_that_of_the_normal_map_first(model):
    model.texture(RGB)
    third = {"TEXCOORD_2": [(0.75, 0)] * 3}
    material, scene = read(model, third, **painted(), normalTexture={"index": 0, "texCoord": 2})
    [mesh] = scene.objects
    assert (mesh.uvs[0, 0], mesh.uvs2[0, 0]) == (0.75, 0.25)
    assert scene.textures[material.normal_map.texture].uv_set == 0
    assert scene.textures[material.color.texture].uv_set == 1


@pytest.mark.parametrize(
    ("mode", "pixels", "textured", "cutoff", "color_width"),
    [("OPAQUE", RGBA, None, None, 3), ("BLEND", RGBA, True, None, 4), ("MASK", RGB, False, 0.5, 4)],
)
def test_alpha_modes(model, mode, pixels, textured, cutoff, color_width):
    model.texture(pixels)
    colors = {"COLOR_0": np.ones((3, 4), "f4")}
    material, scene = read(
        model, colors, alphaMode=mode, **painted(baseColorFactor=[1, 1, 1, 0.75])
    )
    if textured:
        assert (material.opacity.channel, material.opacity.factor) == ("a", (0.75,) * 3)
    else:
        assert material.opacity == (1 if mode == "OPAQUE" else 0.75)
    assert (material.opacity_cutoff, scene.objects[0].colors.shape[1]) == (cutoff, color_width)


def test_a_cutoff_above_one_hides_everything(model):
    assert read(model, alphaMode="MASK", alphaCutoff=1.1)[0].opacity == 0


GLASS = {"KHR_materials_transmission": {"transmissionFactor": 1}}
TINT = {"attenuationColor": [1, math.exp(-1), math.exp(-4)], "attenuationDistance": 2}


@pytest.mark.parametrize(
    ("extensions", "expected"),
    [
        (GLASS, {"transmission": 1, "thin": True, "backface": "cull"}),
        (GLASS | {"KHR_materials_volume": TINT}, {"thin": True, "absorption": (0, 0, 0)}),
        (
            GLASS | {"KHR_materials_volume": TINT | {"thicknessFactor": 0.1}},
            {"thin": False, "absorption": (0, 0.5, 2), "backface": "shade"},
        ),
        (
            GLASS | {"KHR_materials_volume": {"thicknessFactor": 1, "attenuationDistance": 3.4e38}},
            {"thin": False, "absorption": (0, 0, 0)},
        ),
        ({"KHR_materials_ior": {"ior": 1.33}}, {"ior": 1.33}),
        ({"KHR_materials_ior": {"ior": 0}}, {"ior": 1000}),
        (
            {"KHR_materials_specular": {"specularFactor": 0.5, "specularColorFactor": [9, 1, 0]}},
            {"specular": 0.5, "specular_color": (9, 1, 0)},
        ),
        (
            {"KHR_materials_clearcoat": {"clearcoatFactor": 1, "clearcoatRoughnessFactor": 0.25}},
            {"clearcoat": 1, "clearcoat_roughness": 0.25},
        ),
        (
            {"KHR_materials_sheen": {"sheenColorFactor": [1, 0, 0]}},
            {"sheen_color": (1, 0, 0), "sheen_roughness": 0},
        ),
        ({"KHR_materials_unlit": {}}, {"type": "unlit", "color": (1, 1, 1)}),
    ],
)
def test_extensions(model, extensions, expected):
    material, _ = read(model, extensions=extensions)
    for key, value in expected.items():
        assert getattr(material, key) == approx(value), key


def test_the_channels_that_extensions_read(model):
    model.texture(RGBA)
    stems = {
        "transmission": ["transmission"],
        "specular": ["specular"],
        "clearcoat": ["clearcoat", "clearcoatRoughness"],
        "sheen": ["sheenRoughness"],
    }
    extensions = {
        f"KHR_materials_{name}": {f"{s}Texture": FIRST for s in own}
        | {f"{s}Factor": 1 for s in own}
        for name, own in stems.items()
    }
    material, _ = read(model, extensions=extensions)
    keys = ("transmission", "specular", "clearcoat", "clearcoat_roughness", "sheen_roughness")
    assert [getattr(material, key).channel for key in keys] == ["r", "a", "r", "g", "a"]


def test_emission_is_factor_times_strength(model):
    strength = extended(KHR_materials_emissive_strength={"emissiveStrength": 8})
    material, _ = read(model, emissiveFactor=[1, 0.5, 0], doubleSided=True, **strength)
    assert (material.emission, material.emission_sides) == ((8, 4, 0), "both")


def test_specular_glossiness(model):
    model.texture([[(1, 2, 3, 102)]])
    glossy = {
        "specularGlossinessTexture": FIRST,
        "glossinessFactor": 0.5,
        "diffuseFactor": [0, 1, 0, 1],
    }
    with pytest.warns(SceneWarning, match="approximated"):
        material, scene = read(model, **extended(KHR_materials_pbrSpecularGlossiness=glossy))
    assert (material.color, material.metallic) == ((0, 1, 0), 0)
    assert scene.textures[material.roughness.texture].pixels.ravel() / 255 == approx([0.8])
    assert scene.textures[material.specular_color.texture].color_space == "srgb"


@pytest.mark.parametrize(
    ("uri", "cause"),
    [("gone.png", "was not found"), ("https://example.invalid/a.png", "never fetched")],
)
def test_a_missing_image_gets_one_warning_and_does_not_make_everything_glow(model, uri, cause):
    model.add("textures", source=model.add("images", uri=uri))
    with pytest.warns(SceneWarning, match=cause) as seen:
        material, _ = read(model, **painted(), emissiveTexture=FIRST, emissiveFactor=[1, 1, 1])
    assert (material.color, material.emission, len(seen)) == ((1, 1, 1), (0, 0, 0), 1)


@pytest.mark.parametrize(
    ("material", "message"),
    [
        (extended(EXT_materials_fur={}), "EXT_materials_fur is not supported"),
        (painted({"index": 0, "texCoord": 1}), "need TEXCOORD_1"),
        (painted(roughnessFactor=1.5), "outside 0 to 1"),
    ],
)
def test_what_is_left_out_gets_one_warning(model, material, message):
    model.texture(RGB)
    model.json["extensionsUsed"] = list(material.get("extensions", ()))
    with pytest.warns(SceneWarning, match=message) as seen:
        read(model, **material)
    assert len(seen) == 1
