"""Media against their formulas."""

import numpy as np
import pytest
import taichi as ti
from scipy import integrate, ndimage
from support.chi_square import SAMPLES, p_value, sphere_grid, threshold
from support.rendering import on_device, render, run_job

import taichi_render as tr
from taichi_render.kernels.lang.types import Ref, i32, vec2, vec3
from taichi_render.kernels.media.phase import henyey_greenstein, sample_henyey_greenstein

GRID = np.random.default_rng(0).random((5, 6, 7)) ** 3
COLORED = np.array([0.2, 1.0, 3.0])


def looking_down_z(medium, *others, sky=1, **tables):
    """Along one line, through a box that reaches from z = 1 to −1."""
    camera = {"position": (0.3, 0.2, 4), "look_at": (0.3, 0.2, 0), "fov": 0.01}
    defaults = {
        "film": {"width": 16, "height": 16},
        "camera": camera,
        "render": {"bounces": 1000},
        "environment": {"color": sky},
        "media": {"m": medium},
        "objects": [tr.Box(material=tr.NoSurface(), interior="m"), *others],
    }
    return tr.Scene(**defaults | tables)


def mean_of(scene, spp=256, **options):
    return render(scene, spp=spp, **options).mean(axis=(0, 1), dtype=float)


def density_along_line(z):
    places = (np.array(np.broadcast_arrays(0.3, 0.2, z)).T + 1) / 2 * GRID.shape - 0.5
    return ndimage.map_coordinates(GRID, places.T, order=1, mode="nearest")


def hg(g, cosine):
    return (1 - g * g) / (4 * np.pi * (1 + g * g - 2 * g * cosine) ** 1.5)


def test_beers_law_has_no_noise_and_holds_from_inside():
    scene = looking_down_z(tr.Medium(absorption=COLORED))
    np.testing.assert_allclose(render(scene, spp=1), [[np.exp(-2 * COLORED)] * 16] * 16, rtol=1e-4)
    scene.camera.position = (0.3, 0.2, 0.5)
    assert mean_of(scene, 1) == pytest.approx(np.exp(-1.5 * COLORED), rel=1e-4)


def test_a_glow_adds_up_along_the_ray():
    scene = looking_down_z(tr.Medium(absorption=COLORED, emission=2), sky=0)
    assert mean_of(scene, 1) == pytest.approx(2 * -np.expm1(-2 * COLORED) / COLORED, rel=1e-4)


def test_a_grid_absorbs_and_glows_by_its_interpolated_density():
    depth = 2 * density_along_line(np.linspace(-1, 1, 4001)).mean() * COLORED
    scene = looking_down_z(tr.Medium(absorption=COLORED, density=GRID))
    assert mean_of(scene, 1024) == pytest.approx(np.exp(-depth), rel=0.01)
    scene = looking_down_z(tr.Medium(absorption=COLORED, emission=COLORED, density=GRID), sky=0)
    assert mean_of(scene, 1024) == pytest.approx(-np.expm1(-depth), rel=0.01)


@pytest.mark.parametrize("density", [None, GRID], ids=["even", "grid"])
def test_a_furnace_of_albedo_1_vanishes_with_no_fireflies(density):
    scene = looking_down_z(tr.Medium(scattering=3 * COLORED, anisotropy=0.5, density=density))
    assert mean_of(scene, 1024) == pytest.approx([1] * 3, abs=0.006)
    assert render(scene, spp=1).sum(axis=-1).max() < 3.001


@pytest.mark.parametrize("is_spot", [False, True])
def test_single_scattering_from_a_lamp(is_spot, either_kernel):
    place, scattering, absorption, g = np.array([0.3, 0.5, 0]), 0.1 * COLORED, 0.05, 0.4
    lamp = tr.PointLight(position=place)
    if is_spot:
        lamp = tr.SpotLight(position=place, direction=(0, -1, 0), cutoff=45)
    scene = looking_down_z(
        tr.Medium(scattering=scattering, absorption=absorption, anisotropy=g),
        environment={"medium": "m"}, objects=[], lights=[lamp], render={"bounces": 1},
    )  # fmt: skip

    def scattered(z):
        distance = np.hypot(z, 0.3)
        left = np.exp(-(scattering + absorption) * (4 - z + distance))
        return scattering * left * hg(g, z / distance) * np.pi / distance**2

    expected, _ = integrate.quad_vec(scattered, *((-0.3, 0.3) if is_spot else (-200, 4)))
    assert mean_of(scene, 64) == pytest.approx(expected, rel=0.005)
    # Equiangular sampling: by distance alone, one sample's spread would be several times the mean.
    assert render(scene, spp=1)[..., 1].std() < 0.8 * expected[1]


def test_light_passes_the_boundaries_of_nested_media_on_its_way_to_a_surface():
    inner = tr.Box(scale=0.25, translate=(0.3, 0.2, 0), material=tr.NoSurface(), interior="inner")
    wall = tr.Rectangle(scale=9, translate=(0, 0, -1), material=tr.Diffuse(color=1))
    scene = looking_down_z(
        None, inner, wall, sky=0, render={"bounces": 1},
        lights=[tr.DirectionalLight(direction=(0, 0, -1))],
        media={"m": tr.Medium(absorption=0.3), "inner": tr.Medium(absorption=COLORED)},
    )  # fmt: skip
    assert mean_of(scene, 1) == pytest.approx(np.exp(-2 * (0.3 * 1.5 + COLORED * 0.5)), rel=2e-3)


@pytest.mark.parametrize("radius", [(0.3, 0.1, 0.02), 1e-4])
def test_white_wax_vanishes_in_a_furnace_whatever_the_bounces(radius):
    wax = tr.Principled(color=1, subsurface=1, subsurface_radius=radius)
    scene = looking_down_z(None, objects=[tr.Sphere(material=wax)], media={}, render={"bounces": 1})
    assert mean_of(scene) == pytest.approx([1] * 3, abs=0.015)


@pytest.mark.parametrize("anisotropy", [0, 0.6])
def test_a_thick_piece_has_the_colour_that_is_asked_for(anisotropy):
    color, keys = (0.8, 0.5, 0.15), {"specular": 0, "subsurface_anisotropy": anisotropy}
    wax = tr.Principled(color=color, subsurface=1, subsurface_radius=(0.004, 0.002, 0.001), **keys)
    scene = looking_down_z(None, objects=[tr.Sphere(material=wax)], media={})
    assert mean_of(scene) == pytest.approx(color, abs=0.02)


@ti.func
def sample_phase(scene: Ref, i: i32):
    u = vec2(scene.rows[3 * i], scene.rows[3 * i + 1])
    wi = sample_henyey_greenstein(scene.launch.amount, vec3(0.6, 0.0, 0.8), u)
    if scene.launch.choice:
        wi = vec3(
            henyey_greenstein(
                scene.launch.amount, vec3(0.6, 0.0, 0.8), vec3(u, scene.rows[3 * i + 2])
            )
        )
    for axis in ti.static(range(3)):
        scene.rows[3 * i + axis] = wi[axis]


@pytest.mark.parametrize("g", [-0.7, 0, 1e-5, 0.85])
def test_the_phase_function_is_sampled_by_its_formula(g):
    device, (grid, _) = on_device(tr.Scene(objects=[tr.Sphere()])), sphere_grid()
    pdf = run_job(device, sample_phase, grid, amount=g, choice=1)[:, 0].copy()
    np.testing.assert_allclose(pdf, hg(g, grid @ (0.6, 0, 0.8)), rtol=1e-4)
    directions = run_job(
        device, sample_phase, np.random.default_rng(1).random((SAMPLES, 3)), amount=g
    )
    assert p_value(directions, pdf) > threshold(4)
