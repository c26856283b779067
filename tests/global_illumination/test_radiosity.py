"""Patches, the solution's independence of the view, and the PLY file."""

import numpy as np
import pytest
from support.agreement import assert_agrees, changed, cornell_box, corner
from support.rendering import begin_job, on_device, render

import taichi_render as tr
from taichi_render.formats.preparing import prepare
from taichi_render.imaging.color import srgb_to_linear
from taichi_render.kernels.integrators.radiosity import solving
from taichi_render.pack.geometry import patches
from taichi_render.pack.geometry.patches import pack_patches
from taichi_render.rows import area_normals
from taichi_render.runtime.integrators.lit_mesh import _VERTEX

SUN = tr.DirectionalLight(direction=(0, -1, 0))


def solved(scene, passes):
    scene = prepare(changed(scene, render__integrator="radiosity"))
    work = begin_job(scene, spp=passes)
    list(work.steps())
    return work


def patches_of(item, size):
    return pack_patches(on_device(tr.Scene(objects=[item])).packed.geometry, 1.0, size)


def vertices_in(path):
    header, body = path.read_bytes().split(b"end_header\n", 1)
    return np.frombuffer(body, _VERTEX, int(header.split(b"element vertex ")[1].split()[0]))


@pytest.mark.parametrize(
    ("item", "area", "volume", "pieces"),
    [
        (tr.Box(scale=(1, 0.1, -2)), 18.4, 1.6, 6),
        (tr.Box(flip_normals=True), 24, -8, 6),
        (tr.Sphere(radius=0.5, scale=(1, -1, 1)), np.pi, np.pi / 6, 1),
        (tr.Disk(translate=(0, 0, 3)), np.pi, np.pi, 1),
    ],
)
def test_patches_cover_a_shape_and_face_its_front(item, area, volume, pieces):
    mesh = patches_of(item, 0.1)
    corners = mesh.positions[mesh.faces]
    assert np.linalg.norm(corners - np.roll(corners, 1, axis=1), axis=-1).max() <= 0.1
    assert mesh.patches["area"].sum() == pytest.approx(area, rel=0.005)
    assert np.sum(area_normals(corners) * corners[:, 0]) / 3 == pytest.approx(volume, rel=0.01)
    assert mesh.piece_count == pieces


@pytest.mark.parametrize("item", [tr.Sphere(), tr.Sphere(segments=9, scale=(3, 0.4, 1))])
def test_patches_meet_vertex_to_vertex(item):
    faces = patches_of(item, 0.23).faces
    edges = np.sort(np.stack([faces, np.roll(faces, 1, axis=1)], axis=-1).reshape(-1, 2))
    assert (np.unique(edges, axis=0, return_counts=True)[1] == 2).all()


def test_too_many_patches_are_refused(monkeypatch):
    monkeypatch.setattr(patches, "MAX_PATCHES", 1000)
    with pytest.raises(tr.SceneError, match=r"render\.patch_size: 0\.001 makes more than 1,000"):
        tr.render(cornell_box(render__integrator="radiosity", render__patch_size=0.001))
    many = tr.Scene(
        objects=[tr.Sphere(segments=64)], render=tr.RenderSettings(integrator="radiosity")
    )
    with pytest.raises(tr.SceneError, match="a patch for each of the 3,968 triangles"):
        tr.render(many)


def test_the_camera_moves_with_no_new_solve(monkeypatch):
    work = solved(cornell_box(), passes=8)
    moved = changed(work.scene, camera__position=(0.8, 1.5, 3))
    jobs, launch = set(), work.loop.device.launch
    monkeypatch.setattr(
        work.loop.device,
        "launch",
        lambda job, *span, **keys: (jobs.add(job), launch(job, *span, **keys)),
    )
    work.begin(moved)
    list(work.steps())
    assert jobs == {solving.show_pixel}
    assert work.result().image.mean() == pytest.approx(render(moved, spp=8).mean(), rel=0.005)


def test_no_shadow_leaks_from_under_a_box():
    """The sun is overhead, so all of the open floor shows its albedo, however large the patches."""
    scene = tr.Scene(
        camera=tr.Camera(
            position=(0, 3, 0),
            look_at=(0, 0, 0),
            up=(0, 0, -1),
            projection="orthographic",
            height=1.9,
        ),
        film=tr.Film(width=64, height=64),
        render=tr.RenderSettings(integrator="radiosity", bounces=1, patch_size=0.4),
        lights=[SUN],
        objects=[
            tr.Rectangle(rotate=(-90, 0, 0)),
            tr.Box(scale=0.41, rotate=(0, 25, 0), translate=(0, 0.41, 0)),
        ],
    )
    np.testing.assert_allclose(render(scene, spp=4), 0.5, rtol=1e-4)


def test_no_light_leaks_round_a_crease_or_through_a_sheet():
    scene = tr.Scene(
        camera=tr.Camera(position=(3, 0.5, 4), look_at=(0, 0, 0)),
        film=tr.Film(width=32, height=32),
        render=tr.RenderSettings(integrator="radiosity", patch_size=1),
        lights=[SUN],
        objects=[tr.Box(), tr.Rectangle(scale=0.3, rotate=(-90, 0, 0), translate=(0, 0.9, 1.5))],
    )
    assert render(changed(scene, camera__position=(3, 3, 4)), spp=2).max() == pytest.approx(0.5)
    assert not render(changed(scene, render__bounces=1), spp=2).any()


@pytest.mark.slow
def test_round_shapes_instances_and_textures():
    places = np.tile(np.eye(4), (3, 1, 1))
    places[:, 0, 3], places[1, 2, 2] = (-0.6, 0, 0.6), -1
    scene = corner(
        tr.Sphere(material="checks", center=(0, 0.3, -0.3), radius=0.3),
        tr.Disk(material="checks", scale=0.5, rotate=(-60, 0, 0), translate=(0, 1, -0.5)),
        tr.Sphere(center=(0, 0.2, 0.4), radius=0.2, segments=180, instances=places),
        materials={"checks": tr.Diffuse(color=tr.TextureRef(texture="checks"))},
        textures={"checks": tr.CheckerTexture(scale=3)},
        lights=[tr.SphereLight(position=(0.6, 1.7, 0.8), radius=0.2, intensity=20)],
    )
    assert on_device(scene).features.instances
    assert_agrees(scene, "radiosity", spp=2, across=6)


@pytest.mark.slow
def test_an_unlit_dome_lights_the_patches():
    dome = tr.Box(material="dome", scale=4)
    scene = corner(dome, materials={"dome": tr.Unlit()}, environment=tr.Environment(studio=False))
    assert_agrees(changed(scene, render__patch_size=0.25), "radiosity", spp=2)


def test_other_materials_use_their_diffuse_part():
    materials = {
        "phong": (tr.Phong(color=0.5, kd=0.6), 0.3),
        "cook": (tr.CookTorrance(color=0.5, kd=0.4), 0.2),
        "principled": (tr.Principled(color=0.8, metallic=0.5), 0.4),
        "glass": (tr.Dielectric(), 0.0),
        "bare plastic": (tr.Plastic(color=0.6, ior=1), 0.6),
    }
    scene = tr.Scene(
        camera=tr.Camera(
            position=(4, 0, 3), look_at=(4, 0, 0), projection="orthographic", height=2
        ),
        film=tr.Film(width=5, height=1),
        render=tr.RenderSettings(integrator="radiosity"),
        materials={name: material for name, (material, _) in materials.items()},
        lights=[tr.DirectionalLight(direction=(0, 0, -1))],
        objects=[
            tr.Rectangle(material=m, translate=(2 * i, 0, 0)) for i, m in enumerate(materials)
        ],
    )
    with pytest.warns(tr.SceneWarning, match="only the diffuse part of 'phong', .* and 1 more"):
        image = render(scene, spp=1)
    np.testing.assert_allclose(image[0, :, 0], [part for _, part in materials.values()], atol=1e-3)


def test_the_ply_holds_the_solution(tmp_path):
    """Under a point light at height 1, a floor shows albedo × cos³θ."""
    scene = tr.Scene(
        film=tr.Film(width=64, height=64),
        render=tr.RenderSettings(patch_size=0.1),
        materials={"floor": tr.Diffuse(color=(0.8, 0.4, 0.2))},
        lights=[tr.PointLight(position=(0, 0, -1))],
        objects=[tr.Rectangle(material="floor")],
    )
    solved(scene, passes=16).loop.integrator.save_ply(tmp_path / "lit.ply")
    vertices = vertices_in(tmp_path / "lit.ply")
    x, y, _ = vertices["position"].T
    expected = np.outer((1 + x * x + y * y) ** -1.5, (0.8, 0.4, 0.2))
    inside = np.maximum(abs(x), abs(y)) < 1
    np.testing.assert_allclose(vertices["radiance"][inside], expected[inside], rtol=0.02)
    np.testing.assert_allclose(
        srgb_to_linear(vertices["color"] / 255), vertices["radiance"], atol=0.005
    )

    (mesh,) = tr.load(tmp_path / "lit.ply").objects
    normals = area_normals(np.asarray(mesh.vertices)[np.asarray(mesh.faces)])
    np.testing.assert_allclose(normals.sum(axis=0), (0, 0, -4), atol=1e-5)  # the lit back alone
    assert mesh.colors.max() == pytest.approx(0.8, abs=0.02)


def test_the_ply_depends_on_neither_the_view_nor_who_solved_it(tmp_path):
    solved(cornell_box(16), passes=3).loop.integrator.save_ply(tmp_path / "a.ply")
    elsewhere = cornell_box(16, camera__position=(5, 5, -5))
    begin_job(changed(elsewhere, render__integrator="radiosity"), spp=1).loop.integrator.save_ply(
        tmp_path / "b.ply", passes=3
    )
    first, second = (vertices_in(tmp_path / name) for name in ("a.ply", "b.ply"))
    np.testing.assert_allclose(first["radiance"], second["radiance"], rtol=1e-4)
    np.testing.assert_allclose(first["radiance"].max(axis=0), (20, 16, 10), rtol=1e-4)  # the lamp
