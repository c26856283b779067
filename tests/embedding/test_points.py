"""A cloud of points is so many exact spheres."""

import numpy as np
import pytest
from support.gltf import Model
from support.rendering import render
from support.untidy import KERNELS

import taichi_render as tr
from taichi_render.formats.preparing import prepare
from taichi_render.scene.spacing import touching_radius

RANDOM = np.random.default_rng(1)
CENTERS = np.indices((4, 3, 3)).reshape(3, -1).T * 0.5 - 0.6 + RANDOM.uniform(-0.04, 0.04, (36, 3))
RADII, COLORS = RANDOM.uniform(0.1, 0.2, 36), RANDOM.random((36, 3))
POSE = {"scale": (1, 0.8, 1.2), "rotate": (10, 20, 30), "translate": (0.1, 0, 0)}


def scene_of(objects, **tables):
    floor = tr.Rectangle(scale=3, rotate=(-90, 0, 0), translate=(0, -1.2, 0))
    return tr.Scene(
        film={"width": 24, "height": 24},
        camera={"position": (0, 1, 4), "look_at": (0, 0, 0)},
        objects=[floor, *objects],
        **{"environment": {"color": 1}} | tables,
    )


def spheres(material):
    return [
        tr.Sphere(center=center, radius=radius, material=material(color), **POSE)
        for center, radius, color in zip(CENTERS, RADII, COLORS, strict=True)
    ]


@pytest.mark.parametrize("how", KERNELS, indirect=True)
def test_points_look_as_spheres_do(how):
    halves = [
        tr.Points(positions=CENTERS[part], radius=RADII[part], colors=COLORS[part], **POSE)
        for part in (slice(20), slice(20, None))
    ]
    image = how(scene_of(halves), spp=4)
    expected = render(scene_of(spheres(lambda color: tr.Diffuse(color=color))), spp=4)
    assert (np.abs(image - expected).max(axis=-1) < 2e-3).mean() > 0.98


@pytest.mark.parametrize(
    ("material", "integrator"),
    [
        (tr.Dielectric(absorption=(0, 2, 4)), "path"),
        (tr.Diffuse(emission=2), "path"),
        pytest.param(tr.Diffuse(emission=2), "whitted", marks=pytest.mark.slow),
    ],
)
def test_points_of_glass_and_points_that_glow(material, integrator):
    cloud = tr.Points(positions=CENTERS, radius=RADII, material=material, **POSE)
    tables = {"environment": {"color": 0 if material.emits() else 1}}
    means = [
        render(scene_of(objects, **tables), spp=128, integrator=integrator).mean(axis=(0, 1))
        for objects in ([cloud], spheres(lambda _: material))
    ]
    # As spheres, each is a light of its own to the classic integrators.
    assert means[0] == pytest.approx(means[1], rel=0.01 if integrator == "path" else 0.1)


def test_a_cloud_in_map_coordinates_looks_as_it_does_at_the_origin():
    def picture(offset):
        cloud = tr.Points(positions=CENTERS + offset, radius=RADII, colors=COLORS)
        scene = scene_of([cloud])
        scene.objects[0].translate = np.add(scene.objects[0].translate, offset)
        scene.camera = tr.Camera(position=np.add((0, 1, 4), offset), look_at=offset)
        return render(scene, spp=4)

    assert np.abs(picture((4e6, 0, -3e6)) - picture((0, 0, 0))).mean() < 2e-3


@pytest.mark.parametrize("side", [20, 700])
def test_the_default_radius_closes_a_scan_of_any_size(side):
    grid = np.pad(np.indices((side, side)).reshape(2, -1).T, ((0, 0), (0, 1)))
    assert 0.6 < touching_radius(grid) < 1


def test_a_ply_with_no_faces_and_gltf_points_are_clouds(tmp_path):
    header = "ply\nformat ascii 1.0\nelement vertex 3\n"
    header += "".join(f"property float {name}\n" for name in "xyz")
    header += "".join(f"property uchar {name}\n" for name in ("red", "green", "blue"))
    rows = "0 0 0 255 0 0\nnan nan nan 0 0 0\n1 2 3 0 188 0\n"
    (tmp_path / "scan.ply").write_text(f"{header}end_header\n{rows}")
    with pytest.warns(tr.SceneWarning, match="no finite position"):
        _, cloud = prepare(scene_of([tr.Mesh(file=tmp_path / "scan.ply", scale=2)])).objects
    assert cloud.positions.tolist() == [[0, 0, 0], [1, 2, 3]] and cloud.scale == (2, 2, 2)
    np.testing.assert_allclose(cloud.colors, [(1, 0, 0), (0, 0.503, 0)], atol=1e-3)

    model = Model(tmp_path)
    model.show(mode=0)
    (cloud,) = model.read().objects
    assert cloud.type == "points" and len(cloud.positions) == 3


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"radius": RADII[:3]}, "radius: 3 rows for 36 points"),
        ({"radius": -RADII}, r"radius.\d+: cannot be negative"),
        ({"radius": 0}, "radius: must be at least"),
        ({"colors": COLORS * np.inf}, "colors.0: must be finite"),
    ],
)
def test_bad_points_are_refused(keys, cause):
    with pytest.raises(tr.SceneError, match=cause):
        tr.Scene(objects=[tr.Points(positions=CENTERS, **keys)])


def test_radiosity_refuses_points():
    with pytest.raises(tr.SceneError, match="cannot render points"):
        render(scene_of([tr.Points(positions=CENTERS)]), integrator="radiosity")
