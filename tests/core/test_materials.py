"""Every material: sampling against its pdf, reciprocity, and the white furnace."""

import numpy as np
import pytest
import taichi as ti
from support import chi_square
from support.rendering import on_device, run_job

import taichi_render as tr
from taichi_render.kernels.lang.types import Ref, i32, vec3
from taichi_render.kernels.materials import bsdf as any_material
from taichi_render.kernels.materials.common import Bsdf

ROUGH = {
    "diffuse": tr.Diffuse(color=1),
    "phong": tr.Phong(kd=0.4, ks=0.6, shininess=20),
    "blinn": tr.Phong(kd=0.3, ks=0.7, shininess=40, highlight="blinn"),
    "phong with blurred rays": tr.Phong(kd=0.2, ks=0.1, kr=0.3, kt=0.4, roughness=0.6),
    "phong past 1": tr.Phong(kd=1, ks=1, kr=0.5, roughness=0.5, shininess=8),
    "cook-torrance": tr.CookTorrance(kd=0.4, ks=0.6, f0=0.9, roughness=0.35),
    "cook-torrance, ggx": tr.CookTorrance(kd=0.1, ks=0.9, f0=0.5, distribution="ggx"),
    "conductor": tr.Conductor(roughness=0.55),
    "conductor, beckmann": tr.Conductor(metal="gold", roughness=0.6, distribution="beckmann"),
    "frosted glass": tr.Dielectric(roughness=0.65),
    "frosted glass, beckmann": tr.Dielectric(roughness=0.7, ior=1.6, distribution="beckmann"),
    "frosted pane": tr.Dielectric(roughness=0.55, thin=True),
    "plastic": tr.Plastic(color=1, roughness=0.5),
    "plastic, beckmann": tr.Plastic(color=1, roughness=0.8, distribution="beckmann"),
    "principled": tr.Principled(color=1, roughness=0.5),
    "principled metal": tr.Principled(color=1, metallic=1, roughness=0.9),
    "principled glass": tr.Principled(color=1, transmission=0.8, metallic=0.1, roughness=0.65),
    "principled pane": tr.Principled(color=1, transmission=1, thin=True, roughness=0.6),
    "clearcoat": tr.Principled(color=1, roughness=0.7, clearcoat=1, clearcoat_roughness=0.5),
    "sheen": tr.Principled(color=1, roughness=0.8, sheen_color=1, sheen_roughness=0.4),
    "brushed conductor": tr.Conductor(roughness=0.45, anisotropy=0.7),
    "brushed conductor, beckmann": tr.Conductor(
        roughness=0.5, anisotropy=0.5, distribution="beckmann"
    ),
    "brushed glass": tr.Dielectric(roughness=0.65, anisotropy=0.6),
    "brushed principled": tr.Principled(color=1, roughness=0.5, anisotropy=1),
    "brushed principled metal": tr.Principled(color=1, metallic=1, roughness=0.45, anisotropy=0.8),
    "iridescent": tr.Principled(color=1, iridescence=1, iridescence_ior=2),
    "iridescent metal": tr.Principled(color=0.7, metallic=1, roughness=0.6, iridescence=0.8),
    "iridescent pane": tr.Principled(
        color=1, transmission=1, thin=True, roughness=0.6, iridescence=1
    ),
    "leaf": tr.Principled(color=1, diffuse_transmission=0.4),
    "tinted leaf": tr.Principled(
        color=0.2,
        metallic=0.3,
        diffuse_transmission=0.7,
        diffuse_transmission_color=(0.5, 0.9, 0),
        clearcoat=0.5,
        clearcoat_roughness=0.6,
    ),
}
SHARP = {
    "mirror": tr.Conductor(),
    "gold mirror": tr.Conductor(eta=(0.14, 0.37, 1.44), k=(3.98, 2.39, 1.6)),
    "glass": tr.Dielectric(ior=1.5),
    "pane": tr.Dielectric(ior=1.5, thin=True),
    "smooth plastic": tr.Plastic(color=1),
    "smooth principled": tr.Principled(color=1, roughness=0),
    "soap": tr.Principled(color=1, roughness=0, ior=1, transmission=1, thin=True, iridescence=1),
    "phong glass": tr.Phong(kd=0, ks=0, kr=0.1, kt=0.9),
}
MATERIALS = ROUGH | SHARP
LOSSLESS = [
    "diffuse", "principled", "principled metal", "leaf", "mirror", "glass", "pane",
    "smooth plastic", "smooth principled", "phong glass",
]  # fmt: skip
VIEWS = [(25, True), (72, True), (35, False)]

WO, U, WI, VALUE, PDF, SHARPNESS, WIDTH = 0, 3, 6, 9, 12, 13, 14


@ti.func
def scatter(scene: Ref, index: i32):
    """Evaluates the row's `wi`; if that is zero, samples one first."""
    row, at = scene.rows, index * WIDTH
    material = scene.materials[scene.launch.choice]
    bsdf = Bsdf(scene, material, scene.launch.first_sample, vec3(0.0, 0.0, 1.0))
    wo, u, wi = [
        vec3(row[at + k], row[at + k + 1], row[at + k + 2]) for k in ti.static((WO, U, WI))
    ]
    of_facets = any_material.facet_pmf(bsdf, wo)
    bounce = any_material.sample(bsdf, wo, of_facets, u)
    sharp = False
    if (wi == 0).all():
        wi, sharp = bounce.wi, bounce.is_delta
    result = any_material.evaluate(bsdf, wo, wi, of_facets)
    if sharp:
        result.value, result.pdf = bounce.weight, 1.0
    for k in ti.static(range(3)):
        row[at + WI + k], row[at + VALUE + k] = wi[k], result.value[k]
    row[at + PDF], row[at + SHARPNESS] = result.pdf, sharp


@pytest.fixture(scope="module")
def device():
    objects = [tr.Rectangle(material=name) for name in MATERIALS]
    with pytest.warns(tr.SceneWarning, match="phong past 1: its weights sum to 2.5"):
        return on_device(tr.Scene(materials=MATERIALS, objects=objects))


def at_angle(degrees):
    return np.sin(np.radians(degrees)) * np.array([0.8, 0.6, 0]) + (
        0,
        0,
        np.cos(np.radians(degrees)),
    )


def run(device, name, wo, front=True, wi=None, count=chi_square.SAMPLES):
    rows = np.zeros((count if wi is None else len(wi), WIDTH), np.float32)
    rows[:, WO : WO + 3] = wo
    if wi is None:
        rows[:, U : U + 3] = np.random.default_rng(1).random((count, 3), np.float32)
    else:
        rows[:, WI : WI + 3] = wi
    return run_job(device, scatter, rows, choice=list(MATERIALS).index(name), first_sample=front)


def weights(rows):
    drawn = rows[:, WI : WI + 3].any(axis=1, keepdims=True) & (rows[:, [PDF]] > 0)
    zeros = np.zeros((len(rows), 3))
    return np.divide(rows[:, VALUE : VALUE + 3], rows[:, [PDF]], out=zeros, where=drawn)


def transmits(name):
    return any(word in name for word in ("glass", "pane", "blurred"))


CASES = [
    pytest.param(name, *view, marks=[pytest.mark.slow] * (view != VIEWS[1]))
    for name in ROUGH
    for view in VIEWS
    if view[1] or transmits(name)
]


@pytest.mark.parametrize(("name", "degrees", "front"), CASES)
def test_sampling_draws_what_the_pdf_says(device, name, degrees, front):
    wo = at_angle(degrees)
    drawn = run(device, name, wo, front)[:, WI : WI + 3]
    pdf = run(device, name, wo, front, wi=chi_square.sphere_grid()[0])[:, PDF]
    assert chi_square.p_value(drawn, pdf) > chi_square.threshold(len(CASES))


@pytest.mark.parametrize("fault", ["2% too large", "for a view 2° off"])
def test_the_chi_square_test_fails_on_a_wrong_pdf(device, fault):
    drawn = run(device, "conductor", at_angle(40))[:, WI : WI + 3]
    scale, degrees = (1.02, 40) if fault == "2% too large" else (1, 42)
    pdf = run(device, "conductor", at_angle(degrees), wi=chi_square.sphere_grid()[0])[:, PDF]
    assert chi_square.p_value(drawn, scale * pdf) < 1e-9


@pytest.mark.parametrize("name", ROUGH)
def test_reflection_is_reciprocal(device, name):
    a, b = np.random.default_rng(2).normal(size=(2, 2000, 3))
    a, b = (w / np.linalg.norm(w, axis=1, keepdims=True) * np.sign(w[:, 2:]) for w in (a, b))
    there = run(device, name, a, wi=b)[:, VALUE : VALUE + 3] / b[:, 2:]
    back = run(device, name, b, wi=a)[:, VALUE : VALUE + 3] / a[:, 2:]
    assert there.max() > 0
    np.testing.assert_allclose(there, back, rtol=2e-3, atol=1e-6)


@pytest.mark.parametrize("name", ["frosted glass", "frosted glass, beckmann", "principled glass"])
def test_refraction_is_reciprocal_but_for_the_squared_index(device, name):
    rows = run(device, name, at_angle(40), count=4000)
    inside = rows[rows[:, WI + 2] < -0.05]
    wi, turn_over = inside[:, WI : WI + 3], np.array([1, -1, -1])
    back = run(device, name, wi * turn_over, False, np.tile(at_angle(40) * turn_over, (len(wi), 1)))
    there = inside[:, VALUE] / -wi[:, 2] / MATERIALS[name].ior ** 2
    np.testing.assert_allclose(there, back[:, VALUE] / at_angle(40)[2], rtol=5e-3, atol=1e-6)


@pytest.mark.parametrize("name", MATERIALS)
def test_white_furnace(device, name):
    for degrees in (0, 45, 70, 85):
        for front in (True, False) if transmits(name) else (True,):
            weight = weights(run(device, name, at_angle(degrees), front, count=100_000))
            assert np.isfinite(weight).all()
            albedo, error = weight.mean(axis=0), 4 * weight.std(axis=0) / np.sqrt(len(weight))
            # The albedo tables are interpolated, to a few parts in a thousand.
            tabulated = isinstance(MATERIALS[name], tr.Plastic | tr.Principled)
            slack = error + (0.004 if tabulated else 1e-5)
            assert (albedo <= 1 + slack).all(), (degrees, front, albedo)
            if name in LOSSLESS:
                assert (albedo >= 1 - slack).all(), (degrees, front, albedo)


def fresnel(degrees, index):
    cos_i = np.cos(np.radians(degrees))
    cos_t = np.sqrt(1 - (1 - cos_i**2) / np.asarray(index, complex) ** 2)
    s = (cos_i - index * cos_t) / (cos_i + index * cos_t)
    p = (index * cos_i - cos_t) / (index * cos_i + cos_t)
    return (abs(s) ** 2 + abs(p) ** 2) / 2


@pytest.mark.parametrize(("degrees", "front"), [(0, True), (60, True), (30, False), (43, False)])
def test_glass_follows_snell_and_fresnel(device, degrees, front):
    index, wo = 1.5 if front else 1 / 1.5, at_angle(degrees)
    wi = run(device, "glass", wo, front, count=200_000)[:, WI : WI + 3]
    reflected = wi[:, 2] > 0
    assert reflected.mean() == pytest.approx(fresnel(degrees, index), abs=4 * 0.5 / len(wi) ** 0.5)
    assert np.abs(wi[reflected] - wo * (-1, -1, 1)).max() < 1e-6
    assert np.abs(wi[~reflected, :2] + wo[:2] / index).max(initial=0) < 1e-6
    np.testing.assert_allclose(np.linalg.norm(wi, axis=1), 1, atol=1e-5)


def test_a_pane_sums_its_inner_bounces(device):
    wi = run(device, "pane", at_angle(70), count=200_000)[:, WI : WI + 3]
    f = fresnel(70, 1.5)
    series = f + (1 - f) ** 2 * sum(f ** (2 * n + 1) for n in range(30))
    assert (wi[:, 2] > 0).mean() == pytest.approx(series, abs=4 * 0.5 / len(wi) ** 0.5)
    assert np.abs(wi[wi[:, 2] < 0] + at_angle(70)).max() < 1e-6


@pytest.mark.parametrize("degrees", [0, 50, 80, 89])
def test_a_metal_follows_fresnel_with_a_complex_index(device, degrees):
    gold = MATERIALS["gold mirror"]
    expected = fresnel(degrees, np.array(gold.eta) + 1j * np.array(gold.k))
    np.testing.assert_allclose(
        weights(run(device, "gold mirror", at_angle(degrees), count=1))[0], expected, rtol=1e-4
    )


@pytest.mark.parametrize("name", ["phong", "blinn", "cook-torrance", "conductor"])
def test_values_match_the_formulas(device, name):
    v, light = at_angle(35), chi_square.sphere_grid(20, 40)[0]
    light = light[light[:, 2] > 0.01]
    h = (light + v) / np.linalg.norm(light + v, axis=1, keepdims=True)
    nl, nv, nh, vh = light[:, 2], v[2], h[:, 2], h @ v
    tan_squared = 1 / nh**2 - 1
    if name == "phong":
        f = 0.4 / np.pi + 0.6 * 22 / (2 * np.pi) * np.maximum(light * (-1, -1, 1) @ v, 0) ** 20
    elif name == "blinn":
        f = 0.3 / np.pi + 0.7 * 42 * 44 / (8 * np.pi * (2**-20 + 40)) * nh**40
    elif name == "cook-torrance":
        d = np.exp(-tan_squared / 0.35**2) / (np.pi * 0.35**2 * nh**4)
        g = np.minimum(1, 2 * nh * np.minimum(nv, nl) / vh)
        index = (1 + 0.9**0.5) / (1 - 0.9**0.5)
        f = 0.4 / np.pi + 0.6 * fresnel(np.degrees(np.arccos(vh)), index) * d * g / (4 * nl * nv)
    else:
        a2 = 0.55**4
        d = a2 / (np.pi * nh**4 * (a2 + tan_squared) ** 2)
        g = np.prod(
            [2 * c / (c + np.sqrt(a2 + (1 - a2) * c * c)) for c in (nl, nv + 0 * nl)], axis=0
        )
        f = d * g / (4 * nl * nv)
    np.testing.assert_allclose(run(device, name, v, wi=light)[:, VALUE], f * nl, rtol=1e-4)


def test_diffuse_transmission_is_reciprocal_and_has_its_share(device):
    a, b = (
        np.abs(w) / np.linalg.norm(w, axis=1, keepdims=True)
        for w in np.random.default_rng(2).normal(size=(2, 500, 3))
    )
    through = run(device, "leaf", a, wi=-b)[:, VALUE] / b[:, 2]
    assert through == pytest.approx(run(device, "leaf", b, wi=-a)[:, VALUE] / a[:, 2], rel=1e-3)
    rows = run(device, "leaf", at_angle(0), count=200_000)
    assert (weights(rows)[:, 0] * (rows[:, WI + 2] < 0)).mean() == pytest.approx(
        0.4 * 0.96, abs=0.005
    )


def test_anisotropic_ggx_matches_its_formula(device):
    v, light = at_angle(35), chi_square.sphere_grid(20, 40)[0]
    light = light[light[:, 2] > 0.01]
    alphas = np.array([0.45**2 + (1 - 0.45**2) * 0.7**2, 0.45**2, 1])
    h = (light + v) / np.linalg.norm(light + v, axis=1, keepdims=True)
    d = 1 / (np.pi * alphas.prod() * ((h / alphas) ** 2).sum(axis=1) ** 2)
    g = [2 * w[..., 2] / (w[..., 2] + np.linalg.norm(w * alphas, axis=-1)) for w in (v, light)]
    found = run(device, "brushed conductor", v, wi=light)[:, VALUE]
    np.testing.assert_allclose(found, d * g[0] * g[1] / (4 * v[2]), rtol=1e-4)


def test_a_soap_film_reflects_as_airy_says(device):
    rows = run(device, "soap", at_angle(0), count=400_000)
    found = (weights(rows) * (rows[:, [WI + 2]] > 0)).mean(axis=0)
    r, spread = (0.3 / 2.3) ** 2, np.random.default_rng(0).normal(1, 0.045, (20_000, 1))
    sine = np.sin(2 * np.pi * 1.3 * 400 / np.array([612, 549, 455]) * spread) ** 2
    assert found == pytest.approx(
        (4 * r * sine / ((1 - r) ** 2 + 4 * r * sine)).mean(axis=0), abs=0.002
    )
