"""Each term of the classic equation, against its transcription in NumPy."""

import numpy as np
import pytest
from support.classic_scenes import BALL, FLOOR, FRONT_VIEW, LAMP, render_advised, stage
from support.rendering import BACKENDS, render
from support.textbook import Tracer, assert_matches

import taichi_render as tr

ORANGE = [0.9, 0.5, 0.2]
SPOT = {"type": "spot", "position": [1, 4, 2], "look_at": [0, 0, 0], "intensity": 15}
AREA = {"position": [-1.5, 2.4, 1], "look_at": [0, 0, 0], "color": ORANGE, "intensity": 9}
SKY = {"type": "ambient", "color": [0.2, 0.4, 0.9], "ground": [0.5, 0.3, 0], "up": [1, 2, 0]}
GLASS = {"type": "phong", "color": ORANGE, "kd": 0.2, "kr": 0.2, "kt": [0.7, 0.6, 0.5]}
OTHER = {"type": "sphere", "material": "other", "center": [-1.3, 0.6, 1], "radius": 0.5}


def ball(kind="phong", **keys):
    return {"materials": {"ball": {"type": kind, "color": ORANGE, **keys}}, "lights": [LAMP, SKY]}


def glassy(bounces=5, **keys):
    return {
        "objects": [FLOOR, BALL, OTHER],
        "materials": {"ball": GLASS | keys, "other": {"type": "phong", "kr": [0.8, 0.5, 0.3]}},
        "lights": [LAMP, SKY],
        "environment": {"color": [0.1, 0.2, 0.4]},
        "render": {"bounces": bounces},
    }


CASES = {
    "lambert": ball("diffuse"),
    "phong": ball(ka=[0.1, 0.2, 0.3], kd=0.5, ks=0.6, shininess=12),
    "blinn": ball(highlight="blinn", ks=0.6, shininess=50),
    "coloured highlight": ball(specular_color=[0.1, 1, 0.4], ks=0.6, shininess=5),
    "metallic": ball(metallic=True, ks=0.9, shininess=5),
    "fresnel": ball(fresnel=True, shininess=2),
    "beckmann": ball("cook_torrance", ks=0.8, f0=[0.9, 0.6, 0.04], roughness=0.35),
    "ggx": ball("cook_torrance", ks=0.8, f0=0.5, roughness=0.2, distribution="ggx"),
    "distant viewer": glassy(ks=0.7, shininess=9) | {"render": {"viewer": "distant"}},
    "orthographic": ball() | {"camera": {"projection": "orthographic", "height": 4, "fov": None}},
    "ambient": {"lights": [SKY, SKY | {"up": [0, 0, 1], "intensity": 0.4}, {"type": "ambient"}]},
    "three colours": {
        "lights": [LAMP | {"ambient": [0.3, 0, 0.1], "specular": [0, 2, 1], "intensity": 0.6}]
    },
    "attenuation": {"lights": [LAMP | {"attenuation": [0.3, 0.2, 0.05], "color": ORANGE}]},
    "inverse square": {"lights": [{"type": "point", "position": [1, 3, 2], "intensity": 6}]},
    "clamp": {"lights": [LAMP | {"attenuation": [0, 0.1, 0.03], "clamp_attenuation": True}]},
    "directional": {"lights": [{"type": "directional", "direction": [1, -2, -0.5]}]},
    "exponent": {"lights": [SPOT | {"exponent": 20, "cutoff": 90}]},
    "cone": {"lights": [SPOT | {"cutoff": 25}]},
    "falloff": {"lights": [SPOT | {"cutoff": 30, "falloff": 12, "exponent": 3}]},
    "flaps": {"lights": [SPOT | {"flaps": {"min": [-1, -1, -2], "max": [1.5, 1.4, 2]}}]},
    "many lights": {
        "lights": [LAMP | {"position": [i - 20, 5, i % 7], "intensity": 0.03} for i in range(40)]
    },
    "rectangle": {"lights": [AREA | {"type": "rectangle", "size": [1.5, 0.6], "specular": 2}]},
    "disk": {"lights": [AREA | {"type": "disk", "radius": 0.7, "ambient": 0.1}]},
    "sphere": {"lights": [{"type": "sphere", "position": [-1.5, 2.2, 1], "intensity": 9}]},
    "glowing objects": {
        "objects": [
            FLOOR,
            BALL,
            OTHER,
            FLOOR
            | {"material": "other", "scale": 0.4, "rotate": [0, -60, 0], "translate": [2, 1, 0]},
        ],
        "materials": {"other": {"type": "phong", "emission": [3, 2, 1]}},
    },
    "no shadows": ball() | {"render": {"shadows": "none"}},
    "refraction": glassy(),
    "two levels": glassy(2),
    "eight levels": glassy(8),
    "total internal reflection": glassy(ior=0.7),
    "interpolated": glassy(transparency="interpolated"),
    "filtered": glassy(transparency="filtered"),
    "depth cue": glassy()
    | {
        "depth_cue": {
            "color": ORANGE,
            "front": 4.8,
            "back": 7,
            "front_scale": 0.9,
            "back_scale": 0.2,
        }
    },
}


@pytest.fixture(scope="module", params=BACKENDS)
def backend(request):
    return request.param


@pytest.mark.parametrize("case", CASES)
def test_a_term_matches_its_formula(backend, case):
    scene = stage(**CASES[case])
    assert_matches(render(scene, backend), Tracer(scene).picture)


def test_the_comparison_notices_a_small_slip():
    image = render(stage(**ball(shininess=12)))
    with pytest.raises(AssertionError, match="Not equal"):
        assert_matches(image, Tracer(stage(**ball(shininess=12.1))).picture)


@pytest.mark.parametrize("keys", [{"integrator": "raycast"}, {"bounces": 1}, {"bounces": 0}])
def test_one_level_is_ray_casting_and_none_shows_only_what_glows(keys):
    scene = stage(**glassy() | {"render": keys, "lights": CASES["sphere"]["lights"]})
    assert_matches(render_advised(scene), Tracer(scene).picture)


def test_a_white_surface_facing_a_light_of_one_shows_one():
    wall = {"type": "rectangle", "material": "floor", "scale": 9}
    sun = {"type": "directional", "direction": [0, 0, -1]}
    scene = stage([wall], [sun], camera=FRONT_VIEW, materials={"floor": {"color": 1}})
    np.testing.assert_allclose(render(scene), 1, atol=1e-6)


def test_ray_casting_is_path_tracing_with_one_bounce():
    def picture(integrator, light):
        keys = {"integrator": integrator, "bounces": 1, "sampler": "regular"}
        return render(stage(lights=light, kinds="none", render=keys, materials={"ball": {}}))

    flaps = {"cutoff": 30, "falloff": 9, "exponent": 2, "flaps": {"max": [1, 9, 9]}}
    lights = [LAMP | {"attenuation": [0.5, 0.1, 0.1]}, SPOT | flaps]
    # Alone, as the path tracer chooses one light for each sample.
    alone = [picture("path", [light]) for light in lights]
    assert min(image.max() for image in alone) > 0.1
    np.testing.assert_allclose(picture("raycast", lights), sum(alone), atol=1e-5)


def test_one_sample_is_the_centre_unless_a_pattern_is_chosen():
    centred = render(stage(render={"spp": 64}), spp=1, seed=5)
    np.testing.assert_array_equal(centred, render(stage()))
    assert np.abs(render(stage(render={"sampler": "sobol"})) - centred).max() > 0.05


def test_more_samples_antialias():
    scene = stage(render={"spp": 16, "sampler": "regular"})
    steps = np.arange(-1.5, 2) / 4
    truth = np.mean([Tracer(scene).picture((x, y)) for x in steps for y in steps], axis=0)
    assert (np.abs(render(scene) - truth).max(axis=2) > 1e-4).mean() < 0.005


def test_a_transparent_film_leaves_out_the_background():
    scene = stage(**glassy(), film={"transparent": True})
    result, truth = tr.render(scene, backend="cpu"), Tracer(scene).picture()
    is_sky = (truth == [0.1, 0.2, 0.4]).all(axis=2)
    np.testing.assert_array_equal(result.alpha, ~is_sky)
    np.testing.assert_allclose(result.image, truth * ~is_sky[..., None], atol=1e-3)
