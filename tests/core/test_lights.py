"""Every light that a ray can hit: sampling against its pdf, and against what rays find."""

import numpy as np
import pytest
import taichi as ti
from support import chi_square
from support.rendering import on_device, run_job

import taichi_render as tr
from taichi_render.kernels.bvh.traversal import intersect
from taichi_render.kernels.geometry.ray import free_ray, is_found
from taichi_render.kernels.geometry.surface import surface_at
from taichi_render.kernels.lang.types import Ref, i32, vec3
from taichi_render.kernels.lang.vectors import length, normalize
from taichi_render.kernels.lights.common import GlossyLobe, LightSampleContext
from taichi_render.kernels.lights.emitters import emitter_of
from taichi_render.kernels.lights.environment import environment_light
from taichi_render.kernels.lights.sampling import light_pdf, sample_light

U, WI, PDF, RADIANCE, WIDTH = 0, 3, 6, 7, 8


@ti.func
def light_job(scene: Ref, index: i32):
    """From the origin: samples a light, or casts the row's `wi`. Hidden lights give 0."""
    row, at = scene.rows, index * WIDTH
    u, wi = [vec3(row[at + k], row[at + k + 1], row[at + k + 2]) for k in ti.static((U, WI))]
    receiver = LightSampleContext(vec3(0.0), normalize(vec3(0.1, 1.0, 0.2)) * scene.launch.amount)
    receiver.lobe = GlossyLobe(vec3(0.6, 0.8, 0.0), 0.15, scene.launch.choice)
    light, sampling = sample_light(scene, receiver, 0.0, u), (wi == 0).all()
    if sampling:
        wi = light.wi * (light.pdf > 0.0)
    ray = free_ray(vec3(0.0), wi, 0.0)
    hit = intersect(scene, ray, False)
    radiance, pdf = environment_light(scene, wi)
    pdf *= scene.settings.environment_pmf
    visible = light.is_distant
    if is_found(hit):
        surface = surface_at(scene, ray, hit)
        pdf = light_pdf(scene, emitter_of(scene, surface), receiver, wi, surface)
        radiance = scene.materials[scene.objects[surface.object].material].emission * surface.front
        visible = not light.is_distant and abs(hit.t - length(light.target)) < 3e-5
    if sampling:
        wi, pdf, radiance = wi * visible, light.pdf, light.radiance
    for k in ti.static(range(3)):
        row[at + WI + k] = wi[k]
    row[at + PDF], row[at + RADIANCE] = pdf, radiance.x


def sky():
    pixels = np.random.default_rng(3).random((12, 24, 3)).astype(np.float32) ** 3
    pixels[3, 5], pixels[8:10] = 6, 0
    return tr.Environment(image=pixels, rotation=(20, 50, 0))


def scattered():
    random = np.random.default_rng(4)
    places = random.normal(size=(70, 3))
    places *= 2 / np.linalg.norm(places, axis=1, keepdims=True)
    return [
        tr.RectangleLight(position=p, look_at=random.normal(size=3) * 0.6, size=0.7, intensity=i)
        for p, i in zip(places, random.uniform(0.5, 2, 70), strict=True)
    ]


FAN = {
    "vertices": [(0, 1, 0), (2, 0, 0), (0, 1, 2), (-1, 0.5, -1)],
    "faces": [(0, 1, 2), (0, 3, 1)],
}
SCENES = {
    "rectangle": {"lights": [tr.RectangleLight(position=(0.2, 1, 0), size=(3, 2))]},
    "far rectangle": {"lights": [tr.RectangleLight(position=(0.5, 2.5, 0), size=(3, 2))]},
    "disk": {"lights": [tr.DiskLight(position=(0.3, 1, 0), direction=(0.3, -1, 0), radius=1.5)]},
    "sphere": {"lights": [tr.SphereLight(position=(0.3, 1.3, 0), radius=1)]},
    "ellipsoid": {
        "objects": [
            tr.Sphere(material="glow", scale=(2, 0.7, 1), rotate=(10, 0, 20), translate=(0, 1.2, 0))
        ]
    },
    "inside a sphere": {
        "objects": [tr.Sphere(material="glow", center=(0.5, 0, 0.2), flip_normals=True)]
    },
    "triangles": {"objects": [tr.Mesh(material="glow", **FAN)]},
    "mirrored box": {
        "objects": [tr.Box(material="glow", scale=(-1, 0.5, 2), translate=(1.4, 1, 0))]
    },
    "environment": {"environment": sky(), "lights": [tr.PointLight(intensity=0)]},
    "environment and a disk": {
        "environment": sky(),
        "lights": [tr.DiskLight(position=(0, 1, 0), radius=1)],
    },
    "many": {"lights": scattered()},
}
SCENES["many, glossy"] = SCENES["many"] | {
    "objects": [tr.Box(material="metal", scale=1e-4, translate=(0, -9, 0))]
}
CASES = [(name, int("glossy" in name)) for name in SCENES] + [("many", 1)]


def draw_and_cast(name, facing):
    materials = {"glow": tr.Diffuse(emission=2), "metal": tr.Conductor(roughness=0.4)}
    device, keys = (
        on_device(tr.Scene(materials=materials, **SCENES[name])),
        {"choice": "glossy" in name},
    )
    drawn = np.zeros((chi_square.SAMPLES, WIDTH), np.float32)
    drawn[:, U : U + 3] = np.random.default_rng(6).random((len(drawn), 3), np.float32)
    grid, area = chi_square.sphere_grid()
    cast = np.zeros((len(grid), WIDTH), np.float32)
    cast[:, WI : WI + 3] = grid
    return *(
        run_job(device, light_job, rows, amount=facing, **keys) for rows in (drawn, cast)
    ), area


@pytest.mark.parametrize(("name", "facing"), CASES)
def test_sampling_draws_what_the_pdf_says_and_finds_all_the_light(name, facing):
    drawn, cast, area = draw_and_cast(name, facing)
    wi = drawn[:, WI : WI + 3]
    assert chi_square.p_value(wi, cast[:, PDF]) > chi_square.threshold(len(CASES))

    def cosine(w):
        return np.maximum(w @ (0.1, 1, 0.2), 0) if facing else w.any(axis=1)

    estimates = drawn[:, RADIANCE] * cosine(wi) / np.maximum(drawn[:, PDF], 1e-30)
    truth = (cast[:, RADIANCE] * cosine(cast[:, WI : WI + 3])).sum(dtype=float) * area
    assert truth > 0
    error = 4 * estimates.std() / np.sqrt(len(estimates)) + 3e-4 * truth  # the grid's own error
    assert estimates.mean(dtype=float) == pytest.approx(truth, abs=error)


@pytest.mark.parametrize(("name", "is_even"), [("rectangle", True), ("distant", False)])
def test_a_near_polygon_is_sampled_evenly_by_solid_angle(name, is_even, monkeypatch):
    monkeypatch.setitem(
        SCENES, "distant", {"lights": [tr.RectangleLight(position=(2, 4, 0), size=2)]}
    )
    pdfs = draw_and_cast(name, 0)[0][:, PDF]
    assert (pdfs.max() < 1.001 * pdfs.min()) == is_even


def test_a_glossy_lobe_draws_the_lights_that_it_mirrors():
    mirrored = np.array([-0.43, 0.84, 0.34])
    matte, glossy = (
        np.mean(draw_and_cast(name, 1)[0][:, WI : WI + 3] @ mirrored > 0.9)
        for name in ("many", "many, glossy")
    )
    assert glossy > 1.5 * matte
