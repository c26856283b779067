"""The extra layers, against the geometry of scenes that can be worked out by hand."""

import subprocess
import sys

import numpy as np
import pytest
from support.rendering import BACKENDS, on_device, require_backend

import taichi_render as tr
from taichi_render.imaging.layers import LAYER_CHANNELS
from taichi_render.runtime.post.aovs import MOST_SAMPLES
from taichi_render.runtime.post.finishing import Finisher

ALL = list(LAYER_CHANNELS)
RED, GREEN = (0.8, 0.1, 0.2), (0.1, 0.6, 0.3)
WIDTH, HEIGHT = 24, 16


def ball_and_card(transparent=False, **camera):
    """A unit ball at the origin, before a card at z = −2 that covers x < 0."""
    return tr.Scene(
        camera=tr.Camera(position=(0, 0, 5), look_at=(0, 0, 0), **camera),
        film=tr.Film(width=WIDTH, height=HEIGHT, transparent=transparent),
        environment=tr.Environment(color=1),
        materials={"red": tr.Diffuse(color=RED), "green": tr.Diffuse(color=GREEN)},
        objects=[
            tr.Sphere(material="red"),
            tr.Rectangle(material="green", scale=10, translate=(-10, 0, -2)),
        ],
    )


def expected_view(origins, directions):
    """Ids and positions of rays whose directions have z = −1."""
    a, b = (directions**2).sum(-1), (origins * directions).sum(-1)
    discriminant = b**2 - a * ((origins**2).sum(-1) - 1)
    depth = np.where(discriminant > 0, (-b - np.sqrt(np.abs(discriminant))) / a, 7)
    points = origins + directions * depth[..., None]
    return np.where(discriminant > 0, 1, np.where(points[..., 0] < 0, 2, 0)), points


def pixel_centres():
    """From −1 to 1 over the height."""
    y, x = np.mgrid[:HEIGHT, :WIDTH] + 0.5
    return np.dstack([x - WIDTH / 2, HEIGHT / 2 - y, 0 * x]) / (HEIGHT / 2)


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize(
    "camera",
    [{"fov": 40}, {"fov": 40, "aperture_radius": 0.4}, {"projection": "orthographic", "height": 3}],
    ids=["pinhole", "lens", "orthographic"],
)
def test_ids_depths_and_places_are_those_of_the_central_ray(backend, camera):
    require_backend(backend)
    layers = tr.render(ball_and_card(**camera), spp=4, aovs=ALL, backend=backend).layers
    view, eye, forward = pixel_centres(), np.array([0, 0, 5.0]), np.array([0, 0, -1.0])
    if "height" in camera:
        ids, points = expected_view(eye + 1.5 * view, forward + 0 * view)
    else:
        ids, points = expected_view(eye + 0 * view, forward + np.tan(np.radians(20)) * view)

    assert list(layers) == ALL and set(ids.ravel()) == {0, 1, 2}
    assert np.array_equal(layers["object_id"], ids)
    assert np.allclose(layers["depth"], np.where(ids, 5 - points[..., 2], np.inf), atol=1e-4)
    assert np.allclose(layers["position"], points * (ids > 0)[..., None], atol=1e-4)
    on_card = (points[..., :2] - (-20, -10)) / 20
    assert np.allclose(layers["uv"][ids == 2], on_card[ids == 2], atol=1e-5)
    latitude = np.arcsin(points[ids == 1][:, 1])
    assert np.allclose(layers["uv"][ids == 1][:, 1], 0.5 + latitude / np.pi, atol=1e-4)
    assert (layers["samples"] == 4).all()


def test_albedo_and_normal_have_the_pictures_own_edges():
    result = tr.render(ball_and_card(transparent=True), spp=16, aovs=["albedo", "normal"])
    albedo, normal = result.layers["albedo"], result.layers["normal"]
    right = np.s_[:, WIDTH // 2 :]
    assert ((result.alpha[right] > 0) & (result.alpha[right] < 1)).sum() > 8
    assert np.allclose(albedo[right], result.alpha[right][..., None] * RED, atol=1e-6)
    assert np.allclose(albedo[:, 0], GREEN) and np.allclose(normal[:, 0], (0, 0, 1))
    view = pixel_centres() * np.tan(np.radians(20))
    _, points = expected_view(np.add(0 * view, (0, 0, 5)), np.add(view, (0, 0, -1)))
    middle = np.s_[6:10, 10:14]
    assert np.allclose(normal[middle], points[middle], atol=0.01)


def test_every_pixel_of_a_cut_out_has_a_depth():
    result = tr.render(ball_and_card(transparent=True), spp=16, aovs=["depth", "object_id"])
    assert np.array_equal(np.isfinite(result.layers["depth"]), result.alpha > 0)
    assert np.array_equal(result.layers["object_id"] > 0, result.alpha > 0)


def test_passes_and_bands_give_the_layers_of_one_go(monkeypatch):
    scene = ball_and_card(transparent=True)
    whole = tr.render(scene, spp=20, aovs=ALL)
    monkeypatch.setattr("taichi_render.runtime.post.aovs._MOST_REQUESTS", 100)
    first, *_, last = tr.Renderer(scene, spp=20, aovs=ALL).passes()
    for name in ALL:
        assert np.allclose(last.layers[name], whole.layers[name], atol=1e-5), name
    assert not np.allclose(first.layers["albedo"], last.layers["albedo"])
    assert np.allclose(last.image, tr.render(scene, spp=20).image, atol=1e-5)


@pytest.mark.parametrize("backend", BACKENDS)
def test_no_sample_is_traced_twice(backend, monkeypatch):
    device = on_device(ball_and_card(), backend)
    finisher, image = Finisher(device, ALL, False), np.zeros((HEIGHT, WIDTH, 3), np.float32)
    counts = np.full((HEIGHT, WIDTH), MOST_SAMPLES)
    before = finisher.finish(image, None, counts)[2]

    monkeypatch.setattr(type(device), "launch", lambda *_, **__: pytest.fail("it was launched"))
    after = finisher.finish(image, None, counts * 100)[2]
    assert np.array_equal(after["albedo"], before["albedo"])
    idle = Finisher(device, [], False)
    idle.compile()
    assert idle.finish(image, None, counts) == (image, None, {})


@pytest.mark.slow
@pytest.mark.parametrize("integrator", ["whitted", "light", "radiosity"])
def test_other_integrators_get_the_same_layers_and_are_not_disturbed(integrator):
    size = {"film.width": WIDTH, "film.height": HEIGHT}
    scene = tr.load("cornell-box", size | {"render.integrator": integrator})
    *_, last = tr.Renderer(scene, spp=4, aovs=ALL).passes()
    assert np.allclose(last.image, tr.render(scene, spp=4).image, atol=1e-4)
    traced = tr.render(tr.load("cornell-box", size), spp=4, aovs=ALL)
    for name in ALL:
        assert np.allclose(last.layers[name], traced.layers[name], atol=1e-5), name


@pytest.mark.slow
def test_the_albedo_of_each_kind_of_material():
    eta, k = np.array([0.2, 0.9, 1.1]), np.array([3.9, 2.4, 2.1])
    cases = [
        (tr.Phong(color=RED, kd=0.5), np.multiply(RED, 0.5)),
        (tr.Plastic(color=GREEN), GREEN),
        (tr.Conductor(eta=eta, k=k), ((eta - 1) ** 2 + k**2) / ((eta + 1) ** 2 + k**2)),
        (tr.Dielectric(), (1, 1, 1)),
        (tr.Diffuse(color={"texture": "paint", "factor": 0.5}), np.multiply(RED, 0.5)),
    ]
    scene = tr.Scene(
        camera=tr.Camera(
            position=(4, 0, 5), look_at=(4, 0, 0), projection="orthographic", height=2
        ),
        film=tr.Film(width=len(cases), height=1),
        textures={"paint": tr.ImageTexture(pixels=np.full((2, 2, 3), RED))},
        materials={str(i): material for i, (material, _) in enumerate(cases)},
        objects=[tr.Rectangle(material=str(i), translate=(2 * i, 0, 0)) for i in range(len(cases))],
    )
    albedo = tr.render(scene, spp=1, aovs=["albedo"]).layers["albedo"]
    assert np.allclose(albedo[0], [color for _, color in cases], atol=1e-3)


@pytest.mark.parametrize(
    ("aovs", "message"),
    [(["dept"], "did you mean 'depth'"), ("depth", "list of names"), ([3], "unknown AOV 3")],
)
def test_bad_names_are_refused(aovs, message):
    with pytest.raises(tr.SceneError, match=message):
        tr.render(ball_and_card(), aovs=aovs)


def test_checking_does_not_import_taichi():
    code = "import sys, taichi_render.runtime.job; sys.exit('taichi' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
