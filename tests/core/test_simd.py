"""The path tracer in SIMD lanes against the same source compiled by Taichi alone."""

import itertools

import numpy as np
import pytest
import taichi as ti
from support.rendering import on_device, render, run_job
from support.scenes import everything, staged
from support.texturing import AREA_FILTERS

import taichi_render as tr
from taichi_render.imaging.color import srgb_to_linear
from taichi_render.kernels.lang.simd import functions
from taichi_render.kernels.lang.types import Ref, i32
from taichi_render.kernels.textures.image import srgb_by_series
from taichi_render.runtime.integrators.path import uses_lanes

# Not a whole number of blocks, nor of lanes.
SIZE = {"film.width": 37, "film.height": 23}


def crowd():
    """Instances, spheres, disks and many lights, in a tree too large for a core's cache."""
    matrices = np.tile(np.eye(4), (30, 1, 1))
    matrices[:, :3, 3] = np.random.default_rng(0).uniform(-3, 3, (30, 3))
    return tr.Scene(
        film=tr.Film(width=37, height=23),
        environment=tr.Environment(studio=True),
        objects=[
            tr.Sphere(segments=200, instances=matrices),
            tr.Sphere(),
            tr.Box(scale=(5, 0.1, 5)),
        ],
        lights=[tr.DiskLight(position=(x, 5, 0), intensity=9) for x in range(-6, 6)],
    )


def patchwork():
    """Tiles so small that lanes differ in filter, wrap, encoding, mip level and use."""
    random = np.random.default_rng(0)
    sources = [
        {"pixels": random.integers(0, 256, (13, 22, 4), np.uint8), "wrap": ("mirror", "clamp")},
        {"pixels": random.random((31, 9, 3), np.float32)},
        {"type": "checker"},
    ]
    textures = [{"type": "noise"}]
    for name, source in itertools.product(("nearest", "bilinear", *AREA_FILTERS), sources):
        textures.append(source | {"filter": name})
    tiles, tables = [], {}
    for i, (use, texture) in enumerate(itertools.product(("color", "bump", "opacity"), textures)):
        tables[f"t{i}"] = texture | {"scale": 2.0 ** random.uniform(-2, 4), "rotation": 7 * i}
        keys = {use: {"texture": f"t{i}"}} | ({"opacity_cutoff": 0.5} if use == "opacity" else {})
        place = i % 10 - 4.5, i // 10 - 2.5, 0
        tiles.append(tr.Rectangle(material=tr.Diffuse(**keys), scale=0.5, translate=place))
    return tr.Scene(
        film=tr.Film(width=37, height=23),
        camera={"position": (0, -4, 8), "look_at": (0, 0, 0)},
        environment=tr.Environment(color=0.1),
        lights=[tr.DirectionalLight(direction=(1, 0.5, -1), intensity=3)],
        textures=tables,
        objects=tiles,
    )


SCENES = {
    "cornell-box": lambda: tr.load("cornell-box", SIZE),
    "crowd": crowd,
    "patchwork": patchwork,
    "staged": lambda: tr.Scene(**staged()),
    "everything": lambda: tr.Scene(**everything()),
    **{
        name: lambda name=name: tr.load(name, SIZE | {"render.integrator": "path"})
        for name in ("caustics", "motion-blur", "texture-filters")
    },
    **{
        name: lambda name=name: tr.load("cornell-box", SIZE | {"render.sampler": name})
        for name in ("regular", "jittered", "poisson", "poisson_disc")
    },
}
QUICK = ("cornell-box", "crowd")


@pytest.mark.parametrize(
    "name", [pytest.param(n, marks=[pytest.mark.slow] * (n not in QUICK)) for n in SCENES]
)
def test_lanes_give_the_plain_kernels_picture(monkeypatch, name):
    scene = SCENES[name]()
    monkeypatch.setenv("TAICHI_RENDER_SIMD", "off")
    plain, other_seed = (render(scene, spp=9, seed=seed) for seed in (0, 1))
    monkeypatch.setenv("TAICHI_RENDER_SIMD", "on")
    in_lanes = render(scene, spp=9)
    # The same random numbers: only the few paths that rounding sends another way may differ.
    assert np.abs(in_lanes - plain).mean() < 0.02 * np.abs(other_seed - plain).mean()


def test_a_small_scene_looks_the_same_through_its_tree(monkeypatch):
    monkeypatch.setenv("TAICHI_RENDER_SIMD", "on")
    exhaustive = render(SCENES["cornell-box"](), spp=9)
    monkeypatch.setattr("taichi_render.pack.packing.FEW_PRIMITIVES", 0)
    assert np.mean(np.abs(render(SCENES["cornell-box"](), spp=9) - exhaustive) > 1e-4) < 0.005


def test_lanes_give_one_picture_however_the_work_is_divided(monkeypatch, tmp_path):
    monkeypatch.setenv("TAICHI_RENDER_SIMD", "on")
    scene = SCENES["cornell-box"]()
    whole = render(scene, spp=20)
    render(scene, spp=7, checkpoint=tmp_path / "part.npz")
    np.testing.assert_allclose(
        render(scene, spp=20, checkpoint=tmp_path / "part.npz"), whole, rtol=1e-5
    )
    np.testing.assert_array_equal(render(scene, spp=20, threads=1), whole)


def test_lanes_stop_the_pixels_that_adaptive_sampling_stops(monkeypatch):
    counts = []
    for mode in ("off", "on"):
        monkeypatch.setenv("TAICHI_RENDER_SIMD", mode)
        result = tr.render(
            SCENES["cornell-box"](), noise=0.1, spp=256, aovs=["samples"], backend="cpu"
        )
        counts.append(result.layers["samples"])
    assert counts[0].min() < counts[0].max()
    assert np.mean(counts[0] != counts[1]) < 0.02


def test_detailed_materials_get_lanes_only_for_long_renders(monkeypatch):
    monkeypatch.setenv("TAICHI_RENDER_SIMD", "auto")
    detailed = tr.Scene(**everything())
    assert uses_lanes(on_device(tr.load("cornell-box")))
    assert not uses_lanes(on_device(detailed))
    detailed.render.spp = 1_000_000
    assert uses_lanes(on_device(detailed))
    monkeypatch.setenv("TAICHI_RENDER_SIMD", "yes")
    with pytest.raises(tr.SceneError, match="TAICHI_RENDER_SIMD must be one of auto, on, off"):
        uses_lanes(on_device(detailed))


@ti.func
def functions_job(scene: Ref, index: i32):
    x, y = scene.rows[6 * index], scene.rows[6 * index + 1]
    results = [
        functions.exp(x), functions.log(abs(y)), functions.atan2(y, x),
        functions.power(abs(y), 0.1 * x), functions.sin(x), functions.cos(x),
    ]  # fmt: skip
    for k in ti.static(range(6)):
        scene.rows[6 * index + k] = results[k]


def test_the_maths_functions():
    rows = np.random.default_rng(0).uniform(-20, 20, (20_000, 6)).astype(np.float32)
    x, y = rows[:, :2].T.astype(float)
    found = run_job(on_device(tr.Scene(objects=[tr.Box()])), functions_job, rows).T
    np.testing.assert_allclose(found[0], np.exp(x), rtol=3e-7)
    np.testing.assert_allclose(found[1:3], [np.log(abs(y)), np.arctan2(y, x)], rtol=3e-7, atol=3e-7)
    np.testing.assert_allclose(found[3], abs(y) ** (0.1 * x), rtol=4e-6)
    np.testing.assert_allclose(found[4:], [np.sin(x), np.cos(x)], atol=4e-6)


@ti.func
def srgb_job(scene: Ref, index: i32):
    scene.rows[index] = srgb_by_series(scene, index)


def test_the_series_for_srgb():
    rows = np.zeros((256, 1), np.float32)
    found = run_job(on_device(tr.Scene(objects=[tr.Box()])), srgb_job, rows).ravel()
    np.testing.assert_allclose(found, srgb_to_linear(np.arange(256) / 255), rtol=2e-6)
    assert found.max() <= 1
