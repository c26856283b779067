"""Sensors, lights and integrators, and the public scenes."""

import math
import warnings

import numpy as np
import pytest
from pytest import approx
from support.mitsuba_scenes import SceneFolder, plugin, transform

from taichi_render.errors import SceneError, SceneWarning
from taichi_render.formats.mitsuba.reader import read_mitsuba
from taichi_render.formats.options import ReadOptions
from taichi_render.limits import MAX_BOUNCES
from taichi_render.scene.staging import stage
from taichi_render.scene.transforms import euler_rotation

AIMED = transform('<lookat origin="1 2 3" target="1 2 -5" up="0 1 0"/>')


@pytest.fixture
def files(tmp_path):
    return SceneFolder(tmp_path)


def test_a_bare_sensor_has_mitsubas_defaults(files):
    scene = files.read(plugin("sensor", "perspective"))
    camera, film, render = scene.camera, scene.film, scene.render
    assert (film.width, film.height, film.filter) == (768, 576, "gaussian")
    assert (camera.fov, camera.fov_axis) == (approx(38.1848, abs=1e-4), "horizontal")
    assert (camera.look_at, camera.near, camera.far) == ((0, 0, 1), 0.01, 1e4)
    assert (render.spp, render.bounces, render.roulette_start) == (4, MAX_BOUNCES, 5)


@pytest.mark.parametrize(
    ("axis", "tan_half_height"),
    [("x", 3 / 4), ("y", 1), ("smaller", 1), ("larger", 3 / 4), ("diagonal", 3 / 5)],
)
def test_fov_axis(files, axis, tan_half_height):
    camera = files.read(plugin("sensor", "perspective", fov=90.0, fov_axis=axis)).camera
    assert camera.tan_half_height(4 / 3) == approx(tan_half_height)


def test_a_thin_lens_with_its_film_and_sampler(files):
    film = plugin("film", "hdrfilm", plugin("rfilter", "tent"), width=36, height=24)
    sampler = plugin("sampler", "stratified", sample_count=9)
    lens = {"focal_length": "24mm", "aperture_radius": 0.1, "focus_distance": 4.0}
    scene = files.read(plugin("sensor", "thinlens", AIMED, film, sampler, **lens))
    camera = scene.camera
    assert (camera.position, camera.look_at, camera.mirrored) == ((1, 2, 3), (1, 2, 2), False)
    assert (camera.aperture_radius, camera.focus_distance) == (0.1, 4)
    assert camera.tan_half_height(1.5) == approx(0.5)
    assert (scene.film.filter, scene.render.spp) == ("tent", 9)


def test_a_mirrored_matrix_mirrors_the_picture(files):
    assert files.read(plugin("sensor", "perspective", transform('<scale x="-1"/>'))).camera.mirrored


def test_an_orthographic_view_is_twice_its_scale_wide(files):
    camera = files.read(plugin("sensor", "orthographic", transform('<scale x="4" y="4"/>'))).camera
    assert (camera.projection, camera.height) == ("orthographic", 8 * 576 / 768)


def test_a_sensor_is_chosen_by_id_or_index(files):
    body = "".join(plugin("sensor", "perspective", id=f"c{fov}", fov=fov) for fov in (20, 30))
    assert [files.read(body, camera=c).camera.fov for c in (None, 1, "c30", "0")] == [
        20,
        30,
        30,
        20,
    ]
    with pytest.raises(SceneError, match="no camera 'c31'; did you mean 'c30'"):
        files.read(body, camera="c31")


def test_a_film_that_is_too_large_is_refused(files):
    with pytest.raises(SceneError, match="line 2: width"):
        files.read(plugin("sensor", "perspective", plugin("film", "hdrfilm", width=10**6)))


def test_depths_become_bounces(files):
    render = files.read(plugin("integrator", "path", max_depth=9, rr_depth=2)).render
    assert (render.bounces, render.roulette_start) == (8, 2)
    assert files.read(plugin("integrator", "direct")).render.bounces == 1


@pytest.mark.parametrize(
    "integrator",
    [
        plugin("integrator", "sppm", maxDepth=3, photonCount=100),
        plugin("integrator", "aov", plugin("integrator", "path", max_depth=3), aovs="d:depth"),
    ],
)
def test_another_integrator_falls_back_to_path(files, integrator):
    with pytest.warns(SceneWarning) as seen:
        render = files.read(integrator).render
    assert (render.integrator, render.bounces, len(seen)) == ("path", 2, 1)


def test_lamps_are_converted_from_physical_units(files):
    point, spot, sun = files.read(
        plugin("emitter", "point", position=[1, 2, 3], intensity=math.pi)
        + plugin("emitter", "spot", AIMED, intensity=2 * math.pi, cutoff_angle=40.0)
        + plugin("emitter", "directional", direction=[1, 0, 0], irradiance=3 * math.pi)
    ).lights
    assert [light.color[0] * light.intensity for light in (point, spot, sun)] == approx([1, 2, 3])
    assert point.position == spot.position == (1, 2, 3)
    assert (spot.direction, spot.cutoff, spot.falloff) == ((0, 0, -1), 40, 10)
    assert sun.direction == (1, 0, 0)


def test_a_constant_environment_can_be_hidden(files):
    body = plugin("emitter", "constant", radiance=2.0)
    environment = files.read(body + plugin("integrator", "path", hide_emitters=True)).environment
    assert (environment.color, environment.visible) == ((2, 2, 2), False)
    with pytest.raises(SceneError, match="only one environment"):
        files.read(body * 2)


@pytest.mark.parametrize(
    "steps",
    ["", '<rotate y="1" angle="90"/>', '<scale z="-1"/><rotate value="1 2 3" angle="50"/>'],
)
def test_an_envmap_starts_at_minus_z_and_turns_with_its_transform(files, steps):
    files.image("sky.png", np.arange(8).reshape(2, 4) * 30)
    scene = files.read(
        plugin("emitter", "envmap", transform(steps), filename="sky.png", gamma=1.0, scale=2.0)
        + plugin("shape", "disk", transform(steps))
    )
    sky, to_world = scene.environment, scene.objects[0].world_from_object()[:3, :3]
    quadrants = [(1, -1), (1, 1), (-1, 1), (-1, -1)]
    for texel, direction in enumerate((x, y, z) for y in (1, -1) for x, z in quadrants):
        x, y, z = euler_rotation(sky.rotation).T @ to_world @ direction
        column = int(4 * (0.5 + math.atan2(x, -z) / (2 * math.pi)))
        assert sky.intensity * sky.image[int(y < 0), column, 0] == approx(2 * texel * 30 / 255)


def test_a_sky_model_becomes_the_studio_light(files):
    with pytest.warns(SceneWarning, match="sky models"):
        scene = files.read(plugin("emitter", "sunsky", turbidity=3.0) + plugin("emitter", "point"))
    assert stage(scene).environment.studio
    scene.environment.color = 0.5
    assert not stage(scene).environment.studio


@pytest.mark.parametrize(
    ("name", "shapes"),
    [
        ("cornell-box", 8),
        ("veach-mis", 9),
        ("veach-bidir", 14),
        ("staircase2", 32),
        ("staircase", 775),
    ],
)
def test_the_public_scenes_open(shared, name, shapes):
    path = shared / "corpus" / "mitsuba" / name / "scene.xml"
    with warnings.catch_warnings(action="ignore", category=SceneWarning):
        scene = read_mitsuba(path, ReadOptions())
    assert len(scene.objects) == shapes == path.read_text().count("<shape ")
    assert any(max(material.emission) > 0 for material in scene.materials.values())
