"""pbrt's cameras, films and lights, and the public scenes."""

import math
import warnings

import numpy as np
import OpenImageIO as oiio
import pytest
from pytest import approx
from support.agreement import region_means
from support.pbrt_scenes import TRIANGLE, PbrtFolder
from support.rendering import render

import taichi_render as tr
from taichi_render.errors import SceneWarning
from taichi_render.formats.pbrt.environment import from_equal_area
from taichi_render.imaging.reading import read_pixels
from taichi_render.scene.staging import stage

CAMERA = 'Camera "perspective" '
PI = math.pi


@pytest.fixture
def files(tmp_path):
    return PbrtFolder(tmp_path)


def film(width, height):
    return f'Film "rgb" "integer xresolution" {width} "integer yresolution" {height} '


def test_each_version_has_its_defaults(files):
    for v3, pixel_filter in (False, "gaussian"), (True, "box"):
        scene = files.read(options=CAMERA, v3=v3)
        assert (scene.film.width, scene.film.height, scene.film.filter) == (1280, 720, pixel_filter)
        assert (scene.camera.fov, scene.render.spp, scene.render.bounces) == (approx(90), 16, 5)


def test_a_file_with_no_camera_is_framed(files):
    assert files.read(TRIANGLE).camera.position is None


def test_the_camera_is_left_handed_unless_it_is_mirrored(files):
    aim = f"LookAt 1 2 3  1 2 -5  0 1 0 {CAMERA}"
    camera = files.read(options=aim).camera
    assert (camera.position, camera.look_at, camera.up) == ((1, 2, 3), (1, 2, 2), (0, 1, 0))
    assert camera.mirrored and not files.read(options=f"Scale -1 1 1 {aim}").camera.mirrored


@pytest.mark.parametrize(("width", "height", "tangent"), [(4, 2, 1), (2, 4, 2)])
def test_the_field_of_view_spans_the_shorter_side(files, width, height, tangent):
    camera = files.read(options=film(width, height) + CAMERA).camera
    assert (camera.tan_half_height(width / height), camera.pixel_aspect) == approx((tangent, 1))


def test_a_crop_is_the_same_as_its_screen_window(files):
    top_right = files.read(options=f'{film(8, 4)} "float cropwindow" [.5 1 0 .5] {CAMERA}')
    window = files.read(options=f'{film(4, 2)} {CAMERA} "float screenwindow" [0 2 0 1]')
    assert (top_right.camera, top_right.film) == (window.camera, window.film)
    assert window.camera.shift == (0.5, 0.5) and window.camera.tan_half_height(2) == approx(0.5)


def test_lenses(files):
    lens = files.read(options=f'{CAMERA} "float lensradius" .1 "float focaldistance" 4').camera
    assert (lens.aperture_radius, lens.focus_distance) == (0.1, 4)
    flat = files.read(options='Scale .5 .5 .5 Camera "orthographic"').camera
    assert (flat.projection, flat.height) == ("orthographic", 4)
    files.write(
        "lens.dat", "# of 50 mm, by the lensmaker's equation\n0 1 0 9\n50 0 1.5 20\n-50 50 1 20"
    )
    keys = '"string lensfile" "lens.dat" "float aperturediameter" 4'
    with pytest.warns(SceneWarning, match="thin lens"):
        real = files.read(
            options=f'{film(4, 3)} "float diagonal" 50 Camera "realistic" {keys}'
        ).camera
    assert (real.tan_half_height(4 / 3), real.aperture_radius) == approx((15 / 50, 0.002))


def test_the_film_the_sampler_and_the_integrator(files):
    options = f"""Film "rgb" "float iso" 800 {CAMERA} "float shutterclose" .5
        Sampler "stratified" "integer xsamples" 3 Integrator "path" "integer maxdepth" 9"""
    scene = files.read(options=options)
    assert (scene.film.exposure, scene.render.spp, scene.render.bounces) == (2, 12, 9)
    assert files.read(TRIANGLE, 'Integrator "directlighting"').render.bounces == 1
    for options in 'Integrator "sppm" "float radius" 1', 'PixelFilter "mitchell" "float B" 1':
        with pytest.warns(SceneWarning) as seen:
            files.read(options=options)
        assert len(seen) == 1


def test_lamps_are_converted_from_physical_units(files):
    point, sun, spot = files.read("""Translate 0 1 0
        LightSource "point" "point3 from" [1 0 0] "float power" 8
        LightSource "distant" "point3 from" [0 0 3] "rgb L" [1 1 1] "float scale" 3
        LightSource "spot" "float coneangle" 60 "float conedeltaangle" 0 "float power" 5""").lights
    assert [each.color[0] * PI for each in (point, sun, spot)] == approx([2 / PI, 3, 5 / PI])
    assert (point.position, sun.direction, spot.cutoff) == ((1, 1, 0), (0, 0, -2), 60)


@pytest.mark.parametrize(("v3", "mean_of_the_edge"), [(True, 1 / 5), (False, 1 / 2)])
def test_the_edge_of_a_spot_keeps_its_power(files, v3, mean_of_the_edge):
    with pytest.warns(SceneWarning, match="approximated"):
        [spot] = files.read('LightSource "spot"', v3=v3).lights
    inner, outer = np.cos(np.radians([spot.cutoff - spot.falloff, spot.cutoff]))
    mean = {"smooth": 1 / 3, "linear": 1 / 2}[spot.falloff_curve]
    assert inner == approx(math.cos(math.radians(25)))
    assert mean * (inner - outer) == approx(mean_of_the_edge * (inner - 0.75**0.5))


def test_an_area_lights_power_is_spread_over_its_sides(files):
    light = files.material('AreaLightSource "diffuse" "float power" 8 "bool twosided" true')
    assert (light.emission[0], light.emission_sides) == (approx(1 / PI**2, rel=1e-3), "both")


def radiance(environment, direction):
    x, y, z = environment.world_from_environment().T @ direction / np.linalg.norm(direction)
    rows, columns = environment.image.shape[:2]
    row, column = math.acos(y) / PI * rows, (0.5 + math.atan2(x, -z) / (2 * PI)) * columns
    return environment.image[int(row), int(column)] * environment.color


@pytest.mark.parametrize("steps", ["", "Rotate -90 1 0 0", "Scale -1 1 1 Rotate 50 1 2 3"])
def test_a_map_of_version_3_starts_at_x_and_turns_with_its_transform(files, steps):
    files.image("sky.png", np.arange(8).reshape(2, 4) * 30)
    light = 'LightSource "infinite" "string mapname" "sky.png" "rgb L" [2 2 2]'
    scene = files.read(f'{steps} {light} LightSource "infinite" {TRIANGLE}', v3=True)
    to_world = scene.objects[0].world_from_object()[:3, :3]
    quadrants = [(1, 1), (-1, 1), (-1, -1), (1, -1)]
    for texel, direction in enumerate((x, y, z) for z in (1, -1) for x, y in quadrants):
        assert radiance(scene.environment, to_world @ direction)[0] == approx(1 + texel * 60 / 255)


def equal_area_directions(size):
    """Clarberg's mapping, the other way than the reader has it."""
    u, v = np.meshgrid(*2 * [(np.arange(size) + 0.5) / size * 2 - 1])
    distance = 1 - abs(u) - abs(v)
    r = 1 - abs(distance)
    phi, ring = ((abs(v) - abs(u)) / r + 1) * PI / 4, r * np.sqrt(2 - r**2)
    x, y = np.copysign(np.cos(phi), u) * ring, np.copysign(np.sin(phi), v) * ring
    return np.dstack([x, y, np.copysign(1 - r**2, distance)])


def write_exr(path, pixels, chromaticities=None):
    picture = oiio.ImageBuf(np.array(pixels, np.float32))
    if chromaticities:
        picture.specmod().attribute("chromaticities", "float[8]", chromaticities)
    assert picture.write(str(path))


def test_a_map_of_version_4_is_equal_area(files):
    write_exr(files.folder / "sky.exr", equal_area_directions(128) + 1)
    sky = files.read(
        'Rotate 90 0 0 1 LightSource "infinite" "string filename" "sky.exr"'
    ).environment
    for x, y, z in np.random.default_rng(1).normal(size=(200, 3)):
        in_light = np.array([y, -x, z]) / math.hypot(x, y, z)
        assert radiance(sky, np.array([x, y, z])) - 1 == approx(in_light, abs=0.03)


def test_resampling_keeps_the_power_of_a_small_sun():
    square = np.zeros((128, 128, 3), np.float32)
    square[40:43, 70:73] = 1
    solid_angles = np.sin((np.arange(128) + 0.5) * PI / 128) * (PI / 128) ** 2
    power = from_equal_area(square)[..., 0].sum(axis=1) @ solid_angles
    assert power == approx(9 * 4 * PI / 128**2, rel=0.01)


def test_a_map_in_aces_is_converted(files):
    aces = (0.7347, 0.2653, 0, 1, 0.0001, -0.077, 0.32168, 0.33767)
    write_exr(files.folder / "sky.exr", [[(0.4329, 0.0894, 0.0192)]], aces)  # sRGB's red
    sky = files.read('LightSource "infinite" "string filename" "sky.exr"').environment
    assert sky.image[0, 0] == approx((1, 0, 0), abs=2e-3)


def test_a_missing_map_becomes_the_studio_light(files):
    with pytest.warns(SceneWarning, match="'sky.exr' was not found"):
        scene = files.read('LightSource "infinite" "string filename" "sky.exr" LightSource "point"')
    assert stage(scene).environment.studio


@pytest.mark.parametrize(
    ("name", "objects", "warned"),
    [
        ("pbrt/all-shapes/shapes/all-shapes", 12, 1),
        ("pbrt/instances/objects/instances", 2, 0),
        ("pbrt/spot/lights/spot", 2, 2),
        ("volume/pbrt-uniformgrid/test_volume", 1, 0),
    ],
)
def test_the_public_scenes_open(shared, name, objects, warned):
    with warnings.catch_warnings(record=True, action="always") as seen:
        scene = tr.load(shared / "corpus" / f"{name}.pbrt")
    assert (len(scene.objects), len(seen)) == (objects, warned)
    assert all(item.interior in scene.media for item in scene.objects) == ("volume" in name)


def like_mitsubas(shared, name, bench, width, height):
    """A scene in both forms, with the same film and bounces."""
    view = {"film.width": width, "film.height": height, "film.filter": "box"}
    theirs = tr.load(shared / f"bench/{bench}.xml", view)
    view["render.bounces"] = theirs.render.bounces
    return tr.load(shared / f"corpus/pbrt/{name}.pbrt", view), theirs


@pytest.mark.parametrize("name", ["cornell-box/scene-v4", "cornell-box-v3/scene"])
def test_the_cornell_box_agrees_with_mitsubas_picture(shared, name):
    scene, _ = like_mitsubas(shared, name, "cornell-box", 32, 32)
    reference = read_pixels(shared / "bench/cornell-box.exr", name)[..., :3]
    assert region_means(render(scene, spp=256), 2) == approx(region_means(reference, 2), rel=0.01)


def test_veachs_plates_agree_with_their_mitsuba_form(shared):
    """With the same samples, most of the noise of the smallest lamp is the same in both."""
    scene, theirs = like_mitsubas(shared, "veach-mis/scene-v4", "veach-mis", 64, 36)
    for metal in (each for each in scene.materials.values() if each.type == "conductor"):
        metal.color, metal.distribution = 0.3, "beckmann"  # pbrt has neither
    ours, reference = (region_means(render(each, spp=64), 2) for each in (scene, theirs))
    assert ours == approx(reference, rel=0.01)
