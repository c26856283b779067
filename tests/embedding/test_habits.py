"""What Python programmers try without reading the manual."""

import sys
from types import SimpleNamespace

import numpy as np
import pytest
import trimesh
from PIL import Image
from support.rendering import render

import taichi_render as tr
from taichi_render.formats.preparing import prepare
from taichi_render.runtime import progress
from taichi_render.scene.motion import all_placements, placements_of

SQUARE = np.array([[-1, -1, 0], [1, -1, 0], [1, 1, 0], [-1, 1, 0]], float)
HALVES = np.array([[0, 1, 2], [0, 2, 3]])
BYTES = np.array([(188, 255, 0, 255), (0, 0, 255, 255)], np.uint8)
LINEAR = np.array([(0.503, 1, 0), (0, 0, 1)])


def corners_of(*objects):
    """The colours at the bottom right and the top left of a square under a white sky."""
    camera = {"position": (0, 0, 2), "look_at": (0, 0, 0), "fov": 40}
    scene = tr.Scene(film={"width": 4, "height": 4}, camera=camera, environment={"color": 1})
    scene.objects += objects
    return render(scene, spp=1)[[3, 0], [3, 0]]


@pytest.mark.parametrize("source", [None, 3, b"a.glb", tr.Scene()])
def test_load_takes_only_a_path(source):
    with pytest.raises(tr.SceneError, match="expected the name of a file"):
        tr.load(source)


def test_bytes_are_srgb_colours():
    mesh = tr.Mesh(vertices=SQUARE, faces=HALVES, colors=BYTES[[0] * 4])
    np.testing.assert_allclose(corners_of(mesh), LINEAR[[0, 0]], atol=1e-3)


@pytest.mark.parametrize("key", ["colors", "face_colors"])
def test_each_face_may_have_a_colour(key):
    mesh = tr.Mesh(vertices=SQUARE, faces=HALVES, **{key: BYTES})
    np.testing.assert_allclose(corners_of(mesh), LINEAR, atol=1e-3)
    polygon = tr.Mesh(vertices=SQUARE, faces=[[0, 1, 2, 3]], **{key: LINEAR[:1]})
    np.testing.assert_allclose(corners_of(polygon), LINEAR[[0, 0]], atol=1e-3)


def test_a_trimesh_is_a_mesh_with_its_colours():
    by_face = trimesh.Trimesh(SQUARE, HALVES, face_colors=BYTES)
    np.testing.assert_allclose(corners_of(by_face), LINEAR, atol=1e-3)
    bare = SimpleNamespace(vertices=SQUARE, faces=HALVES)
    red = tr.Mesh.from_trimesh(bare, material=tr.Diffuse(color=(1, 0, 0)))
    np.testing.assert_allclose(corners_of(red), [(1, 0, 0)] * 2, atol=1e-3)
    (cloud,) = tr.Scene(objects=[trimesh.PointCloud(SQUARE, BYTES[[0, 1, 0, 1]])]).objects
    assert cloud.type == "points" and cloud.colors.shape == (4, 4)


def test_a_trimesh_keeps_its_texture():
    visual = trimesh.visual.TextureVisuals(uv=SQUARE[:, :2], image=Image.fromarray(BYTES[None]))
    with pytest.warns(tr.SceneWarning, match="only the colour"):
        scene = prepare(tr.Scene(objects=[trimesh.Trimesh(SQUARE, HALVES, visual=visual)]))
    texture = scene.textures[scene.materials[scene.objects[0].material].color.texture]
    assert (texture.pixels == BYTES[:, :3]).all()


def test_a_material_stands_in_the_place_of_its_name():
    gold = tr.Conductor(metal="gold")
    objects = [tr.Sphere(material=gold), tr.Box(material=gold), tr.Disk(material={"color": 0.2})]
    scene = prepare(tr.Scene(objects=objects))
    assert [scene.materials[o.material] for o in scene.objects] == [
        gold,
        gold,
        tr.Diffuse(color=0.2),
    ]
    assert len(scene.materials) == 2
    with pytest.raises(tr.SceneError, match=r"objects.0.material.colour: unknown key; did you"):
        tr.Scene(objects=[{"type": "box", "material": {"colour": 1}}])
    with pytest.raises(tr.SceneError, match=r"objects.0.material.color: unknown texture 'wood'"):
        tr.Scene(objects=[tr.Box(material=tr.Diffuse(color={"texture": "wood"}))])


def test_translate_moves_a_part_that_has_a_matrix():
    part = tr.Box(matrix=np.diag([2, 3, 4, 1]), end={"translate": (5, 0, 0)})
    part.translate = (1, 0, 0)
    assert (placements_of(part, 0)[0] @ (1, 1, 1, 1)).tolist() == [3, 3, 4, 1]
    assert placements_of(part, 1)[0] @ (1, 1, 1, 1) == pytest.approx([7, 3, 4, 1])


def test_objects_that_are_placed_together_stand_as_they_would_alone():
    pose = {"scale": (1, -2, 3), "rotate": (10, 20, 30), "translate": (4, 5, 6)}
    items = [
        tr.Box(**pose),
        tr.Sphere(center=(1, 2, 3), radius=2, **pose),
        tr.Disk(matrix=tr.Pose(**pose).world_from_object(), rotate=(0, 0, 90)),
        tr.Box(instances=np.eye(4)[None] * 1.0, **pose),
    ]
    for item, together in zip(items, all_placements(items, 0), strict=True):
        np.testing.assert_allclose(together, placements_of(item, 0), atol=1e-12)


def test_progress_is_reported_after_each_pass(monkeypatch):
    scene, seen = tr.Scene(film={"width": 4, "height": 4}, objects=[tr.Sphere()]), []
    tr.render(scene, spp=8, progress=seen.append)
    assert [each.spp for each in seen] == [1, 2, 4, 8] and seen[-1].share_done == 1

    shown = []
    handle = SimpleNamespace(update=lambda content, raw: shown.append(content))
    display = SimpleNamespace(display=lambda content, **_: shown.append(content) or handle)
    notebook = SimpleNamespace(get_ipython=lambda: SimpleNamespace(kernel=1))
    monkeypatch.setitem(sys.modules, "IPython", notebook)
    monkeypatch.setitem(sys.modules, "IPython.display", display)
    monkeypatch.setattr(progress, "_QUIET_SECONDS", 0)
    tr.render(scene, spp=8, progress=False)
    assert not shown
    tr.render(scene, spp=8)
    assert len(shown) == 4 and '<progress value="1.000">' in shown[-1]["text/html"]
