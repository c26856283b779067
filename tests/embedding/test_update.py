"""`Renderer.update` gives a fresh render's picture, for less work."""

import gc
import os
import tracemalloc

import numpy as np
import pytest
import taichi as ti
from PIL import Image
from support.rendering import on_device, render

import taichi_render as tr
from taichi_render.formats import resolve
from taichi_render.pack.bvh import clouds
from taichi_render.pack.bvh import scene as scene_bvh
from taichi_render.pack.geometry.from_arrays import all_from_arrays, from_arrays

RANDOM = np.random.default_rng(0)


def sheet(side=12):
    x, z = np.meshgrid(np.linspace(-1, 1, side), np.linspace(-1, 1, side))
    corner = np.arange(side * side).reshape(side, side)[:-1, :-1].ravel()
    vertices = np.stack([x, 0.2 * np.cos(4 * x), z], axis=-1).reshape(-1, 3)
    return tr.Mesh(vertices=vertices, faces=corner[:, None] + [0, side, side + 1, 1], smooth=True)


@pytest.fixture
def scene():
    cloud = tr.Points(
        positions=RANDOM.random((200, 3)), radius=0.05, colors=RANDOM.random((200, 3))
    )
    return tr.Scene(
        film={"width": 16, "height": 12},
        camera={"position": (1, 2, 3), "look_at": (0, 0, 0)},
        materials={"red": tr.Diffuse(color=(0.8, 0.1, 0.1))},
        lights=[tr.RectangleLight(position=(0, 3, 0), look_at=(0, 0, 0), intensity=20)],
        objects=[sheet(), tr.Box(scale=0.2, material="red"), cloud],
    )


@pytest.fixture
def builds(monkeypatch):
    made = []
    for name, module in ("meshes", scene_bvh), ("points", clouds):

        def watched(*arguments, name=name, inner=module.hierarchy_of):
            made.append(name)
            return inner(*arguments)

        monkeypatch.setattr(module, "hierarchy_of", watched)
    return made


def shuffle(array):
    array[:] = RANDOM.permutation(array)


CHANGES = [
    (lambda s: setattr(s.camera, "position", (2, 2, 2)), []),
    (lambda s: setattr(s.materials["red"], "color", (0, 0, 1)), []),
    (lambda s: setattr(s.lights[0], "intensity", 5), []),
    (lambda s: setattr(s.objects[1], "translate", (0.05, 0.1, 0)), []),
    (lambda s: s.objects[0].vertices[:, 1].__imul__(1.1), []),
    (lambda s: s.objects[2].positions.__iadd__(0.03), []),
    (lambda s: shuffle(s.objects[2].colors), []),
    (lambda s: shuffle(s.objects[2].positions), ["points"]),
    (lambda s: shuffle(s.objects[0].vertices), ["meshes"]),
    (lambda s: s.objects.pop(1), ["meshes"]),
]


def test_each_change_in_place_gives_a_fresh_renders_picture(scene, builds):
    renderer = tr.Renderer(scene, spp=4, backend="cpu")
    before = renderer.render().image
    for number, (change, rebuilt) in enumerate(CHANGES):
        change(scene)
        builds.clear()
        renderer.update(scene)
        assert builds == rebuilt, number
        image = renderer.render().image
        np.testing.assert_allclose(image, render(scene, spp=4), atol=1e-5, err_msg=str(number))
        assert np.abs(image - before).max() > 1e-3, number
        before = image


def test_changes_count_only_from_update_on(scene):
    expected, renderer = render(scene, spp=4), tr.Renderer(scene, spp=4, backend="cpu")
    scene.objects[2].positions[:] = np.nan
    with pytest.raises(tr.SceneError, match=r"objects.2.positions.0: must be finite"):
        renderer.update(scene)
    np.testing.assert_array_equal(renderer.render().image, expected)


def test_what_is_learned_for_one_view_is_not_kept_for_the_next():
    scene = tr.load("cornell-box", {"film.width": 12, "film.height": 12, "render.guiding": True})
    renderer = tr.Renderer(scene, spp=40, backend="cpu")
    renderer.render()
    scene.camera.fov = 30
    renderer.update(scene)
    np.testing.assert_allclose(renderer.render().image, render(scene, spp=40), rtol=1e-4)


def test_taichi_data_is_read_anew(scene):
    renderer = tr.Renderer(scene, spp=4, backend="cpu")
    positions = ti.Vector.ndarray(3, ti.f32, 200)
    scene.objects[2].positions = positions
    positions.from_numpy(moved := RANDOM.random((200, 3), np.float32))
    renderer.update(scene)
    scene.objects[2].positions = moved
    del positions
    np.testing.assert_allclose(renderer.render().image, render(scene, spp=4), atol=1e-5)


def test_a_file_is_read_again_only_when_it_has_changed(scene, tmp_path, monkeypatch):
    file, reads = tmp_path / "m.obj", []
    file.write_text("v 0 1 0\nv 1 1 0\nv 0 2 0\nf 1 2 3\n")
    inner = resolve.read_file
    monkeypatch.setattr(resolve, "read_file", lambda *a: reads.append(a) or inner(*a))
    scene.objects.append(tr.Mesh(file=file))
    renderer = tr.Renderer(scene, spp=1, backend="cpu")
    scene.objects[-1].translate = (0, 0, 1)
    renderer.update(scene)
    assert len(reads) == 1
    file.write_text(file.read_text() + "f 3 2 1\n")
    os.utime(file, (0, 0))
    triangles = renderer.render().stats["triangles"]
    renderer.update(scene)
    assert renderer.render().stats["triangles"] == triangles + 1


def test_updates_keep_no_memory(scene):
    renderer, sizes = tr.Renderer(scene, spp=1, backend="cpu"), []
    tracemalloc.start()
    for index in range(30):
        scene.objects[0].vertices += 1e-3
        scene.objects[2].positions = RANDOM.random((200, 3))
        renderer.update(scene)
        renderer.render()
        if index in (9, 29):
            gc.collect()
            sizes.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert sizes[1] - sizes[0] < 20 * scene.objects[2].positions.nbytes / 2


def small_meshes():
    """Boxes at one place, so that their corners would be welded if they were taken for one."""
    box = np.array([[x, y, z] for x in (0, 1) for y in (0, 1) for z in (0, 1)], float)
    faces = np.array([[0, 1, 3], [0, 3, 2], [4, 6, 7], [4, 7, 5], [0, 4, 5], [0, 5, 1]])
    return [
        tr.Mesh(
            vertices=box * (1, 1, size), faces=faces[: 4 + size % 3], crease_angle=angle,
            polygon_ids=np.arange(4 + size % 3) // 2, face_colors=RANDOM.random((4 + size % 3, 3)),
            rotate=(10 * size, 0, 0), scale=(-1) ** size,
        )
        for angle in (30, 100)
        for size in range(1, 5)
    ]  # fmt: skip


def test_small_meshes_that_are_made_together_are_as_they_would_be_alone():
    meshes = small_meshes()
    for mesh, together in zip(meshes, all_from_arrays(meshes, (0, 0)), strict=True):
        alone = from_arrays(mesh)
        assert (together.polygons == alone.polygons).all() and together.is_curved == alone.is_curved
        assert (together.bounds == alone.bounds).all()
        for key in "normals", "colors":
            own, expected = (m.attributes[key][m.faces] for m in (together, alone))
            np.testing.assert_allclose(own, expected, atol=1e-6)


def test_small_meshes_that_are_written_together_stand_where_they_should():
    meshes = small_meshes()
    geometry = on_device(tr.Scene(objects=meshes)).packed.geometry
    for index, mesh in enumerate(meshes):
        matrix, first = mesh.world_from_object(), geometry.objects["first_triangle"][index]
        own = slice(first, first + len(mesh.faces))
        expected = mesh.vertices[mesh.faces] @ matrix[:3, :3].T
        np.testing.assert_allclose(geometry.corners(own), expected, atol=1e-5)
        assert (geometry.triangles["object"][own] == index).all()


def test_a_layers_file_is_read_again_when_it_has_changed(scene, tmp_path):
    Image.new("RGB", (64, 64), "red").save(file := tmp_path / "logo.png")
    scene = scene.replace(layers=[{"image": file, "place": "front"}])
    renderer = tr.Renderer(scene, spp=1, backend="cpu")
    Image.new("RGB", (65, 64), "blue").save(file)
    renderer.update(scene)
    assert renderer.render().image[0, 0] == pytest.approx((0, 0, 1), abs=1e-5)
