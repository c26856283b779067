"""Faces that share a plane, for every intersector and in either order."""

import numpy as np
import pytest
from support.intersectors import INTERSECTORS, cast_rays
from support.rendering import render
from support.untidy import KERNELS, TILTED, card, facing_card, looking_down

import taichi_render as tr

RED, GREEN, BLUE = np.eye(3).tolist()
UNLIT = {name: tr.Unlit(color=c) for name, c in {"red": RED, "green": GREEN, "blue": BLUE}.items()}
CLEAR = {"clear": tr.Unlit(opacity=0.0), "half": tr.Unlit(color=BLUE, opacity=0.5)}


def seen(objects, how, side=1, materials=UNLIT | CLEAR):
    """The picture's mean. It must be the same whichever object comes first."""
    pictures = [
        how(facing_card(order, materials, side), spp=64) for order in (objects, objects[::-1])
    ]
    assert pictures[0] == pytest.approx(pictures[1], abs=1e-5)
    return pictures[0].mean(axis=(0, 1))


@pytest.mark.parametrize("how", KERNELS, indirect=True)
@pytest.mark.parametrize("backface", ["shade", "cull"])
def test_each_side_of_twin_faces_shows_the_one_that_points_at_it(how, backface):
    materials = {name: m.model_copy(update={"backface": backface}) for name, m in UNLIT.items()}
    twins = [card("red"), card("green", 0.9, flip_normals=True)]
    assert seen(twins, how, 1, materials) == pytest.approx(RED)
    assert seen(twins, how, -1, materials) == pytest.approx(GREEN)


@pytest.mark.parametrize("side", [1, -1])
def test_a_clear_decal_leaves_its_wall_whole(side):
    assert seen([card("red", 3), card("clear")], render, side) == pytest.approx(RED)
    assert seen([card("red"), card("clear", 3), card("clear", 2)], render, side) == pytest.approx(
        RED
    )


def test_layers_lie_on_each_other_from_the_largest_up():
    layers = [card("red", 3), card("green", 2), card("half", 1.5), card("half")]
    assert seen(layers, render) == pytest.approx([0, 0.25, 0.75], abs=0.015)
    assert seen(layers, render, side=-1) == pytest.approx(RED)


@pytest.mark.parametrize("kind", [tr.Disk, tr.Rectangle])
@pytest.mark.parametrize("other", [tr.Disk, tr.Rectangle])
def test_disks_and_instances_take_part(kind, other):
    still = {"end": {"matrix": TILTED @ np.diag([1.01, 1.01, 1, 1])}}  # what moves is an instance
    poster = kind(matrix=TILTED, material="green", **still)
    wall = other(matrix=TILTED @ np.diag([-3, 3, 1, 1]), material="red")
    assert seen([poster, wall], render) == pytest.approx(GREEN)


def test_two_of_one_size_are_ordered_by_their_looks():
    assert seen([card("red"), card("green")], render).max() == pytest.approx(1)


@pytest.mark.filterwarnings("ignore:.*unlit")
@pytest.mark.parametrize("integrator", ["whitted", "distributed", "light", "photon", "radiosity"])
def test_in_the_other_integrators(integrator):
    def how(scene, spp):
        return render(scene, spp=4, integrator=integrator)

    assert seen([card("red", 3), card("green", 2), card("clear")], how) == pytest.approx(GREEN)


@pytest.mark.parametrize("intersector", INTERSECTORS)
@pytest.mark.parametrize("distance", [1e-3, 1, 300])
def test_a_ray_from_any_distance_meets_the_twin_that_faces_it(intersector, distance):
    rng = np.random.default_rng(1)
    square = np.array([[-1, -1, 0], [1, -1, 0], [1, 1, 0], [-1, 1, 0]])
    twins = tr.Mesh(
        vertices=square, faces=[[0, 1, 2], [0, 2, 3], [3, 1, 0], [3, 2, 1]], matrix=TILTED
    )
    targets = np.column_stack([rng.uniform(-0.9, 0.9, (4000, 2)), np.zeros(4000)])
    ways = np.column_stack([rng.uniform(-1, 1, (4000, 2)), rng.choice([-1, 1], 4000)])
    ways = ways @ TILTED[:3, :3].T / np.linalg.norm(ways, axis=1, keepdims=True)
    origins = targets @ TILTED[:3, :3].T + TILTED[:3, 3] - distance * ways
    assert cast_rays(tr.Scene(objects=[twins]), origins, ways, intersector).front.all()


@pytest.mark.parametrize("how", KERNELS, indirect=True)
def test_glass_that_stands_on_a_floor_does_not_see_through_it(how):
    glass = tr.Box(scale=(1, 0.25, 1), translate=(0, 0.25, 0), material="glass")
    floor = tr.Rectangle(scale=5, rotate=(-90, 0, 0), material="black")
    materials = {"glass": tr.Dielectric(), "black": tr.Diffuse(color=0)}
    for objects in ([glass, floor], [floor, glass]):
        scene = looking_down(objects, materials, environment={"color": 1})
        assert how(scene, spp=256).mean() == pytest.approx(0.04, abs=0.002)
