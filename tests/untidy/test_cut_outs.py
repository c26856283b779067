"""Cut-outs from afar keep their coverage and their colour."""

import numpy as np
import pytest
from support.rendering import render

import taichi_render as tr

FILTERS = ["trilinear", "area", "summed_area", "stochastic"]
BLADES = np.tile(np.arange(256) % 16 < 5, (256, 1))
GREEN = np.array([0.2, 0.8, 0.1])


def grass(textures, mask, cutoff=0.5):
    """In front of black. A pixel spans 16 texels."""
    keys = {"color": {"texture": "color"}, "opacity": {"texture": mask}, "opacity_cutoff": cutoff}
    return tr.Scene(
        film={"width": 16, "height": 16, "filter": "box"},
        camera={
            "projection": "orthographic",
            "height": 2,
            "position": (0, 0, 5),
            "look_at": (0, 0, 0),
        },
        environment={"color": 0},
        textures=textures,
        materials={"grass": tr.Unlit(**keys)},
        objects=[tr.Rectangle(material="grass")],
    )


def blades(dtype=np.float32, **keys):
    """Green, and clear black between."""
    pixels = BLADES[..., None] * np.append(GREEN, 1)
    pixels = np.rint(pixels * np.iinfo(dtype).max) if dtype != np.float32 else pixels
    return tr.ImageTexture(pixels=pixels.astype(dtype), color_space="linear", **keys)


def covered(image):
    return image.mean(axis=(0, 1)) / GREEN


@pytest.mark.parametrize("spp", [1, 16, 256])
def test_coverage_at_any_spp(spp):
    pictures = [
        render(grass({"color": blades()}, "color"), spp=spp, seed=s) for s in range(256 // spp)
    ]
    assert covered(np.mean(pictures, axis=0)) == pytest.approx(5 / 16, abs=0.006)


@pytest.mark.parametrize("name", FILTERS)
@pytest.mark.parametrize("cutoff", [0.5, None])
def test_one_ray_a_pixel_gives_the_coverage_with_any_filter(name, cutoff):
    scene = grass({"color": blades(filter=name)}, "color", cutoff)
    assert covered(render(scene, spp=1, integrator="whitted")) == pytest.approx(5 / 16, abs=0.01)


@pytest.mark.parametrize("dtype", [np.uint8, np.uint16])
def test_whole_numbers_are_weighed_too(dtype):
    image = render(grass({"color": blades(dtype)}, "color"), spp=1, integrator="whitted")
    assert covered(image) == pytest.approx(5 / 16, rel=0.03)  # 0.1 is 25.5 of 255


def test_srgb_bytes_keep_their_colour_where_they_are_half_clear():
    pixels = np.full((64, 64, 4), (188, 188, 188, 128), np.uint8)
    scene = grass({"color": tr.ImageTexture(pixels=pixels)}, "color", cutoff=0.3)
    assert render(scene, spp=1, integrator="whitted") == pytest.approx(0.503, abs=0.004)


def test_a_mask_in_a_file_of_its_own():
    color = tr.ImageTexture(pixels=blades().pixels[..., :3])
    scene = grass({"color": color, "mask": tr.ImageTexture(pixels=BLADES * 1.0)}, "mask")
    assert covered(render(scene, spp=1, integrator="whitted")) == pytest.approx(5 / 16, abs=0.01)


@pytest.mark.parametrize("step", [1, 3])
def test_a_mask_of_another_size_hides_no_colour(step):
    color = tr.ImageTexture(pixels=np.full((128 * step, 128 * step, 3), GREEN))
    scene = grass({"color": color, "mask": tr.ImageTexture(pixels=BLADES * 1.0)}, "mask")
    assert covered(render(scene, spp=1024)) == pytest.approx(5 / 16, abs=0.003)
