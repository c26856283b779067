"""Flat, Gouraud and Phong shading, in perspective and on the screen."""

import numpy as np
import pytest
from support import textbook
from support.classic_scenes import FRONT_VIEW, stage
from support.rendering import BACKENDS, render
from support.textbook import assert_matches, camera_axes, camera_rays, dot, unit

import taichi_render as tr
from taichi_render.pack.geometry import placing

LAMP = {"type": "point", "position": [0.6, 0.9, 2], "attenuation": [0.5, 0.1, 0.1]}
SKY = {"type": "ambient", "color": 0.9, "ground": 0.1}
SHINY = {"type": "phong", "color": [0.9, 0.6, 0.3], "ks": 0.6, "shininess": 6}
SQUARE = np.array([[-1, -1, 0], [1, -1, 0], [1, 1, 0], [-1, 1, 0]], float)
# In the plane z = −y, so that it recedes.
QUAD = np.array([[-1.3, -0.9, 0.9], [0.9, -0.7, 0.7], [0.7, 1.3, -1.3], [-0.6, 0.8, -0.8]])
NORMALS = unit([[-0.5, 0.3, 1], [0.6, 0.5, 1], [0.3, 1, 0.6], [-0.4, 1, 0.9]])
COLORS = np.array([[1, 0.2, 0.2], [0.3, 1, 0.3], [1, 1, 1], [0.1, 0.3, 1]])


@pytest.fixture(scope="module", params=BACKENDS)
def backend(request):
    return request.param


def polygon_scene(mesh, material=SHINY, lights=(LAMP, SKY), **render_keys):
    """Every scene here has vertex colours, a texture and polygons to shade."""
    speck = {"type": "mesh", "vertices": SQUARE * 1e-6 - 9, "faces": [[0, 1, 2, 3]]}
    speck |= {"colors": COLORS, "uvs": SQUARE[:, :2], "material": "checked", "shading": "flat"}
    ramp = np.dstack(np.broadcast_arrays(*np.ogrid[:64, :64], 0))[::-1] / 64 + 1 / 128
    return stage(
        [{"type": "mesh", "material": "ball"} | mesh, speck],
        lights,
        "none",
        camera=FRONT_VIEW,
        render=render_keys,
        textures={"ramp": {"pixels": ramp.astype(np.float32), "filter": "bilinear"}},
        materials={"ball": material, "checked": SHINY | {"color": {"texture": "ramp"}}},
    )


def lit(scene, p, n):
    """The Phong equation, as the part that vertex colours tint and the part that they do not."""
    m, (to_light, _, f) = scene.materials["ball"], textbook.lamp_at(scene.lights[0], p)
    diffuse, specular = textbook.terms(m, n, to_light, unit(scene.camera.position - p))
    return np.multiply(m.ka, m.color) * textbook.ambient(scene, n) + f * diffuse, f * specular


def surface_weights(scene, corners, shift):
    """Each pixel's point, and its weights in the triangle of the fan that it lies in."""
    origin, direction = camera_rays(scene, shift)
    normal = np.cross(corners[1] - corners[0], corners[2] - corners[0])
    p = origin + direction * dot(corners[0] - origin, normal) / dot(direction, normal)
    weights = np.zeros((len(p), len(corners)))
    for fan in ([0, i, i + 1] for i in range(1, len(corners) - 1)):
        b = np.linalg.lstsq((corners[fan[1:]] - corners[0]).T, (p - corners[0]).T)[0].T
        own = np.column_stack([1 - b.sum(axis=1), b])
        weights[np.ix_((own >= 0).all(axis=1), fan)] = own[(own >= 0).all(axis=1)]
    return p, weights


def scanline_weights(scene, corners, p):
    def project(points):
        view = (points - scene.camera.position) @ np.transpose(camera_axes(scene))
        return view[:, :2] / view[:, 2:]

    screen, share = project(corners), np.eye(len(corners))
    weights = np.zeros((len(p), len(corners)))
    for row, (x, y) in zip(weights, project(p), strict=True):
        crossings = []
        for i in range(len(corners)):
            (xa, ya), (xb, yb) = screen[i - 1], screen[i]
            if min(ya, yb) <= y < max(ya, yb):
                t = (y - ya) / (yb - ya)
                crossings.append((xa + t * (xb - xa), (1 - t) * share[i - 1] + t * share[i]))
        crossings.sort(key=lambda crossing: crossing[0])
        for (xa, a), (xb, b) in zip(crossings[::2], crossings[1::2], strict=True):
            if xa <= x < xb:
                row[:] = a + (b - a) * (x - xa) / (xb - xa)
    return weights


def expected(scene, shift):
    keys = scene.render
    p, weights = surface_weights(scene, QUAD, shift)
    if keys.interpolation == "screen":
        weights = scanline_weights(scene, QUAD, p)
    if keys.shading == "gouraud":
        tinted, plain = lit(scene, QUAD, NORMALS)
        color = weights @ (tinted * COLORS + plain)
    elif keys.shading == "phong":
        tinted, plain = lit(scene, p, unit(weights @ NORMALS))
        color = tinted * (weights @ COLORS) + plain
    else:
        areas = np.linalg.norm(np.cross(QUAD[1:3] - QUAD[0], QUAD[2:] - QUAD[0]), axis=1)
        place = areas @ [[1, 1, 1, 0], [1, 0, 1, 1]] / (3 * areas.sum())
        place = np.eye(4)[0] if keys.flat_at == "first_vertex" else place
        tinted, plain = lit(scene, place[None] @ QUAD, unit([[0, 1, 1]]))
        color = tinted * (place @ COLORS) + plain
    return (color * weights.any(axis=1, keepdims=True)).reshape(32, 40, 3)


MODES = [
    {"shading": "flat"},
    {"shading": "flat", "flat_at": "first_vertex"},
    {"shading": "gouraud"},
    {"shading": "phong"},
    {"shading": "gouraud", "interpolation": "screen"},
    {"shading": "phong", "interpolation": "screen"},
]
MESH = {"vertices": QUAD, "faces": [[0, 1, 2, 3]], "normals": NORMALS, "colors": COLORS}


@pytest.mark.parametrize("keys", MODES, ids=str)
def test_shading_matches_its_definition(backend, keys):
    scene = polygon_scene(MESH, **keys)
    assert_matches(render(scene, backend), lambda shift: expected(scene, shift))


@pytest.mark.slow
@pytest.mark.parametrize("keys", MODES, ids=str)
def test_a_stretched_and_mirrored_instance_is_shaded_alike(monkeypatch, keys):
    monkeypatch.setattr(placing, "COPIED_TRIANGLES", 0)
    # Stretching an instance changes how its normals blend, which only Phong shading shows.
    scale = np.array([-2, 2, 2] if keys["shading"] == "phong" else [-2, 0.5, 3])
    copies = [np.diag([*scale, 1]), np.diag([1e-6, 1e-6, 1e-6, 1]) + np.eye(4, k=3) * 50]
    mesh = MESH | {"vertices": QUAD / scale, "normals": NORMALS * scale, "instances": copies}
    scene = polygon_scene(mesh, **keys)
    assert_matches(render(scene), lambda shift: expected(scene, shift))


def test_an_object_overrides_the_scene_s_shading():
    own = render(polygon_scene(MESH | {"shading": "gouraud"}, shading="flat"))
    np.testing.assert_array_equal(own, render(polygon_scene(MESH, shading="gouraud")))


def test_a_concave_polygon_is_scanned_span_by_span():
    corners = np.array([[-1, -1], [1.1, -0.9], [0.9, 1.2], [0.1, -0.2], [-1.2, 1]])
    corners, colors = np.pad(corners, ((0, 0), (0, 1))), np.vstack([COLORS, [0, 1, 1]])
    mesh = {"vertices": corners, "faces": [[0, 1, 2, 3, 4]], "colors": colors}
    matte = {"type": "phong", "ka": 1}
    scene = polygon_scene(
        mesh, matte, [LAMP | {"intensity": 0, "ambient": 1}], interpolation="screen"
    )

    def picture(shift):
        p, _ = surface_weights(scene, corners, shift)
        return (scanline_weights(scene, corners, p) @ colors).reshape(32, 40, 3)

    assert_matches(render(scene), picture)


def test_gouraud_loses_a_highlight_inside_a_large_triangle():
    mesh = {"vertices": [[-3, -2, 0], [3, -2, 0], [0, 3, 0]], "faces": [[0, 1, 2]]}
    glossy = {"type": "phong", "ka": 0, "kd": 0, "ks": 1, "shininess": 40}
    lamp = [LAMP | {"position": [0, 0, 4], "attenuation": [1, 0, 0]}]
    assert render(polygon_scene(mesh, glossy, lamp, shading="phong")).max() > 0.95
    assert render(polygon_scene(mesh, glossy, lamp, shading="gouraud")).max() < 1e-6


def test_on_the_screen_the_result_depends_on_orientation():
    def centre(angle):
        mesh = {"vertices": SQUARE, "faces": [[0, 1, 2, 3]], "rotate": [0, 0, angle]}
        mesh |= {"colors": [[1, 1, 1], [0, 0, 0]] * 2}
        lamp = [LAMP | {"intensity": 0, "ambient": 1}]
        image = render(
            polygon_scene(mesh, {"type": "phong", "ka": 1}, lamp, interpolation="screen")
        )
        return image[15:17, 19:21].mean()

    assert [centre(angle) for angle in (0, 45, 135)] == pytest.approx([0.5, 0.03, 0.97], abs=0.01)


@pytest.mark.parametrize("interpolation", ["perspective", "screen"])
def test_texture_coordinates_are_interpolated_in_the_same_way(interpolation):
    uvs = np.array([[0.1, 0.1], [0.9, 0.2], [0.6, 0.9], [0.2, 0.7]])
    material = {"type": "phong", "color": {"texture": "ramp"}, "ka": 1}
    mesh, lamp = MESH | {"colors": None, "uvs": uvs}, [LAMP | {"intensity": 0, "ambient": 1}]
    scene = polygon_scene(mesh, material, lamp, shading="gouraud", interpolation=interpolation)

    def picture(shift):
        p, weights = surface_weights(scene, QUAD, shift)
        weights = scanline_weights(scene, QUAD, p) if interpolation == "screen" else weights
        return (weights @ uvs[:, ::-1]).reshape(32, 40, 2)

    assert_matches(render(scene)[..., :2], picture)


def test_a_polygon_that_reaches_behind_the_camera_is_reported():
    floor = {"vertices": SQUARE[:, [0, 2, 1]] * 9 - [0, 1, 0], "faces": [[3, 2, 1, 0]]}
    with pytest.warns(tr.SceneWarning, match="behind the camera"):
        image = render(polygon_scene(floor, shading="gouraud", interpolation="screen"))
    np.testing.assert_array_equal(image, render(polygon_scene(floor, shading="gouraud")))


@pytest.mark.parametrize("shading", ["flat", "gouraud", "phong"])
@pytest.mark.parametrize("segments", [5, 12, 40])
def test_a_ball_of_polygons_does_not_shadow_itself(shading, segments):
    ball, lamp = {"type": "sphere", "segments": segments}, [LAMP | {"position": [5, 3, 1]}]
    shadowed = render(polygon_scene(ball, lights=lamp, shading=shading))
    plain = render(polygon_scene(ball, lights=lamp, shading=shading, shadows="none"))
    assert plain.max() > 0.05
    np.testing.assert_array_equal(shadowed, plain)


def test_light_does_not_leak_into_a_closed_ball_of_polygons():
    room = {"type": "sphere", "segments": 8, "radius": 6}
    sun = [{"type": "directional", "direction": [1, -0.2, 0.1]}]
    assert render(polygon_scene(room, lights=sun, shadows="none")).max() > 0.1
    assert not render(polygon_scene(room, lights=sun)).any()


def test_flat_shading_gives_each_quad_of_a_ball_one_colour():
    image = render(polygon_scene({"type": "sphere", "segments": 4}, shading="flat", shadows="none"))
    assert len(np.unique(image[..., 0].round(5))) == 1 + 4  # an octahedron shows four faces
    box = {"type": "box", "scale": 0.7, "rotate": [30, 40, 0]}
    assert len(np.unique(render(polygon_scene(box, shading="flat"))[..., 0].round(5))) == 1 + 3
