"""Each light, material and camera, against the path tracer."""

import functools

import numpy as np
import pytest
from support.agreement import FORWARD, assert_agrees, changed, cornell_box, corner, estimate
from support.rendering import BACKENDS, render

import taichi_render as tr
from taichi_render.kernels.layouts import ObjectFlag

slow = pytest.mark.slow
BLOCK = tr.Box(material="floor", scale=0.25, rotate=(0, 30, 0), translate=(0, 0.25, 0))
ABOVE = {"position": (0.4, 1.6, 0.5)}
AIMED = ABOVE | {"look_at": (-0.3, 0, -0.3)}
PANEL = tr.RectangleLight(**AIMED, size=0.8, intensity=6)


@functools.cache
def cornell_reference():
    return estimate(cornell_box(), "path", 64, across=6)


@pytest.mark.parametrize("integrator", FORWARD)
@pytest.mark.parametrize("backend", BACKENDS)
def test_cornell_box(integrator, backend):
    spp = 2 if integrator == "radiosity" else 8
    means = assert_agrees(cornell_box(), integrator, spp, 6, backend, cornell_reference())
    truth, _ = cornell_reference()
    assert means.mean() == pytest.approx(truth.mean(), rel=0.01)
    assert means[1:].mean() == pytest.approx(truth[1:].mean(), rel=0.01)  # without the lamp


def test_the_comparison_notices_a_missing_bounce():
    with pytest.raises(AssertionError, match="regions differ"):
        assert_agrees(cornell_box(render__bounces=2), "light", 8, 6, reference=cornell_reference())


LAMPS = {
    "point": tr.PointLight(**ABOVE, color=(1, 0.5, 0.2)),
    "linear law, capped": tr.PointLight(**ABOVE, attenuation=(0.2, 0.5, 0), clamp_attenuation=True),
    "range": tr.PointLight(**ABOVE, range=2.2),
    "soft cone": tr.SpotLight(**AIMED, cutoff=40, falloff=25),
    "exponent": tr.SpotLight(**AIMED, cutoff=120, exponent=12),
    "flaps": tr.SpotLight(**AIMED, cutoff=60, flaps=tr.Flaps(min=(-0.6, -1, -2), max=(2, 0.7, 2))),
    "parallel": tr.DirectionalLight(direction=(-1, -2, -0.5)),
    "wide sun": tr.DirectionalLight(direction=(-1, -2, -0.5), angle=70),
}


def lit_by(name):
    return corner(BLOCK, lights=[LAMPS[name]])


@functools.cache
def lamp_reference(name):
    return estimate(lit_by(name), "path", 8)


@pytest.mark.parametrize("integrator", FORWARD)
@pytest.mark.parametrize("name", LAMPS)
def test_lamps(name, integrator):
    assert_agrees(lit_by(name), integrator, spp=4, reference=lamp_reference(name))


def glowing(shape, **material):
    textures = {"checks": tr.CheckerTexture(scale=2, colors=((1, 0.2, 0), (0, 0.3, 1)))}
    materials = {"glow": tr.Diffuse(**{"emission": 3.0} | material)}
    return corner(BLOCK, shape, materials=materials, textures=textures)


SHEET = {"material": "glow", "scale": 0.4, "rotate": (60, 20, 0), "translate": (0, 1, 0)}
SKY = np.random.default_rng(1).random((4, 8, 3), np.float32) ** 4
CHECKS = tr.TextureRef(texture="checks", factor=4)
SOURCES = {
    "constant sky": lambda: corner(BLOCK, environment=tr.Environment(color=(0.5, 0.7, 1))),
    "all at once": lambda: corner(
        BLOCK,
        lights=[
            PANEL,
            tr.PointLight(position=(-0.3, 1, 0.4)),
            LAMPS["wide sun"],
            tr.DiskLight(position=(0, 1.9, -0.5), radius=0.3, intensity=5),
        ],
        environment=tr.Environment(image=SKY, rotation=40),
    ),
    "studio": lambda: corner(BLOCK),
    "two-sided disk": lambda: glowing(tr.Disk(**SHEET), emission_sides="both"),
    "ellipsoid": lambda: glowing(tr.Sphere(**SHEET | {"scale": (0.4, 0.1, 0.2)})),
    "mirrored mesh": lambda: glowing(tr.Sphere(**SHEET | {"scale": (-0.2, 0.2, 0.2)}, segments=7)),
    "textured": lambda: glowing(tr.Rectangle(**SHEET), emission=CHECKS),
    "cut-out": lambda: glowing(tr.Rectangle(**SHEET), opacity=0.4),
}


@pytest.mark.parametrize("integrator", FORWARD)
@pytest.mark.parametrize(
    "name", [name if name == "constant sky" else pytest.param(name, marks=slow) for name in SOURCES]
)
def test_other_sources(name, integrator):
    assert_agrees(SOURCES[name](), integrator, spp=24 if name == "cut-out" else 8)


@slow
@pytest.mark.filterwarnings("ignore:'radiosity' gives each patch its mean light")
@pytest.mark.parametrize("integrator", FORWARD)
def test_motion(integrator):
    scene = glowing(tr.Rectangle(**SHEET, end=tr.Pose(translate=(0.5, 1.3, 0), rotate=(90, 0, 0))))
    scene = changed(scene, camera__end={"position": (2, 1.6, 2)})
    if integrator != "radiosity":
        scene = changed(scene, objects__3__end={"translate": (0.5, 0.5, 0)})
    assert_agrees(scene, integrator, spp=16)


CAMERAS = {
    "lens": {"camera__aperture_radius": 0.4, "camera__focus_distance": 2.0},
    "orthographic": {
        "camera__projection": "orthographic",
        "camera__height": 2.2,
        "camera__fov": None,
        "camera__position": (1, 2, 3.9),
    },
    "near and far": {"camera__near": 3.4, "camera__far": 4.6},
    "mirrored": {"camera__mirrored": True, "film__width": 60, "film__height": 36},
}
CAMERAS["orthographic lens"] = CAMERAS["orthographic"] | CAMERAS["lens"]


@pytest.mark.parametrize("name", CAMERAS)
def test_light_tracing_through_cameras(name):
    assert_agrees(cornell_box(**CAMERAS[name]), "light", spp=16, across=6)


FILTERS = {
    "box": lambda x: 1.0 * (abs(x) < 0.5),
    "tent": lambda x: np.maximum(1 - abs(x), 0),
    "gaussian": lambda x: np.exp(-2 * x * x) * np.sqrt(2 / np.pi),
}


@pytest.mark.parametrize("pixel_filter", FILTERS)
def test_light_tracing_filters_each_pixel(pixel_filter):
    """A spot of light much smaller than a pixel shows the filter itself."""
    scene = tr.Scene(
        camera=tr.Camera(
            position=(0, 0, 1), look_at=(0, 0, 0), projection="orthographic", height=8
        ),
        film=tr.Film(width=8, height=8, filter=pixel_filter),
        render=tr.RenderSettings(integrator="light"),
        lights=[tr.SpotLight(position=(0.3, 3.9, 1), direction=(0, 0, -1), cutoff=0.1)],
        objects=[tr.Rectangle(scale=5)],
    )
    along_x, along_y = (FILTERS[pixel_filter](np.arange(8) + 0.5 - at) for at in (4.3, 0.1))
    flux = 0.5 * 2 * np.pi * (1 - np.cos(np.radians(0.1)))
    shares = render(scene, spp=1)[..., 0] / flux
    np.testing.assert_allclose(shares, np.outer(along_y, along_x), rtol=0.02, atol=0.002)


@slow
def test_light_tracing_through_a_pinhole():
    """So small that diffraction blurs the picture by a tenth of its width."""
    assert_agrees(cornell_box(camera__pinhole_diameter=0.008), "light", spp=32, across=6)


@slow
@pytest.mark.parametrize("integrator", FORWARD)
def test_culled_and_black_backs(integrator):
    screen = {"scale": 0.4, "rotate": (0, 200, 0)}
    scene = corner(
        tr.Rectangle(material="culled", translate=(0.6, 0.8, 0.6), **screen),
        tr.Rectangle(material="black", translate=(-0.5, 0.4, 0.2), **screen),
        materials={"culled": tr.Diffuse(backface="cull"), "black": tr.Diffuse(backface="black")},
        lights=[PANEL],
    )
    assert_agrees(scene, integrator)


BUMP = tr.Bump(texture="noise", strength=0.08)
ROUGH = {
    "bumpy": tr.Diffuse(color=0.9, bump=BUMP),
    "phong": tr.Phong(ks=0.3, shininess=20, highlight="blinn"),
    "cook_torrance": tr.CookTorrance(ks=0.3, f0=0.8),
    "conductor": tr.Conductor(metal="gold", roughness=0.45, bump=BUMP),
    "frosted": tr.Dielectric(roughness=0.6, absorption=(0.1, 1, 2)),
    "plastic": tr.Plastic(roughness=0.3, color=(0.2, 0.4, 0.9)),
    "principled": tr.Principled(transmission=0.5, thin=True, sheen_color=0.5, roughness=0.6),
}


def showing(name, materials, segments=None):
    """The other materials are specks under the floor, so that all scenes share their kernels."""
    ball = tr.Sphere(material=name, center=(0, 0.55, 0), radius=0.55, segments=segments)
    others = [tr.Rectangle(material=m, scale=0.01, translate=(0, -0.1, 0)) for m in materials]
    textures = {"noise": tr.NoiseTexture(scale=8)}
    return corner(ball, *others, materials=materials, textures=textures, lights=[PANEL])


def unrounded(geometry, *_):
    return geometry.objects["flags"] & ~int(ObjectFlag.ROUNDED)


@functools.cache
def rough_reference(name):
    return estimate(showing(name, ROUGH, segments=6), "path", 32)


@slow
@pytest.mark.parametrize("integrator", ["light", "photon"])
@pytest.mark.parametrize("name", ROUGH)
def test_rough_materials(name, integrator, monkeypatch):
    """On few facets, so that the shading normals are far from the true ones.

    The facets are left to shadow each other, as light that starts on a lamp cannot get round them.
    """
    monkeypatch.setattr("taichi_render.pack.packing.object_flags", unrounded)
    assert_agrees(showing(name, ROUGH, segments=6), integrator, 32, reference=rough_reference(name))


SMOOTH = {
    "glass": tr.Dielectric(absorption=(0.1, 1, 2)),
    "pane": tr.Dielectric(thin=True),
    "mirror": tr.Conductor(),
    "varnish": tr.Plastic(),
    "polished": tr.Conductor(roughness=0.15),
    "phong": tr.Phong(kd=0.2, ks=0.1, kr=0.2, kt=0.5, shininess=200),
}


def test_photons_with_glass_and_an_area_light():
    ball = tr.Sphere(material="glass", center=(0, 0.56, 0), radius=0.55)
    assert_agrees(corner(ball, materials={"glass": tr.Dielectric()}, lights=[PANEL]), "photon", 16)


@slow
@pytest.mark.parametrize("name", SMOOTH)
def test_photons_with_smooth_materials(name):
    assert_agrees(showing(name, SMOOTH), "photon", spp=24)


@slow
def test_photons_from_a_mirror_with_tilted_normals():
    """It throws the light on the wall with about 0.6 of the flux that a true tilt would."""
    vertices = [(-1, 0.01, 1), (1, 0.01, 1), (1, 0.01, -1), (-1, 0.01, -1)]
    mirror = tr.Mesh(
        material="mirror", vertices=vertices, faces=[(0, 1, 2, 3)], normals=[(0, 1, -0.4)] * 4
    )
    lamp = tr.RectangleLight(position=(0, 1.5, 0.3), size=1, intensity=4)
    scene = corner(mirror, materials={"mirror": tr.Conductor()}, lights=[lamp])
    assert_agrees(changed(scene, render__bounces=2), "photon", spp=16)
