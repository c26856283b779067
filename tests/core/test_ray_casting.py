"""Every intersector: against brute force, through shared edges, and at any scale."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial import ConvexHull
from scipy.spatial.transform import Rotation
from support.intersectors import INTERSECTORS, MISS, cast_rays
from support.rendering import on_device

import taichi_render as tr
from taichi_render.pack.geometry import placing

BVH_INTERSECTORS = [each for each in INTERSECTORS if each != "exhaustive"]
ON_CPU = [each for each in INTERSECTORS if isinstance(each, str)]


def unit(vectors):
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)


def cast(objects, origins, directions, intersector):
    return cast_rays(tr.Scene(objects=objects), origins, unit(directions), intersector)


def soup(corners, **keys):
    faces = np.arange(3 * len(corners)).reshape(-1, 3)
    return tr.Mesh(vertices=corners.reshape(-1, 3), faces=faces, smooth=False, **keys)


def check_against_brute_force(rows, corners):
    """Möller and Trumbore in float64; rays that graze an edge may go either way."""
    origin, direction = rows.origin[:, None].astype(float), rows.direction[:, None].astype(float)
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
    found = np.where(rows.distance == MISS, np.inf, rows.distance)
    assert (found >= earliest * (1 - 1e-4) - 1e-4).all()
    assert (found <= latest * (1 + 1e-4) + 1e-4).all()
    np.testing.assert_array_equal(rows.blocked, np.isfinite(found))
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


@pytest.mark.parametrize("intersector", ON_CPU)
@settings(max_examples=25)
@given(count=st.integers(1, 600), size=st.sampled_from([0.02, 0.2, 2]), seed=st.integers(0, 2**32))
def test_triangles_against_brute_force(intersector, count, size, seed):
    random = np.random.default_rng(seed)
    corners = random.uniform(-1, 1, (count, 1, 3)) + random.normal(size=(count, 3, 3)) * size
    corners = corners.astype(np.float32).astype(float)
    rows = cast([soup(corners)], *rays_towards(corners, random), intersector)
    assert check_against_brute_force(rows, corners) > 0.3


@pytest.mark.parametrize("intersector", BVH_INTERSECTORS)
def test_instances_against_brute_force(monkeypatch, intersector):
    monkeypatch.setattr(placing, "COPIED_TRIANGLES", 0)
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
    rows = cast(objects, *rays_towards(corners, random), intersector)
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


@pytest.mark.parametrize("intersector", ON_CPU)
def test_spheres_and_disks_are_exact(intersector):
    random = np.random.default_rng(3)
    origins, directions = random.uniform(-3, 3, (4000, 3)), unit(random.normal(size=(4000, 3)))
    objects = [tr.Sphere(center=(0, 0.5, 0), radius=1.5), tr.Disk(scale=2.5, translate=(0, 0, -2))]
    rows = cast(objects, origins, directions, intersector)
    offset = origins - (0, 0.5, 0)
    closest = -np.sum(offset * directions, axis=1)
    with np.errstate(invalid="ignore"):
        half = np.sqrt(closest**2 - np.sum(offset**2, axis=1) + 1.5**2)
    to_plane = (-2 - origins[:, 2]) / directions[:, 2]
    on_disk = np.linalg.norm((origins + to_plane[:, None] * directions)[:, :2], axis=1) < 2.5
    roots = np.array([closest - half, closest + half, np.where(on_disk, to_plane, MISS)])
    nearest = np.where(roots > 0, roots, np.inf).min(axis=0)
    np.testing.assert_allclose(rows.distance, np.where(nearest < np.inf, nearest, MISS), atol=1e-4)
    inside = np.linalg.norm(offset, axis=1) < 1.5
    assert not rows.front[inside].any()


def hull(points=500):
    vertices = unit(np.random.default_rng(4).normal(size=(points, 3)))
    return vertices, ConvexHull(vertices).simplices


@pytest.mark.parametrize("intersector", INTERSECTORS)
@pytest.mark.parametrize(("scale", "shift"), [(1, 0), (1e-3, 0), (1e5, 0), (1, 1e3)])
def test_no_ray_leaks_through_shared_edges_and_vertices(scale, shift, intersector):
    vertices, faces = hull()
    vertices = (vertices * scale + shift).astype(np.float32)
    random = np.random.default_rng(5)
    share = random.random((20, 1, 1))
    on_edges = vertices[faces[:, 0]] * share + vertices[faces[:, 1]] * (1 - share)
    targets = np.concatenate([np.tile(vertices, (40, 1)), on_edges.reshape(-1, 3)])
    origins = (random.uniform(-0.5, 0.5, targets.shape) * scale + shift).astype(np.float32)
    rows = cast([tr.Mesh(vertices=vertices, faces=faces)], origins, targets - origins, intersector)
    assert (rows.distance > 0).all()
    assert rows.blocked.all()


@pytest.mark.parametrize("intersector", ON_CPU)
def test_no_ray_leaks_along_the_lines_of_a_grid(intersector):
    x, y = np.mgrid[0:33, 0:33].reshape(2, -1) / 8
    index = np.arange(33 * 33).reshape(33, 33)
    quads = np.stack([index[:-1, :-1], index[1:, :-1], index[1:, 1:], index[:-1, 1:]], -1)
    grid = tr.Mesh(vertices=np.column_stack([x, y, 0 * x]), faces=quads.reshape(-1, 4))
    x, y = np.mgrid[1:64, 1:64].reshape(2, -1) / 16
    rows = cast(
        [grid], np.column_stack([x, y, 0 * x + 2]), np.tile((0, 0, -1.0), (len(x), 1)), intersector
    )
    # The stream keeps a lane's number in the last four bits of a distance.
    np.testing.assert_allclose(rows.distance, 2, rtol=2**-19 if intersector == "stream" else 1e-6)


@pytest.mark.parametrize(("scale", "shift"), [(1e-3, 0), (1, 0), (1e5, 0), (1, 1e4), (1e-3, 5)])
@pytest.mark.parametrize("shape", ["box", "rectangle", "sphere", "disk", "hull", "instance"])
@pytest.mark.parametrize("intersector", ON_CPU)
def test_a_convex_shape_does_not_shadow_itself(monkeypatch, intersector, shape, scale, shift):
    place = {
        "scale": np.array([1, 0.6, 1.3]) * scale,
        "rotate": (20, 35, 50),
        "translate": [shift] * 3,
    }
    vertices, faces = hull(60)
    # Wound outward: a front just behind the silhouette would win its tie with a back before it.
    faces = np.where(np.linalg.det(vertices[faces])[:, None] > 0, faces, faces[:, ::-1])
    if shape == "instance":
        monkeypatch.setattr(placing, "COPIED_TRIANGLES", 0)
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
    rows = cast([item], outward * 4 * scale + shift, aims, intersector)
    assert (rows.distance > 0).mean() > 0.5
    assert not rows.hits_again.any()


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
@pytest.mark.parametrize("intersector", ["thread", "stream"])
def test_degenerate_trees_find_every_hit(intersector, name):
    corners = DEGENERATE[name]().astype(np.float32).astype(float)
    near = corners[np.abs(corners).max(axis=(1, 2)) < 3]
    rays = rays_towards(near[-1:], np.random.default_rng(7), count=200)
    assert check_against_brute_force(cast([soup(corners)], *rays, intersector), corners) > 0.05


def test_a_deep_tree_gets_a_deeper_stack(monkeypatch):

    monkeypatch.setattr("taichi_render.pack.bvh.clouds.DEFAULT_STACK_DEPTH", 1)
    corners = DEGENERATE["each larger than the last"]().astype(np.float32).astype(float)
    packed = on_device(tr.Scene(objects=[soup(corners)])).packed
    children = packed.arrays["node_children"].reshape(-1, packed.features.layout.node_width)
    level, depth = np.array([0]), 0
    while len(level):
        level, depth = children[level][children[level] >= 0], depth + 1
    assert 2 < depth <= packed.features.stack_depth
