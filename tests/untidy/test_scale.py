"""Scenes that are huge, or far from the origin or the camera, look as small ones do."""

import numpy as np
import pytest
from support.intersectors import MISS, cast_rays
from support.rendering import on_device, render
from support.untidy import KERNELS, TILTED

import taichi_render as tr
from taichi_render.pack.geometry.grading import graded
from taichi_render.pack.geometry.meshes import box
from taichi_render.rows import area_normals, unit_rows

FAR = np.array([4.1e6, -2.3e5, 5.7e6]) + 0.123
GROUNDS = {
    "rectangle": lambda size: tr.Rectangle(scale=size, rotate=(-90, 0, 0)),
    "off centre": lambda size: tr.Rectangle(
        scale=size, rotate=(-90, 25, 0), translate=(0.37 * size, 0, -0.21 * size)
    ),
    "box": lambda size: tr.Box(scale=(size, 1, size), translate=(0, -1, 0)),
    "disk": lambda size: tr.Disk(scale=size, rotate=(-90, 0, 0)),
    "sphere": lambda size: tr.Sphere(radius=size / 10, center=(0, -size / 10, 0)),
}


def cube_on(ground):
    return tr.Scene(
        film={"width": 32, "height": 32},
        camera={"position": (0.01, 0.05, 0.1), "look_at": (0.01, 0.005, 0), "fov": 30},
        render={"bounces": 1},
        lights=[tr.DirectionalLight(direction=(1, -1, 0))],
        objects=[ground, tr.Box(scale=0.01, translate=(0, 0.01, 0))],
    )


@pytest.mark.parametrize("ground", GROUNDS)
@pytest.mark.parametrize("integrator", ["path", "whitted"])
def test_a_small_thing_on_a_huge_ground_keeps_its_shadow(ground, integrator):
    small, huge = (
        render(cube_on(GROUNDS[ground](size)), spp=16, integrator=integrator) for size in (100, 1e4)
    )
    assert (small[..., 0] < 0.01).sum() > 100
    assert np.abs(huge - small).mean() < 0.005 * small.mean()


def test_a_ground_in_the_same_mesh_is_cut_up_too():
    ground = np.array([[-1, 0, 1], [1, 0, 1], [1, 0, -1], [-1, 0, -1]]) * 1e4
    vertices = np.concatenate([box().positions * 0.01 + (0, 0.01, 0), ground])
    faces = np.concatenate([box().faces, 24 + np.array([[0, 1, 2], [0, 2, 3]])])
    scene = cube_on(GROUNDS["rectangle"](10))
    joined = scene.replace(objects=[tr.Mesh(vertices=vertices, faces=faces)])
    assert np.abs(render(joined, spp=16) - render(scene, spp=16)).mean() < 1e-3


def test_grading_keeps_the_surface_and_its_uvs():
    matrix = np.diag([1e4, 1e4, 1e4, 1.0])
    matrix[:3, 3] = (2345, -1e4, 777)
    mesh = graded(box(), matrix, 10)
    assert 40 < len(mesh.faces) < 1000
    normals = area_normals(mesh.positions[mesh.faces])
    assert np.linalg.norm(normals, axis=1).sum() == pytest.approx(24)
    assert (np.sum(normals * mesh.positions[mesh.faces[:, 0]], axis=1) > 0).all()
    on_top = mesh.faces[mesh.polygons == 4].ravel()
    assert mesh.attributes["uvs"][on_top, 0] == pytest.approx(mesh.positions[on_top, 0] / 2 + 0.5)


def test_a_graded_box_is_watertight():
    room = tr.Box(matrix=TILTED @ tr.Box(scale=1e4, translate=(99, 9990, 0)).world_from_object())
    scene = tr.Scene(objects=[room, tr.Box(scale=0.001)])
    geometry = on_device(scene).packed.geometry
    corners = geometry.corners(slice(geometry.face_counts[0])).astype(float)
    assert len(corners) > 24
    weights = np.random.default_rng(0).uniform(size=(50, 1, 1, 1))
    on_edges = (corners * weights + np.roll(corners, 1, axis=1) * (1 - weights)).reshape(-1, 3)
    origin = (TILTED @ (0, 5, 0, 1))[:3]
    assert (cast_rays(scene, origin, unit_rows(on_edges - origin), "thread").distance != MISS).all()


def still_life(shift, **render_keys):
    def at(*point):
        return tuple(shift + point)

    flaps = {"min": at(-9, -9, -9), "max": at(0.3, 9, 9)}
    wedge = np.array([[0.6, 0, 0], [1, 0, 0.3], [0.8, 0.7, 0.1]])
    return tr.Scene(
        film={"width": 32, "height": 32},
        camera={
            "position": at(1, 2, 4),
            "look_at": at(0, 0.3, 0),
            "end": {"position": at(1, 2.1, 4)},
        },
        render=render_keys,
        lights=[
            tr.SpotLight(position=at(0, 3, 1), look_at=at(0, 0, 0), flaps=flaps, intensity=5),
            tr.RectangleLight(position=at(-2, 2, 0), look_at=at(0, 0, 0), intensity=5),
        ],
        objects=[
            tr.Rectangle(scale=2, rotate=(-90, 0, 0), translate=at(0, 0, 0)),
            tr.Sphere(radius=0.3, center=at(-0.5, 0.3, 0.5)),
            tr.Box(scale=0.2, translate=at(0, 0.2, 0), end={"rotate": (0, 40, 0)}),
            tr.Mesh(vertices=wedge + shift, faces=[[0, 1, 2]]),
        ],
    )


@pytest.mark.parametrize("integrator", ["path", "whitted", "light"])
def test_a_scene_far_from_the_origin_looks_as_it_does_there(integrator):
    near, far = (render(still_life(s), spp=16, integrator=integrator) for s in (0 * FAR, FAR))
    assert np.abs(far - near).mean() < 0.002 * near.mean()


def test_positions_stay_in_the_scenes_own_coordinates():
    near, far = (
        tr.render(still_life(shift), spp=1, backend="cpu", aovs=["position", "object_id"]).layers
        for shift in (0 * FAR, FAR)
    )
    expected = (near["position"] + FAR) * (near["object_id"] > 0)[..., None]
    assert far["position"] == pytest.approx(expected, abs=0.26)  # half a step of float32


def test_the_ground_plane_moves_with_the_scene():
    near, far = (
        render(
            still_life(
                s, integrator="whitted", shadows="planar", ground={"plane": (0, 1, 0, -s[1])}
            ),
            spp=1,
        )
        for s in (0 * FAR, FAR)
    )
    assert np.abs(far - near).mean() < 0.002 * near.mean()


@pytest.mark.parametrize("how", KERNELS, indirect=True)
@pytest.mark.parametrize("view", [{"fov": 2e-4}, {"projection": "orthographic", "height": 0.35}])
def test_a_far_camera_leaves_no_dark_edges(how, view):
    scene = tr.Scene(
        film={"width": 32, "height": 32},
        camera={"position": (5e4, 4e4, 7.7e4), "look_at": (0, 0, 0), **view},
        environment={"color": 1},
        materials={"white": tr.Diffuse(color=1)},
        objects=[
            tr.Box(scale=0.06, rotate=(10, 20, 30), material="white"),
            tr.Sphere(radius=0.04, center=(0.12, 0, -0.05), material="white"),
        ],
        render={"bounces": 64, "roulette_start": 64},
    )
    assert how(scene, spp=16) == pytest.approx(1, abs=1e-3)
    depth = tr.render(scene, spp=1, backend="cpu", aovs=["depth"]).layers["depth"]
    assert 100 < np.isfinite(depth).sum() < 500


def test_light_tracing_finds_a_far_camera():
    scene = cube_on(GROUNDS["rectangle"](0.05)).replace(
        camera={"position": (1e4, 5e4, 1e5), "look_at": (0.01, 0.005, 0), "fov": 3e-5}
    )
    path, light = render(scene, spp=64), render(scene, spp=1024, integrator="light")
    assert np.abs(light - path).mean() < 0.06 * path.mean()
