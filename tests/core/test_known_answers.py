"""Whole pictures whose pixels theory gives."""

import numpy as np
import pytest
from support.rendering import render

import taichi_render as tr

pytestmark = pytest.mark.usefixtures("either_kernel")

SPOT_METER = tr.Camera(
    position=(0, 0.5, 0), look_at=(0, 0, 0), up=(0, 0, -1), projection="orthographic", height=1e-3
)
FLOOR = tr.Rectangle(material="floor", scale=50, rotate=(-90, 0, 0))


def scene_of(size=8, bounces=8, **tables):
    return tr.Scene(
        film=tr.Film(width=size, height=size), render=tr.RenderSettings(bounces=bounces), **tables
    )


def assert_mean(image, expected, exact_to=2e-4):
    """The pixels are independent estimates of one value."""
    pixels = image.reshape(-1, 3).astype(float)
    error = 4 * pixels.std(axis=0) / np.sqrt(len(pixels)) + exact_to * np.asarray(expected)
    assert (error <= 0.02 * np.asarray(expected)).all(), "too noisy to tell anything"
    assert (np.abs(pixels.mean(axis=0) - expected) <= error).all(), (pixels.mean(axis=0), expected)


def floor_under(*lights, objects=(), materials=None, spp=256, **tables):
    """What a white floor shows at the origin, by direct light."""
    materials = {"floor": tr.Diffuse(color=1)} | (materials or {})
    keys = {"camera": SPOT_METER, "materials": materials, "lights": list(lights)}
    return render(scene_of(bounces=1, objects=[FLOOR, *objects], **keys, **tables), spp=spp)


@pytest.mark.parametrize("shape", [tr.Sphere, tr.Box])
@pytest.mark.parametrize("bounces", [0, 1, 3, 200])
def test_inside_a_glowing_shell_radiance_is_a_geometric_series(shape, bounces):
    albedo = np.array([0.2, 0.5, 0.8])
    scene = scene_of(
        16,
        bounces,
        camera=tr.Camera(position=(0.1, 0.2, 0.3), look_at=(1, 0, 0)),
        materials={"wall": tr.Diffuse(color=albedo, emission=1)},
        objects=[shape(material="wall", flip_normals=True, scale=(1, 1.5, 0.8))],
    )
    assert_mean(render(scene, spp=256), (1 - albedo ** (bounces + 1)) / (1 - albedo))


@pytest.mark.parametrize(
    ("light", "expected"),
    [
        (tr.PointLight(position=(0, 1, 0)), 1),
        (tr.PointLight(position=(3, 4, 0), intensity=10), 10 * 0.8 / 25),
        (tr.PointLight(position=(0, 2, 0), attenuation=(1, 0.5, 0.25)), 1 / 3),
        (tr.PointLight(position=(0, 2, 0), attenuation=(0.1, 0, 0), clamp_attenuation=True), 1),
        (tr.PointLight(position=(0, 1, 0), range=2), 15 / 16),
        (tr.DirectionalLight(), 1),
        (tr.DirectionalLight(direction=(3, -4, 0), color=(1, 0.5, 0.25)), (0.8, 0.4, 0.2)),
        (tr.DirectionalLight(angle=60), 1),
        (tr.SpotLight(position=(0, 1, 0), direction=(3, -4, 0), exponent=3), 0.8**3),
        (tr.SpotLight(position=(0, 1, 0), direction=(1, -1, 0), cutoff=50, falloff=20), 0.25),
        (tr.SphereLight(position=(0, 4, 3), radius=2), 0.8 * 4 / 25),
        (tr.DiskLight(position=(0, 2, 0), radius=1, intensity=3), 3 / 5),
        (tr.RectangleLight(position=(0, 1, 0), size=2), 4 / np.pi / 2**0.5 * np.arctan(0.5**0.5)),
    ],
)
def test_one_light_on_a_white_floor(light, expected):
    assert_mean(floor_under(light), expected)


@pytest.mark.parametrize(
    "light",
    [
        tr.SpotLight(position=(0, 1, 0), direction=(1, -1, 0), cutoff=44),
        tr.SpotLight(position=(0, 1, 0), flaps=tr.Flaps(min=(0.1, -9, -9))),
        tr.RectangleLight(position=(0, 1, 0), direction=(0, 1, 0)),
        tr.PointLight(position=(0, -1, 0)),
    ],
)
def test_lights_that_do_not_reach_the_floor(light):
    assert not floor_under(light, spp=4).any()


def test_lights_of_every_kind_add_up():
    lights = [tr.PointLight(position=(np.cos(a), 1, np.sin(a))) for a in range(20)]
    lights += [
        tr.DirectionalLight(direction=(4, -3, 0)),
        tr.DirectionalLight(direction=(0, -3, 4), intensity=2),
    ]
    lights += [tr.SphereLight(position=(0, 4, 0), radius=1, intensity=8)]
    sky = tr.Environment(image=np.ones((4, 8, 3), np.float32), intensity=0.5)
    expected = 20 * 0.5**1.5 + 3 * 0.6 + 8 / 16 + 0.5 * 15 / 16
    assert_mean(floor_under(*lights, environment=sky, spp=1024), expected)


def test_a_textured_emitter_and_a_cut_out_one_light_by_their_means():
    quarter = 4 / np.pi / 2**0.5 * np.arctan(0.5**0.5) / 4
    lamp = tr.Rectangle(material="glow", rotate=(90, 0, 0), translate=(0, 1, 0))
    pixels = np.array([[4, 0], [1, 1]], np.float32)
    textures = {"screen": tr.ImageTexture(pixels=pixels, filter="nearest")}
    glow = tr.Diffuse(color=0, emission={"texture": "screen"})
    assert_mean(
        floor_under(objects=[lamp], materials={"glow": glow}, textures=textures, spp=1024),
        6 * quarter,
    )
    glow = tr.Diffuse(color=0, emission=1, opacity=0.25)
    assert_mean(floor_under(objects=[lamp], materials={"glow": glow}, spp=4096), quarter)


@pytest.mark.parametrize(
    "material",
    [
        tr.Diffuse(color=1),
        tr.Conductor(),
        tr.Dielectric(),
        tr.Dielectric(thin=True),
        tr.Principled(color=1, metallic=1, roughness=0.8),
    ],
)
def test_what_absorbs_nothing_vanishes_in_even_light(material):
    scene = scene_of(
        16,
        200,
        environment=tr.Environment(color=1),
        materials={"m": material},
        objects=[tr.Sphere(material="m")],
    )
    assert_mean(render(scene, spp=256), 1, exact_to=0.002)


def test_beers_law_and_every_bounce_inside_a_slab():
    absorption, f = np.array([0.1, 1, 4]), 0.04
    scene = scene_of(
        bounces=64,
        camera=SPOT_METER,
        materials={"glass": tr.Dielectric(absorption=absorption)},
        objects=[tr.Box(material="glass", scale=(5, 0.25, 5))],
        lights=[tr.RectangleLight(position=(0, -1, 0), direction=(0, 1, 0))],
    )
    left = np.exp(-0.5 * absorption)
    assert_mean(render(scene, spp=1024), (1 - f) ** 2 * left / (1 - (f * left) ** 2))


def test_radiance_inside_glass_is_larger_by_the_squared_index():
    scene = scene_of(
        bounces=64,
        camera=tr.Camera(position=(0, 0, 0), look_at=(1, 0, 0)),
        environment=tr.Environment(color=1),
        materials={"glass": tr.Dielectric(ior=1.5)},
        objects=[tr.Sphere(material="glass")],
    )
    assert_mean(render(scene, spp=64), 2.25)


@pytest.mark.parametrize(
    "material", [tr.Diffuse(color=1), tr.Conductor(), tr.Conductor(roughness=0.2)]
)
def test_shading_normals_leave_no_black_patches(material):
    scene = scene_of(
        48,
        environment=tr.Environment(color=1),
        materials={"m": material},
        objects=[tr.Sphere(material="m", segments=5)],
    )
    # Rays that graze the true surface are lost, which is at worst half of them.
    assert render(scene, spp=64).min() > 0.45


@pytest.mark.parametrize(("scale", "shift"), [(1e-3, 0), (1e5, 0), (1, 2e3)])
def test_a_picture_does_not_depend_on_the_scenes_scale(scale, shift):
    def picture(scale, shift):
        matrix = np.eye(4) * (scale, scale, scale, 1)
        matrix[:3, 3] = shift
        scene = tr.load("cornell-box", {"film.width": 16, "film.height": 16})
        for item in scene.objects:
            item.instances = matrix[None]
        lamp, camera = scene.lights[0], scene.camera
        lamp.position, lamp.size = (
            np.array(lamp.position) * scale + shift,
            np.array(lamp.size) * scale,
        )
        scene.camera = tr.Camera(
            **{k: np.array(getattr(camera, k)) * scale + shift for k in ("position", "look_at")},
            fov=30,
        )
        return render(scene, spp=256)

    assert picture(scale, shift).mean() == pytest.approx(picture(1, 0).mean(), rel=0.01)


def test_the_environment_map_has_minus_z_at_its_centre_and_y_on_top():
    pixels = np.zeros((8, 16, 3), np.float32)
    pixels[3:5, 7:9, 0] = pixels[3:5, 11:13, 1] = pixels[:2, :, 2] = 1

    def seen(direction, **keys):
        camera = tr.Camera(position=(0, 0, 0), look_at=direction, fov=1)
        scene = scene_of(
            2,
            camera=camera,
            environment=tr.Environment(image=pixels, **keys),
            objects=[tr.Box(translate=(0, -9, 0))],
        )
        return render(scene, spp=1)[0, 0].round(3).tolist()

    assert [seen(d) for d in ((0, 0, -1), (1, 0, 0), (0.1, 1, 0))] == np.eye(3).tolist()
    assert seen((-1, 0, 0), rotation=90) == [1, 0, 0]
    assert seen((0, 0, -1), visible=False) == [0, 0, 0]


def test_backs_are_black_or_culled_as_the_material_says():
    def seen(backface):
        materials = {"m": tr.Diffuse(color=0.5, backface=backface)}
        back = tr.Rectangle(material="m", rotate=(90, 0, 0))
        return render(
            scene_of(
                camera=SPOT_METER,
                environment=tr.Environment(color=1),
                materials=materials,
                objects=[back],
            ),
            spp=4,
        ).mean()

    assert [seen(mode) for mode in ("shade", "black", "cull")] == pytest.approx([0.5, 0, 1])


def test_the_clamp_leaves_direct_light_alone():
    def picture(**keys):
        overrides = {f"render.{key}": value for key, value in keys.items()}
        return render(
            tr.load("cornell-box", overrides | {"film.width": 16, "film.height": 16}), spp=16
        )

    np.testing.assert_allclose(picture(clamp=1e-7), picture(bounces=1), atol=1e-5)
    assert picture().mean() > 1.1 * picture(bounces=1).mean()
