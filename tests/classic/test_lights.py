"""Glowing meshes, the studio, and the sampling of `distributed`."""

import numpy as np
import pytest
from support.classic_scenes import BALL, FLOOR, FRONT_VIEW, LAMP, render_advised, stage
from support.rendering import render
from support.textbook import camera_rays, polygon_solid_angle, unit

import taichi_render as tr

AT_FLOOR = {"position": [0, 0.5, 0.4], "look_at": [0, 0, 0], "fov": 70}
SMALL = {"width": 12, "height": 10}
GLOW = {"glow": {"color": 0, "emission": [4, 2, 1]}, "floor": {"color": 1}}
PANEL = {
    "type": "rectangle",
    "position": [-1, 3, 1],
    "look_at": [0, 0, 0],
    "size": 2,
    "intensity": 4,
}


def floor_points(scene):
    origin, direction = camera_rays(scene)
    return origin - direction * origin[:, 1:2] / direction[:, 1:2]


def under(item, **tables):
    keys = {"camera": AT_FLOOR, "film": SMALL, "materials": GLOW} | tables
    return stage([FLOOR, item | {"material": "glow"}], [], **keys)


def test_a_glowing_box_has_the_solid_angle_of_its_outline():
    scene = under({"type": "box", "scale": [1.5, 0.5, 2], "translate": [0, 2.5, 0]})
    p = floor_points(scene)
    underside = [[x, 2, z] for x, z in ((-1.5, -2), (1.5, -2), (1.5, 2), (-1.5, 2))]
    truth = polygon_solid_angle(np.array(underside), p) / np.pi * unit([0, 2.5, 0] - p)[:, 1:2]
    np.testing.assert_allclose(render(scene).reshape(-1, 3), truth * [4, 2, 1], rtol=1e-4)


def test_a_glowing_mesh_of_many_faces_is_approximated_with_a_warning():
    ball = {"type": "sphere", "center": [0.5, 3, 0], "radius": 0.8}
    with pytest.warns(tr.SceneWarning, match="objects.1: a glow of over 256 faces"):
        image = render(under(ball | {"segments": 64}))
    np.testing.assert_allclose(image, render(under(ball)), rtol=0.05)


def test_each_copy_of_a_glowing_object_is_a_light():
    places = [[1, 2, 0], [-2, 3, 1]]
    tile = {"type": "rectangle", "scale": 0.3, "rotate": [90, 0, 0]}
    copies = [np.vstack([np.column_stack([np.eye(3), place]), [0, 0, 0, 1]]) for place in places]
    apart = sum(render(under(tile | {"translate": place})) for place in places)
    np.testing.assert_allclose(render(under(tile | {"instances": copies})), apart, rtol=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "material"),
    [("raycast", {}), ("distributed", {"type": "conductor", "roughness": 0.6})],
)
def test_a_model_with_no_light_is_as_bright_as_under_the_path_tracer(name, material):
    def picture(integrator, spp):
        keys = {"render": {"integrator": integrator, "spp": spp}, "film": SMALL}
        keys["materials"] = {"ball": material}
        view = FRONT_VIEW | {"fov": 18}  # the ball fills it
        scene = tr.Scene(
            objects=[tr.Sphere(material="ball")], camera=view, environment={"rotation": 40}, **keys
        )
        return render(scene)

    ours, truth = picture(name, 4096), picture("path", 4096)
    # A sun ends sharply where a soft box sets slowly: a tenth of the key light's 0.32 at most.
    np.testing.assert_allclose(ours, truth, atol=0.032)
    assert ours.mean() == pytest.approx(truth.mean(), rel=0.02)


def assert_same_means(ours, theirs):
    """Of renders that differ in their seeds: in each pixel, and overall."""
    for axes in ((3,), (1, 2, 3)):
        a, b = np.mean(ours, axis=axes), np.mean(theirs, axis=axes)
        error = np.sqrt((a.var(axis=0, ddof=1) + b.var(axis=0, ddof=1)) / len(a))
        assert (np.abs(a.mean(axis=0) - b.mean(axis=0)) <= 5.5 * error + 1e-4).all()
    assert error < 0.01 * b.mean()


def beside_path(objects, lights, bounces=2, **tables):
    def pictures(integrator, levels):
        keys = {"integrator": integrator, "bounces": levels, "spp": 64}
        scene = stage(objects, lights, "physical", render=keys, film=SMALL, **tables)
        return [render_advised(scene, seed=seed) for seed in range(16)]

    assert_same_means(pictures("distributed", bounces), pictures("path", 1))


AREA_LIGHTS = [
    PANEL,
    {"type": "disk", "position": [2, 3, 0], "radius": 0.8, "intensity": 3},
    {"type": "sphere", "position": [0, 3, -2], "intensity": 6},
    {"type": "directional", "direction": [0, -1, -1], "angle": 30, "intensity": 0.3},
]


def test_soft_shadows_are_those_of_the_path_tracer():
    box = {"type": "box", "material": "glow", "scale": [0.2, 0.1, 0.4], "translate": [2, 0.6, 1]}
    beside_path([FLOOR, BALL, box], AREA_LIGHTS, materials=GLOW | {"ball": {}})


@pytest.mark.slow
def test_vulkan_draws_the_same_samples_as_the_cpu():
    frosted = {"ball": {"type": "phong", "kr": 0.3, "kt": 0.5, "roughness": 0.3}}
    keys = {"integrator": "distributed", "spp": 2}
    scene = stage(lights=AREA_LIGHTS, kinds="none", materials=frosted, render=keys)
    # Rounding sends the odd ray to the other side of an edge.
    assert np.isclose(render(scene, "vulkan"), render(scene), atol=1e-3).mean() > 0.99


@pytest.mark.parametrize("bounces", [pytest.param(1, marks=pytest.mark.slow), 2])
@pytest.mark.parametrize(
    "material",
    [
        {"type": "conductor", "roughness": 0.35},
        {
            "type": "principled",
            "roughness": 0.3,
            "clearcoat": 1,
            "clearcoat_roughness": 0.2,
            "sheen_color": 0.2,
        },
    ],
    ids=lambda material: material["type"],
)
def test_highlights_and_glossy_rays_count_a_light_once(material, bounces):
    behind = PANEL | {"position": [0, 3, -4]}
    beside_path([FLOOR], [behind], bounces=bounces, materials={"floor": material})


def blurred(material, sky, objects=(FLOOR,)):
    keys = {"integrator": "distributed", "bounces": 2, "spp": 64}
    tables = {"render": keys, "film": SMALL, "camera": AT_FLOOR, "environment": {"color": sky}}
    plain = {"type": "phong", "kd": 0, "ks": 0}
    materials = {"floor": plain | material, "ball": {"type": "unlit"}}
    return render(stage(objects, [], "physical", materials=materials, **tables))


@pytest.mark.parametrize("material", [{"kr": 0.6}, {"kt": 0.6}, {"kt": 0.4, "kr": 0.2, "ior": 0.8}])
def test_roughness_keeps_kr_and_kt(material):
    np.testing.assert_allclose(blurred(material | {"roughness": 0.7}, sky=1), 0.6, atol=1e-5)


@pytest.mark.parametrize(("key", "height"), [("kr", 3), ("kt", -3)])
def test_roughness_blurs_an_edge(key, height):
    half = FLOOR | {"material": "ball", "scale": 50, "translate": [50, height, 0]}

    def grey_share(roughness):
        image = blurred({key: 1, "roughness": roughness}, 0, [FLOOR, half])
        return ((image > 0.05) & (image < 0.95)).mean()

    assert grey_share(0) == 0 and grey_share(0.6) > 0.15


@pytest.mark.slow
def test_a_glowing_texture_lights_with_its_colours():
    pixels = np.array([[[1, 0, 0], [0, 0, 1]], [[0, 3, 0], [0, 0, 0]]], np.float32)
    tables = {
        "textures": {"screen": {"pixels": pixels, "filter": "nearest"}},
        "materials": GLOW | {"glow": {"color": 0, "emission": {"texture": "screen"}}},
    }
    tile = {"type": "rectangle", "rotate": [90, 0, 0], "translate": [0, 1, 0]}
    beside_path([FLOOR, tile | {"material": "glow"}], [], camera=AT_FLOOR, **tables)
    with pytest.warns(tr.SceneWarning, match="a glow through a texture"):
        image = render(under(tile, **tables))
    mean = GLOW | {"glow": {"color": 0, "emission": [0.25, 0.75, 0.25]}}
    np.testing.assert_allclose(image, render(under(tile, materials=mean)), rtol=0.01)


@pytest.mark.slow
def test_the_lens_the_shutter_and_bumps_are_those_of_the_path_tracer():
    camera = {"aperture_radius": 0.3, "focus_distance": 3, "shutter": [0, 1]}
    dents = {"textures": {"dents": {"type": "noise", "scale": 9}}, "camera": camera}
    dents["materials"] = {"ball": {}, "floor": {"bump": {"texture": "dents", "strength": 0.2}}}

    def pictures(integrator):
        keys = {"integrator": integrator, "bounces": 1, "spp": 64}
        objects = [FLOOR, BALL | {"end": {"translate": [1, 0.5, 0]}}]
        scene = stage(objects, [LAMP], "none", render=keys, film=SMALL, **dents)
        return [render(scene, seed=seed + 16 * (integrator == "path")) for seed in range(16)]

    assert_same_means(pictures("raycast"), pictures("path"))


@pytest.mark.slow
@pytest.mark.parametrize("shadows", ["rays", "buffer"])
def test_a_moving_glow_shines_from_where_it_is(shadows):
    tile = {"type": "rectangle", "scale": 0.3, "rotate": [90, 0, 0], "translate": [0, 2, 0]}
    keys = {"shadows": shadows, "shadow_buffer": {"resolution": 32}} if shadows == "buffer" else {}
    moving = tile | {"translate": [-3, 1, 0], "end": {"translate": [3, 3, 0]}}
    scene = under(moving, camera=AT_FLOOR | {"shutter": [0.5, 0.500001]}, kinds="none", render=keys)
    np.testing.assert_allclose(render_advised(scene), render(under(tile)), rtol=1e-4)
