"""Physical materials, cut-outs, the environment and deep trees under `whitted`."""

import numpy as np
import pytest
from support.classic_scenes import BALL, FLOOR, FRONT_VIEW, LAMP, render_advised, stage
from support.rendering import BACKENDS, render
from support.textbook import camera_rays, dot, fresnel, unit

import taichi_render as tr

PANE = {"type": "rectangle", "material": "ball", "scale": 30}
DARK = np.zeros((1, 2, 3), np.float32)
SUN = {"type": "directional", "direction": [0, -1, 0]}
# From under anything that stands at y = 1 or more.
AT_FLOOR = {"position": [0, 0.5, 0.1], "look_at": [0, 0, 0], "fov": 20}
LIT_BY_BRDF = {
    "conductor": {"type": "conductor", "metal": "gold", "roughness": 0.4},
    "plastic": {"type": "plastic", "color": [0.8, 0.3, 0.1], "roughness": 0.3},
    "principled": {"type": "principled", "color": [0.8, 0.3, 0.1], "metallic": 0.4},
    "coats": {"type": "principled", "clearcoat": 1, "clearcoat_roughness": 0.3, "sheen_color": 0.5},
}


@pytest.fixture(scope="module", params=BACKENDS)
def backend(request):
    return request.param


def physical(objects, lights=(), sky=DARK, **tables):
    tables["render"] = {"bounces": 8} | tables.get("render", {})
    environment = {"image": np.asarray(sky, np.float32)} | tables.pop("environment", {})
    return stage(objects, lights, "physical", environment=environment, **tables)


def pane(material, lights=(), **tables):
    return physical([PANE], lights, camera=FRONT_VIEW, materials={"ball": material}, **tables)


def cosines(scene):
    return -camera_rays(scene)[1][:, 2:].reshape(32, 40, 1)


@pytest.mark.parametrize("name", LIT_BY_BRDF)
def test_a_physical_material_is_lit_by_its_brdf(name):
    objects, lights = [PANE | {"rotate": [-50, 10, 0]}], [LAMP | {"position": [0, 4, 1]}]
    materials = {"ball": LIT_BY_BRDF[name]}
    ours = render_advised(physical(objects, lights, materials=materials))
    # The path tracer chooses one light for each sample, so there must be only one.
    specks = [BALL | {"material": other, "radius": 1e-6} for other in LIT_BY_BRDF]
    keys = {"integrator": "path", "bounces": 1, "sampler": "regular"}
    truth = render(
        stage(objects + specks, lights, "none", materials=materials | LIT_BY_BRDF, render=keys)
    )
    assert np.ptp(truth) > 0.05
    np.testing.assert_allclose(ours, truth, rtol=1e-4, atol=1e-4)


@pytest.mark.parametrize(
    ("material", "share"),
    [
        ({"type": "plastic", "color": 0.6}, 0.6),
        ({"type": "principled", "color": 0.8, "metallic": 0.25}, 0.6),
        ({"type": "conductor"}, 0),
        ({"type": "dielectric"}, 0),
    ],
)
def test_its_diffuse_colour_takes_the_ambient_light(backend, material, share):
    image = render_advised(pane(material, [{"type": "ambient", "color": 0.5}]), backend)
    np.testing.assert_allclose(image, 0.5 * share, atol=1e-5)


def test_rays_have_their_fresnel_weights(backend):
    in_front = np.tile([[[1, 0, 0]] * 2 + [[0, 1, 0]] * 4 + [[1, 0, 0]] * 2], (4, 1, 1))
    scene = pane({"type": "dielectric"}, sky=np.repeat(np.repeat(in_front, 8, 0), 8, 1))
    image, reflected = render_advised(scene, backend), fresnel(cosines(scene), 1.5)
    np.testing.assert_allclose(image[..., :2], np.dstack([reflected, 1 - reflected]), atol=1e-4)


def test_a_clearcoat_mirrors_its_fresnel_share():
    coated = {"type": "principled", "color": 0, "specular": 0, "clearcoat": 1}
    scene = pane(coated, sky=DARK + 1)
    schlick = 0.04 + 0.96 * (1 - cosines(scene)) ** 5
    np.testing.assert_allclose(render_advised(scene)[..., :1], schlick, atol=1e-3)


def test_glass_absorbs_by_beer_s_law_and_so_does_its_shadow(backend):
    absorption = np.array([0.2, 0.7, 1.5])
    glass = {"ball": {"type": "dielectric", "absorption": absorption.tolist(), "ior": 1.0}}
    slab = {"type": "box", "material": "ball", "scale": [20, 20, 0.4]}
    scene = physical([slab], sky=DARK + 1, camera=FRONT_VIEW, materials=glass)
    through = np.exp(-absorption * 0.8 / cosines(scene))
    np.testing.assert_allclose(render_advised(scene, backend), through, atol=1e-4)

    glass["ball"]["ior"] = 1.5
    roof = slab | {"scale": [3, 0.4, 3], "translate": [0, 2, 0]}
    scene = physical(
        [FLOOR, roof], [SUN], camera=AT_FLOOR, materials=glass | {"floor": {"color": 1}}
    )
    shadow = np.broadcast_to(0.96**2 * np.exp(-absorption * 0.8), (32, 40, 3))
    np.testing.assert_allclose(render_advised(scene, backend), shadow, atol=1e-4)


def test_cut_outs_blend_without_noise_and_cost_no_bounce(backend):
    veil = {"ball": {"type": "unlit", "color": [1, 0.5, 0], "opacity": 0.25}}
    panes = [PANE | {"translate": [0, 0, -0.01 * z]} for z in range(12)]
    keys = {"camera": FRONT_VIEW, "materials": veil, "film": {"transparent": True, "width": 32}}
    with pytest.warns(tr.SceneWarning, match="does not blur"):
        result = tr.render(physical(panes, render={"bounces": 2}, **keys), backend=backend)
    np.testing.assert_allclose(result.alpha, 1 - 0.75**12, atol=1e-5)
    np.testing.assert_allclose(result.image, result.alpha[..., None] * [1, 0.5, 0], atol=1e-5)


@pytest.mark.parametrize(
    ("keys", "passed"), [({}, 0.7), ({"opacity_cutoff": 0.2}, 0), ({"opacity_cutoff": 0.4}, 1)]
)
def test_a_cut_out_s_shadow_is_its_opacity(keys, passed):
    materials = {"ball": {"opacity": 0.3, **keys}, "floor": {"color": 1}}
    roof = FLOOR | {"material": "ball", "translate": [0, 1, 0]}
    scene = physical([FLOOR, roof], [SUN], camera=AT_FLOOR, materials=materials)
    np.testing.assert_allclose(render_advised(scene), passed, atol=1e-5)


@pytest.mark.parametrize(("backface", "seen"), [("shade", 0.5), ("black", 0), ("cull", 0.2)])
def test_back_faces(backface, seen):
    back = PANE | {"rotate": [0, 180, 0]}
    materials, ambient = {"ball": {"backface": backface}}, [{"type": "ambient"}]
    scene = physical([back], ambient, DARK + 0.2, camera=FRONT_VIEW, materials=materials)
    np.testing.assert_allclose(render_advised(scene), seen, atol=1e-5)


def test_a_mirror_shows_the_environment_filtered_over_the_pixel(backend):
    rows, columns = np.mgrid[:256, :512]
    fine = ((rows // 2 + columns // 2) % 2)[..., None] * np.ones(3)
    smooth = np.repeat((1 - (rows[..., None] + 0.5) / 256), 3, axis=2)
    mirror, ball = {"ball": {"type": "conductor"}}, BALL | {"center": [0, 0, 0], "radius": 1.2}
    scenes = [physical([ball], sky=s, camera=FRONT_VIEW, materials=mirror) for s in (fine, smooth)]
    middle = np.s_[10:22, 14:26]
    # One ray for each pixel would otherwise give 0 or 1.
    np.testing.assert_allclose(render_advised(scenes[0], backend)[middle], 0.5, atol=0.02)

    origin, direction = (rays.reshape(32, 40, 3)[middle] for rays in camera_rays(scenes[1]))
    b = dot(origin, direction)
    n = unit(origin - direction * (b + np.sqrt(b * b - 16 + 1.2**2)))
    latitude = np.arcsin((direction - 2 * dot(direction, n) * n)[..., 1])
    image = render_advised(scenes[1], backend)[middle]
    np.testing.assert_allclose(image[..., 0], 0.5 + latitude / np.pi, atol=0.005)


def test_a_hidden_environment_still_shows_in_mirrors():
    keys = {"camera": FRONT_VIEW, "materials": {"ball": {"type": "conductor"}}}
    scene = physical([BALL], sky=DARK + 1, environment={"visible": False}, **keys)
    assert set(render_advised(scene).round(4).ravel()) == {0, 1}


def test_a_thousand_levels_are_all_traced():
    """Between two glowing mirrors that also transmit, each level leaves a ray waiting."""
    kr, levels = 0.995, 1024
    wall = {"type": "phong", "kd": 0, "ks": 0, "emission": 0.01, "kr": kr, "kt": 1 - kr, "ior": 1.0}
    facing = PANE | {"rotate": [0, 180, 0], "translate": [0, 0, 5]}
    view = FRONT_VIEW | {"projection": "orthographic", "height": 1, "fov": None}
    scene = physical(
        [PANE, facing], sky=DARK + 1, camera=view, materials={"ball": wall},
        render={"bounces": levels}, film={"width": 2, "height": 2},
    )  # fmt: skip
    truth = 0.01 * (1 - kr**levels) / (1 - kr) + 1 - kr ** (levels - 1)
    np.testing.assert_allclose(render_advised(scene), truth, rtol=1e-4)


def test_a_tree_that_never_fades_is_cut_with_a_warning():
    balls = [BALL | {"center": [0, 0, 0], "radius": radius} for radius in (1, 2, 3, 9)]
    scene = physical(
        balls, camera=FRONT_VIEW, materials={"ball": {"type": "phong", "kr": 1, "kt": 1}},
        render={"bounces": 200, "relative_ior": True}, film={"width": 2, "height": 2},
    )  # fmt: skip
    with pytest.warns(tr.SceneWarning, match="too large to trace whole"):
        render_advised(scene)


def test_a_texture_is_filtered_in_a_mirror_as_if_seen_directly():
    checks = {"checks": {"type": "checker", "scale": 150}}
    materials = {"ball": {"type": "phong", "kd": 0, "ks": 0, "kr": 1}}
    materials["floor"] = {"type": "unlit", "color": {"texture": "checks"}}
    keys = {"kinds": "none", "camera": FRONT_VIEW, "materials": materials, "textures": checks}
    picture = PANE | {"material": "floor", "translate": [0, 0, 6]}
    mirrored = render(stage([PANE, picture], **keys))
    direct = render(stage([PANE | {"scale": 1e-6}, picture | {"translate": [0, 0, -6]}], **keys))
    assert 0.01 < direct.std() < 0.3  # neither aliased, which gives 0.5, nor blank
    np.testing.assert_allclose(mirrored, direct, atol=2e-3)
