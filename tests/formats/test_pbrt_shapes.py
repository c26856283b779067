"""pbrt's shapes, instances, motion and media."""

import math

import numpy as np
import pytest
from pytest import approx
from support.pbrt_scenes import TRIANGLE, PbrtFolder

from taichi_render.errors import SceneError, SceneWarning
from taichi_render.rows import area_normals, unit_rows
from taichi_render.scene.materials import NoSurface
from taichi_render.scene.motion import placements_of
from taichi_render.scene.transforms import transformed

PI = math.pi
CHECKED = (
    'Texture "t" "spectrum" "checkerboard" {} Material "diffuse" "texture reflectance" "t" '
).format
TETRAHEDRON = '"point3 P" [0 0 0 1 0 0 0 1 0 0 0 1] "integer indices" [0 2 1 0 1 3 0 3 2 1 2 3]'


@pytest.fixture
def files(tmp_path):
    return PbrtFolder(tmp_path)


def points(mesh):
    return transformed(mesh.vertices, mesh.world_from_object())


def area(mesh):
    return np.linalg.norm(area_normals(points(mesh)[mesh.faces]), axis=1).sum()


def faces_its_normals(mesh):
    fronts = unit_rows(area_normals(mesh.vertices[mesh.faces]))
    return np.einsum("ij,ij->i", fronts, unit_rows(mesh.normals[mesh.faces].sum(1))).min() > 0.9


@pytest.mark.parametrize(
    ("shape", "whole_area", "surface"),
    [
        ('"sphere" "float zmin" -1', 12 * PI, lambda r, z: (r**2 + z**2, 4)),
        ('"cylinder" "float zmin" 3 "float zmax" 1', 8 * PI, lambda r, z: (r, 2)),
        ('"disk" "float innerradius" 1 "float height" 3', 3 * PI, lambda r, z: (z, 3)),
        ('"cone" "float height" 1.5', 5 * PI, lambda r, z: (r / 2 + z / 1.5, 1)),
        ('"paraboloid" "float zmax" 4', PI / 6 * (17**1.5 - 1), lambda r, z: (r**2 - z, 0)),
        (
            '"hyperboloid" "point p1" [1 -1 -1] "point p2" [1 1 1]',
            2 * PI * (3**0.5 + math.asinh(2**0.5) / 2**0.5),
            lambda r, z: (r**2 - z**2, 1),
        ),
    ],
)
def test_quadrics(files, shape, whole_area, surface):
    [mesh] = files.read(f'Shape {shape} "float radius" 2 "float phimax" 270').objects
    x, y, z = points(mesh).T
    assert np.allclose(*surface(np.hypot(x, y), z))
    assert area(mesh) == approx(0.75 * whole_area, rel=1e-3)
    assert faces_its_normals(mesh)
    assert (mesh.normals[:, :2] * mesh.vertices[:, :2]).min() >= -1e-9
    if "hyperboloid" not in shape:
        turns = np.arctan2(y, x) / (2 * PI) % 1
        assert np.allclose((turns - 0.75 * mesh.uvs[:, 0])[np.hypot(x, y) > 0], 0)


def test_a_whole_sphere_or_a_plain_disk_is_exact(files):
    disk = 'Shape "disk" "float radius" 3 "float height" 1 '
    sphere, plain, textured = files.read(f'Shape "sphere" {disk} {CHECKED("")} {disk}').objects
    assert [item.type for item in (sphere, plain, textured)] == ["sphere", "disk", "mesh"]
    # Our pole and the start of our u, in pbrt's places.
    assert np.allclose(
        transformed(np.array([[0, 1, 0], [0, 0, -1]]), sphere.world_from_object()),
        [[0, 0, 1], [1, 0, 0]],
    )
    assert np.allclose(plain.world_from_object() @ (1, 0, 0, 1), (3, 0, 1, 1))


def test_normals_say_which_side_is_the_front_and_without_them_a_mesh_is_flat(files):
    flat, turned = files.read(f'{TRIANGLE} {TRIANGLE} "normal N" [{"0 0 -1 " * 3}]').objects
    assert flat.smooth is False and flat.faces.tolist() == [[0, 1, 2]]
    assert faces_its_normals(turned)


def test_a_textured_mesh_with_no_uvs_gets_pbrts(files):
    [mesh] = files.read(f'{CHECKED("")} Shape "trianglemesh" {TETRAHEDRON}').objects
    assert mesh.uvs[mesh.faces].tolist() == 4 * [[[0, 0], [1, 0], [1, 1]]]


@pytest.mark.parametrize(
    ("mapping", "uvs"),
    [
        ('"planar" "vector3 v1" [0 0 2] "vector3 v2" [0 1 0]', [(2, 0), (2, 0), (2, 1)]),
        ('"cylindrical"', [(0.5, 1), (0.5, 1), (0.75, 1)]),
        ('"spherical"', [(0, 0), (0.25, 0), (0.25, 0.25)]),
    ],
)
def test_mappings_from_space_become_uvs(files, mapping, uvs):
    texture = CHECKED(f'"string mapping" {mapping}')
    scene = files.read(f"Translate 5 0 0 {texture} Translate 0 0 1 {TRIANGLE}")
    assert scene.textures["t"].uv_set == 1
    assert np.allclose(scene.objects[0].uvs2, uvs)


def test_bilinear_patches_are_cut_finely_only_where_they_bend(files):
    patch = 'Shape "bilinearmesh" "point3 P" [0 0 0  1 0 0  0 1 0  1 1 {}] '.format
    flat, saddle = files.read(patch(0) + patch(1)).objects
    assert len(flat.faces) == 2 and area_normals(flat.vertices[flat.faces]).sum(0)[2] == 1
    x, y, z = saddle.vertices.T
    assert len(saddle.faces) > 100 and np.allclose(z, x * y) and faces_its_normals(saddle)
    assert np.allclose(saddle.uvs, saddle.vertices[:, :2])


def test_loop_subdivision_is_bounded(files, monkeypatch):
    shape = f'Shape "loopsubdiv" {TETRAHEDRON} "integer levels" '
    [mesh] = files.read(shape + "2").objects
    assert len(mesh.faces) == 64 and 0 < mesh.vertices.min() < mesh.vertices.max() < 0.5
    monkeypatch.setattr("taichi_render.formats.pbrt.geometry._MOST_SUBDIVIDED_TRIANGLES", 300)
    with pytest.warns(SceneWarning, match="subdivided 3 times, not 999999"):
        assert len(files.read(shape + "999999").objects[0].faces) == 256
    monkeypatch.setattr("taichi_render.formats.pbrt.geometry.MAX_MADE_TRIANGLES", 300)
    with pytest.raises(SceneError, match="at most 300 triangles"):
        files.read(f"{shape} 3 " * 2)


def test_a_height_field_spans_the_unit_square(files):
    shape = 'Shape "heightfield" "integer nu" 3 "integer nv" 2 "float Pz" [0 1 2 3 4 5]'
    x, y, z = files.read(shape).objects[0].vertices.T
    assert np.allclose(z, 2 * x + 3 * y)


@pytest.mark.parametrize(
    ("basis", "degree", "xs"),
    [
        ("bezier", 3, (0, 1, 2, 3)),
        ("bezier", 2, (0, 0.75, 1.5, 2.25, 3)),
        ("bspline", 3, (-1.5, 0, 1.5, 3, 4.5)),
        ("bspline", 2, (-1.5, 1.5, 4.5)),
    ],
)
def test_curves_that_are_alike_become_one_mesh(files, basis, degree, xs):
    line = " ".join(f"{x} 0 0" for x in xs)
    curve = f'Shape "curve" "string basis" "{basis}" "integer degree" {degree} "point3 P" [{line}]'
    with pytest.warns(SceneWarning, match="tubes"):
        [mesh] = files.read(f'{curve} "float width0" 0.2 "float width1" 0.8 ' * 2).objects
    x, y, z = mesh.vertices.T
    assert np.allclose(x, 3 * mesh.uvs[:, 0], atol=1e-5) and faces_its_normals(mesh)
    assert np.allclose(np.hypot(y, z), 0.1 + 0.1 * x, atol=1e-5)


def test_a_ribbon_faces_its_normals(files):
    curve = 'Shape "curve" "string type" "ribbon" "point3 P" [0 0 0 1 0 0 2 0 0 3 0 0]'
    [mesh] = files.read(f'{curve} "normal N" [0 0 1 0 0 1]').objects
    assert area_normals(mesh.vertices[mesh.faces]).sum(axis=0) == approx((0, 0, 3))
    assert faces_its_normals(mesh)


def test_instances_share_one_object_unless_they_move(files):
    still, moving = files.read(f"""
        ObjectBegin "unused" Shape "nurbs" ObjectEnd
        ObjectBegin "a" Translate 1 0 0 {TRIANGLE} ObjectEnd
        ObjectInstance "a" Scale 2 2 2 ObjectInstance "a"
        ActiveTransform EndTime Translate 0 1 0 ObjectInstance "a" """).objects
    assert placements_of(still, 0)[:, :3, 3].tolist() == [[1, 0, 0], [2, 0, 0]]
    assert np.allclose(placements_of(moving, 0.5)[0, :3, 3], (2, 1, 0))
    assert moving.vertices is still.vertices


def test_the_shutter_is_measured_between_the_transform_times(files):
    camera = 'Camera "perspective" "float shutteropen" 2.5 "float shutterclose" 3'
    world = (
        f"ActiveTransform EndTime Rotate 90 0 0 1 ActiveTransform All Translate 1 0 0 {TRIANGLE}"
    )
    scene = files.read(
        world, f"TransformTimes 2 4 ActiveTransform EndTime Translate 0 0 1 {camera}"
    )
    assert scene.shutter() == (0.25, 0.5) and scene.camera.end.position == (0, 0, -1)
    assert np.allclose(placements_of(scene.objects[0], 1)[0] @ (1, 0, 0, 1), (0, 2, 0, 1))


def medium(files, keys, v3=False):
    world = f'MakeNamedMedium "m" "string type" {keys} MediumInterface "m" "" Material ""'
    scene = files.read(f'Scale 2 2 2 {world} Shape "sphere"', 'Integrator "volpath"', v3)
    assert isinstance(scene.material_of(scene.objects[0]), NoSurface)
    return scene.media[scene.objects[0].interior]


def test_homogeneous_media(files):
    keys = '"rgb sigma_a" [1 2 3] "rgb Le" [5 5 5] "float scale" 2 "float g" 0.5'
    fog = medium(files, f'"homogeneous" {keys}')
    assert (fog.absorption, fog.scattering) == ((2, 4, 6), (2, 2, 2))
    assert (fog.emission, fog.anisotropy) == ((10, 20, 30), 0.5)
    milk = medium(files, '"homogeneous" "string preset" "Wholemilk"')
    assert milk == medium(files, '"homogeneous"', v3=True) and milk.scattering[0] == 2.55


@pytest.mark.parametrize("kind", ["uniformgrid", "heterogeneous"])
def test_in_a_grid_x_runs_fastest(files, kind):
    keys = '"integer nx" 3 "integer nz" 2 "float density" [0 1 2 3 4 5] "point3 p0" [-1 0 0]'
    smoke = medium(files, f'"{kind}" {keys}')
    assert smoke.density.tolist() == [[[0, 3]], [[1, 4]], [[2, 5]]]
    assert transformed(np.array([[0, 0, 0], [1, 1, 1]]), np.array(smoke.matrix)).tolist() == [
        [-2, 0, 0],
        [2, 2, 2],
    ]


def test_an_rgb_grid_keeps_both_coefficients(files):
    keys = '"rgb sigma_a" [1 0 3 0 0 0] "rgb sigma_s" [1 2 1 0 0 4] "integer ny" 2 "float scale" 2'
    smoke = medium(files, f'"rgbgrid" {keys}')
    extinction = smoke.density[0, :, 0] * np.add(smoke.absorption, smoke.scattering)
    assert extinction.tolist() == [[4, 4, 8], [0, 0, 8]]
    assert (extinction * smoke.albedo[0, :, 0]).tolist() == [[2, 4, 2], [0, 0, 8]]


def test_the_inside_of_an_interface_is_behind_its_surface(files):
    options = "".join(f'MakeNamedMedium "{m}" "string type" "homogeneous"' for m in ("fog", "tea"))
    options += 'MediumInterface "" "fog" Camera "perspective"'
    inverted = TETRAHEDRON.replace("0 2 1 0 1 3 0 3 2 1 2 3", "1 2 0 3 1 0 2 3 0 3 2 1")
    world = f"""Shape "sphere" Material "dielectric" Shape "sphere"
        MediumInterface "tea" "fog" Shape "trianglemesh" {TETRAHEDRON}
        MediumInterface "fog" "tea" Shape "trianglemesh" {inverted}
        ReverseOrientation Shape "sphere" """
    scene = files.read(world, options)
    assert [item.interior for item in scene.objects] == [None, "vacuum", "tea", "tea", "tea"]
    assert scene.environment.medium == "fog" and scene.media["vacuum"].scattering == (0, 0, 0)
    with pytest.warns(SceneWarning, match="unless the integrator is volumetric"):
        assert not files.read(world, f'Integrator "path" {options}').media
