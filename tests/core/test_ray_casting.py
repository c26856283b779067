"""Trees and traversal: against brute force, through shared edges, and at any scale."""

import numpy as np
import pytest
import taichi as ti
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial import ConvexHull
from scipy.spatial.transform import Rotation
from support.rendering import BACKENDS, on_device, run_job

import taichi_render as tr
from taichi_render.kernels.bvh.traversal import intersect
from taichi_render.kernels.geometry.ray import free_ray, is_found
from taichi_render.kernels.geometry.surface import spawn_ray, surface_at
from taichi_render.kernels.lang.vectors import Ref, dot, i32, normalize, vec3
from taichi_render.pack.geometry import placed

ORIGIN, DIRECTION, ONWARD, DISTANCE, BLOCKED, HITS_AGAIN, FRONT, WIDTH = 0, 3, 6, 9, 10, 11, 12, 13
MISS = -1


@ti.func
def cast_job(scene: Ref, index: i32):
    """Casts a ray for any hit, then for the nearest, and then one from there on the same side."""
    row, at = scene.floats, index * WIDTH
    origin, direction, onward = [
        vec3(row[at + k], row[at + k + 1], row[at + k + 2]) for k in ti.static((0, 3, 6))
    ]
    ray = free_ray(origin, direction, 0.0)
    for step in range(3):
        hit = intersect(scene, ray, step == 0)
        if step == 1:
            row[at + DISTANCE] = ti.select(is_found(hit), hit.t, MISS)
            if not is_found(hit):
                break
            surface = surface_at(scene, ray, hit)
            row[at + FRONT] = surface.front
            lift = abs(dot(onward, surface.normal)) + 1e-3 - dot(onward, surface.normal)
            ray = spawn_ray(surface, normalize(onward + surface.normal * lift))
        else:
            row[at + ti.select(step == 0, BLOCKED, HITS_AGAIN)] = is_found(hit)


def unit(vectors):
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)


def cast(objects, origins, directions, backend="cpu"):
    device = on_device(tr.Scene(objects=objects), backend)
    rows = np.zeros((len(directions), WIDTH))
    rows[:, ORIGIN : ORIGIN + 3], rows[:, DIRECTION : DIRECTION + 3] = origins, unit(directions)
    rows[:, ONWARD : ONWARD + 3] = unit(np.random.default_rng(0).normal(size=(len(rows), 3)))
    return run_job(device, cast_job, rows)


def soup(corners, **keys):
    faces = np.arange(3 * len(corners)).reshape(-1, 3)
    return tr.Mesh(vertices=corners.reshape(-1, 3), faces=faces, smooth=False, **keys)


def check_against_brute_force(rows, corners):
    """Möller and Trumbore in float64; rays that graze an edge may go either way."""
    origin, direction = rows[:, None, :3].astype(float), rows[:, None, 3:6].astype(float)
    edge1, edge2, offset = (
        corners[:, 1] - corners[:, 0],
        corners[:, 2] - corners[:, 0],
        origin - corners[:, 0],
    )
    p, q = np.cross(direction, edge2), np.cross(offset, edge1)
    with np.errstate(all="ignore"):
        u, v, t = (
            np.sum(a * b, -1) / np.sum(p * edge1, -1)
            for a, b in ((offset, p), (direction, q), (edge2, q))
        )
        margin = np.minimum(np.minimum(u, v), 1 - u - v)
    earliest, latest = (
        np.where((margin > m) & (t > m), t, np.inf).min(axis=1) for m in (-1e-3, 1e-3)
    )
    found = np.where(rows[:, DISTANCE] == MISS, np.inf, rows[:, DISTANCE])
    assert (found >= earliest * (1 - 1e-4) - 1e-4).all()
    assert (found <= latest * (1 + 1e-4) + 1e-4).all()
    np.testing.assert_array_equal(rows[:, BLOCKED], np.isfinite(found))
    return np.isfinite(latest).mean()


def rays_towards(corners, random, count=400):
    origins = random.uniform(-2, 2, (count, 3))
    targets = corners[random.integers(len(corners), size=count)].mean(axis=1)
    directions = (
        targets - origins + random.normal(size=(count, 3)) * random.choice([0, 0.3], (count, 1))
    )
    axis = np.eye(3)[random.integers(3, size=count // 4)]
    origins[: len(axis)], directions[: len(axis)] = targets[: len(axis)] - 3 * axis, axis
    return origins, directions


@settings(max_examples=25)
@given(st.integers(1, 600), st.sampled_from([0.02, 0.2, 2]), st.integers(0, 2**32))
def test_triangles_against_brute_force(count, size, seed):
    random = np.random.default_rng(seed)
    corners = random.uniform(-1, 1, (count, 1, 3)) + random.normal(size=(count, 3, 3)) * size
    corners = corners.astype(np.float32).astype(float)
    rows = cast([soup(corners)], *rays_towards(corners, random))
    assert check_against_brute_force(rows, corners) > 0.3


@pytest.mark.parametrize("backend", BACKENDS)
def test_instances_against_brute_force(monkeypatch, backend):
    monkeypatch.setattr(placed, "COPIED_TRIANGLES", 0)
    random = np.random.default_rng(1)
    own, loose = random.normal(size=(2, 60, 3, 3)) * 0.1 + random.uniform(-1, 1, (2, 60, 1, 3))
    matrices = np.tile(np.eye(4), (40, 1, 1))
    matrices[:, :3, :3] = Rotation.random(40, rng=2).as_matrix() * random.uniform(
        0.2, 0.6, (40, 1, 3)
    )
    matrices[::2, :3, 0] *= -1
    matrices[:, :3, 3] = random.uniform(-1, 1, (40, 3))
    copies = own @ matrices[:, None, :3, :3].swapaxes(-1, -2) + matrices[:, None, None, :3, 3]
    corners = np.concatenate([copies.reshape(-1, 3, 3), loose])
    objects = [soup(own, instances=matrices), soup(loose)]
    rows = cast(objects, *rays_towards(corners, random), backend)
    assert check_against_brute_force(rows, corners) > 0.5


def test_instances_share_their_triangles():
    ball = tr.Sphere(segments=64, instances=np.tile(np.eye(4), (500, 1, 1)))
    corners = np.random.default_rng(0).random((3000, 3, 3))
    first = soup(corners)
    others = [
        tr.Mesh(vertices=first.vertices, faces=first.faces, smooth=False, translate=(i, 0, 0))
        for i in range(50)
    ]
    packed = on_device(tr.Scene(objects=[ball, *others])).packed
    assert len(packed.arrays["triangles"]) == 2 * 64 * 31 + 3000


def test_spheres_and_disks_are_exact():
    random = np.random.default_rng(3)
    origins, directions = random.uniform(-3, 3, (4000, 3)), unit(random.normal(size=(4000, 3)))
    objects = [tr.Sphere(center=(0, 0.5, 0), radius=1.5), tr.Disk(scale=2.5, translate=(0, 0, -2))]
    rows = cast(objects, origins, directions)
    offset = origins - (0, 0.5, 0)
    closest = -np.sum(offset * directions, axis=1)
    with np.errstate(invalid="ignore"):
        half = np.sqrt(closest**2 - np.sum(offset**2, axis=1) + 1.5**2)
    to_plane = (-2 - origins[:, 2]) / directions[:, 2]
    on_disk = np.linalg.norm((origins + to_plane[:, None] * directions)[:, :2], axis=1) < 2.5
    roots = np.array([closest - half, closest + half, np.where(on_disk, to_plane, MISS)])
    nearest = np.where(roots > 0, roots, np.inf).min(axis=0)
    np.testing.assert_allclose(
        rows[:, DISTANCE], np.where(nearest < np.inf, nearest, MISS), atol=1e-4
    )
    inside = np.linalg.norm(offset, axis=1) < 1.5
    assert not rows[inside, FRONT].any()


def hull(points=500):
    vertices = unit(np.random.default_rng(4).normal(size=(points, 3)))
    return vertices, ConvexHull(vertices).simplices


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize(("scale", "shift"), [(1, 0), (1e-3, 0), (1e5, 0), (1, 1e3)])
def test_no_ray_leaks_through_shared_edges_and_vertices(scale, shift, backend):
    vertices, faces = hull()
    vertices = (vertices * scale + shift).astype(np.float32)
    random = np.random.default_rng(5)
    share = random.random((20, 1, 1))
    on_edges = vertices[faces[:, 0]] * share + vertices[faces[:, 1]] * (1 - share)
    targets = np.concatenate([np.tile(vertices, (40, 1)), on_edges.reshape(-1, 3)])
    origins = (random.uniform(-0.5, 0.5, targets.shape) * scale + shift).astype(np.float32)
    rows = cast([tr.Mesh(vertices=vertices, faces=faces)], origins, targets - origins, backend)
    assert (rows[:, DISTANCE] > 0).all()
    assert rows[:, BLOCKED].all()


def test_no_ray_leaks_along_the_lines_of_a_grid():
    x, y = np.mgrid[0:33, 0:33].reshape(2, -1) / 8
    index = np.arange(33 * 33).reshape(33, 33)
    quads = np.stack([index[:-1, :-1], index[1:, :-1], index[1:, 1:], index[:-1, 1:]], -1)
    grid = tr.Mesh(vertices=np.column_stack([x, y, 0 * x]), faces=quads.reshape(-1, 4))
    x, y = np.mgrid[1:64, 1:64].reshape(2, -1) / 16
    rows = cast([grid], np.column_stack([x, y, 0 * x + 2]), np.tile((0, 0, -1.0), (len(x), 1)))
    np.testing.assert_allclose(rows[:, DISTANCE], 2, rtol=1e-6)


@pytest.mark.parametrize(("scale", "shift"), [(1e-3, 0), (1, 0), (1e5, 0), (1, 1e4), (1e-3, 5)])
@pytest.mark.parametrize("shape", ["box", "rectangle", "sphere", "disk", "hull", "instance"])
def test_a_convex_shape_does_not_shadow_itself(monkeypatch, shape, scale, shift):
    place = {
        "scale": np.array([1, 0.6, 1.3]) * scale,
        "rotate": (20, 35, 50),
        "translate": [shift] * 3,
    }
    vertices, faces = hull(60)
    if shape == "instance":
        monkeypatch.setattr(placed, "COPIED_TRIANGLES", 0)
        far_copy = np.eye(4) + np.eye(4, k=3) * 1e9 * scale**0.5
        place["instances"] = np.array([np.eye(4), far_copy])
    kinds = {"box": tr.Box, "rectangle": tr.Rectangle, "sphere": tr.Sphere, "disk": tr.Disk}
    item = (
        kinds[shape](**place)
        if shape in kinds
        else tr.Mesh(vertices=vertices, faces=faces, **place)
    )
    random = np.random.default_rng(6)
    outward = unit(random.normal(size=(20_000, 3)))
    aims = random.normal(size=outward.shape) * 0.1 - outward
    rows = cast([item], outward * 4 * scale + shift, aims)
    assert (rows[:, DISTANCE] > 0).mean() > 0.5
    assert not rows[:, HITS_AGAIN].any()


DEGENERATE = {
    "all the same": lambda: np.tile([[0, 0, 0], [1, 0, 0], [0, 1, 0.0]], (3000, 1, 1)),
    "each larger than the last": lambda: (
        np.array([[0, 0, 0], [1, 0, 0], [0, 1, 1.0]]) * 1.05 ** np.arange(-400, 400)[:, None, None]
    ),
    "mostly points and lines": lambda: np.concatenate(
        [np.zeros((500, 3, 3)), np.arange(4500.0).reshape(-1, 3, 3) / 4096, [np.eye(3)]]
    ),
}


@pytest.mark.parametrize("name", DEGENERATE)
def test_degenerate_trees_find_every_hit(name):
    corners = DEGENERATE[name]().astype(np.float32).astype(float)
    near = corners[np.abs(corners).max(axis=(1, 2)) < 3]
    rays = rays_towards(near[-1:], np.random.default_rng(7), count=200)
    assert check_against_brute_force(cast([soup(corners)], *rays), corners) > 0.05


def test_a_deep_tree_gets_a_deeper_stack(monkeypatch):

    monkeypatch.setattr("taichi_render.pack.bvh.scene.DEFAULT_STACK_DEPTH", 1)
    corners = DEGENERATE["each larger than the last"]().astype(np.float32).astype(float)
    packed = on_device(tr.Scene(objects=[soup(corners)])).packed
    children = packed.arrays["node_children"].reshape(-1, packed.features.layout.node_width)
    level, depth = np.array([0]), 0
    while len(level):
        level, depth = children[level][children[level] >= 0], depth + 1
    assert 2 < depth <= packed.features.stack_depth
