"""Bodies within bodies: a ray knows what it is in, for the index and for the absorption."""

import math

import numpy as np
import pytest
from support.rendering import on_device, render
from support.untidy import KERNELS, looking_down

import taichi_render as tr
from taichi_render.scene.overrides import with_overrides

LONG = {"bounces": 40, "roulette_start": 40}
WHITE_SKY = {"environment": {"color": 1}, "render": LONG}


def slab(material, low, high, width=1.0):
    middle, half = (low + high) / 2, (high - low) / 2
    return tr.Box(scale=(width, half, width), translate=(0, middle, 0), material=material)


def dye(absorption, **keys):
    """An index of 1 leaves only Beer's law."""
    return tr.Dielectric(ior=1, absorption=absorption, **keys)


def optical_depth(how, objects, materials, **keys):
    scenes = (looking_down(o, materials, **WHITE_SKY, **keys) for o in (objects, objects[::-1]))
    first, second = (how(scene, spp=1) for scene in scenes)
    assert first == pytest.approx(second, rel=1e-4)
    assert np.ptp(first) < 1e-4
    return -math.log(first.mean())


def by(integrator):
    return lambda scene, spp: render(scene, spp=spp, integrator=integrator)


DYED = {
    "ice in tea": ([slab("a", -1, 1), slab("b", 0.6, 0.8, 0.3), slab("b", -0.8, -0.6, 0.3)], 1.6),
    "overlapping ice": ([slab("a", -1, 1), slab("b", 0, 0.5, 0.3), slab("b", 0.3, 0.8, 0.4)], 1.2),
    "floating ice": ([slab("a", -1, 1), slab("b", 0.7, 1.2, 0.3)], 1.7),
    "flush ice": ([slab("a", -1, 1), slab("b", 0.7, 1, 0.3), slab("b", -1, -0.9, 0.3)], 1.6),
    "touching": ([slab("a", 0, 1), slab("c", -1, 0)], 1.25),
    "a union": ([slab("a", -1, 0.5), slab("a", 0, 1, 0.8)], 2),
    "tea in ice in tea": (
        [slab("a", -1, 1), slab("b", -0.5, 0.5, 0.6), slab("a", 0, 0.1, 0.3)],
        1.1,
    ),
    "priority": ([slab("top", -1, 1), slab("a", 0.5, 1.5, 0.3)], 1.5),
    "five deep": ([slab("abcab"[i], i / 5 - 1, 1 - i / 5, 1 - i / 6) for i in range(5)], 0.9),
}
DYES = {"a": dye(1), "b": dye(0), "c": dye(0.25), "top": dye(0.5, priority=1)}


@pytest.mark.parametrize("case", DYED)
@pytest.mark.parametrize("how", KERNELS, indirect=True)
def test_each_stretch_is_absorbed_by_the_body_that_fills_it(how, case):
    objects, depth = DYED[case]
    assert optical_depth(how, objects, DYES) == pytest.approx(depth, abs=1e-3)


@pytest.mark.parametrize("case", DYED)
@pytest.mark.filterwarnings("ignore:render.roulette_start")
def test_whitted_agrees(case):
    objects, depth = DYED[case]
    assert optical_depth(by("whitted"), objects, DYES) == pytest.approx(depth, abs=1e-3)


def lens(inner, outer=1.33, kind=tr.Dielectric, **render_keys):
    """A ball in a tank, over a chequered floor."""
    return looking_down(
        [
            slab("tank", -1, 1),
            tr.Sphere(radius=0.18, material="ball"),
            tr.Rectangle(scale=3, rotate=(-90, 0, 0), translate=(0, -1.5, 0), material="floor"),
        ],
        {
            "tank": kind(ior=outer, roughness=0),
            "ball": kind(**{"roughness": 0} | inner),
            "floor": tr.Unlit(color={"texture": "squares"}),
        },
        textures={"squares": tr.CheckerTexture(scale=9, filter="nearest")},
        render=render_keys,
    )


@pytest.fixture
def unswollen(monkeypatch):
    """A lens magnifies even the hair's breadth by which an inner body is grown."""
    monkeypatch.setattr("taichi_render.pack.bodies._SWELLING", 0)


def clear_principled(**keys):
    return tr.Principled(color=1, transmission=1, **keys)


@pytest.mark.parametrize("ball", [{"ior": 1}, {"ior": 1.9}, {"ior": 1, "roughness": 0.3}])
@pytest.mark.parametrize("kind", [tr.Dielectric, clear_principled])
def test_own_indices_give_the_picture_of_their_ratio(kind, ball, unswollen):
    ratio = ball | {"ior": ball["ior"] / 1.33}
    own, by_hand = lens(ball, kind=kind), lens(ratio, kind=kind, relative_ior=True)
    assert np.abs(render(own, spp=64) - render(by_hand, spp=64)).mean() < 1e-3


def test_whitted_refracts_by_the_ratio(unswollen):
    own, by_hand = lens({"ior": 1}), lens({"ior": 1 / 1.33}, relative_ior=True)
    assert np.abs(by("whitted")(own, 1) - by("whitted")(by_hand, 1)).mean() < 1e-4


@pytest.mark.parametrize("roughness", [0, 0.3])
def test_a_body_of_the_index_around_it_cannot_be_seen(roughness):
    scene = lens({"ior": 1.33, "roughness": roughness, "priority": 1})
    empty = scene.replace(objects=scene.objects[::2])
    assert np.abs(render(scene, spp=256) - render(empty, spp=256)).mean() < 0.01


@pytest.mark.parametrize(
    ("ball", "keys", "is_nested"),
    [
        ({"ior": 1}, {}, True),
        ({"ior": 1.31}, {}, True),
        ({"ior": 0.75}, {}, False),
        ({"ior": 1.128}, {}, False),
        ({"ior": 1.128, "priority": 1}, {}, True),
        ({"ior": 1.128}, {"relative_ior": False}, True),
        ({"ior": 1.8}, {"relative_ior": True}, False),
    ],
)
def test_ratios_given_by_hand_are_told_from_own_indices(ball, keys, is_nested):
    assert on_device(lens(ball, **keys)).features.nesting == is_nested


def test_a_mitsuba_file_keeps_its_pairs_of_indices(tmp_path):
    shapes = "".join(
        f"""<shape type="sphere"><float name="radius" value="{radius}"/><bsdf type="dielectric">
        <float name="int_ior" value="{inside}"/><float name="ext_ior" value="{outside}"/>
        </bsdf></shape>"""
        for radius, inside, outside in ((1, 1.33, 1), (0.5, 2.4, 1.33))
    )
    (tmp_path / "gem.xml").write_text(f'<scene version="3.0.0">{shapes}</scene>')
    scene = with_overrides(tr.load(tmp_path / "gem.xml"), {"film.width": 8})
    assert not on_device(scene).features.nesting


def test_bodies_that_stand_apart_compile_none_of_this():
    scene = looking_down([slab("a", 0, 1), slab("a", 2, 3)], {"a": tr.Dielectric()})
    assert not on_device(scene).features.bodies


SEAS = {
    "tank": [slab("sea", -3, 9, 20)],
    "surface": [tr.Rectangle(scale=20, rotate=(-90, 0, 0), translate=(0, 9, 0), material="sea")],
    "drop": [tr.Sphere(radius=20, material="sea")],
}
FLOOR = tr.Rectangle(scale=2, rotate=(-90, 0, 0), material="floor")


@pytest.mark.filterwarnings("ignore:.light. cannot see")
@pytest.mark.parametrize("sea", SEAS)
@pytest.mark.parametrize("integrator", ["path", "whitted", "light"])
def test_a_camera_and_a_lamp_under_water(sea, integrator):
    materials = {"sea": dye(0.2), "floor": tr.Diffuse(color=1)}
    lamp = tr.SpotLight(position=(0, 3, 0), intensity=9, cutoff=8)
    scene = looking_down([FLOOR, *SEAS[sea]], materials, lights=[lamp], render={"bounces": 1})
    seen = render(scene, spp=64, integrator=integrator).mean()
    assert seen == pytest.approx(math.exp(-0.2 * (3 + 5)), rel=0.015)


def test_a_bubble_in_front_of_a_camera_under_water(unswollen):
    scene = lens({"ior": 1})
    camera = scene.camera.model_copy(update={"position": (0, 0.9, 0), "look_at": (0, 0, 0)})
    by_hand = lens({"ior": 1 / 1.33}, relative_ior=True)
    own, expected = (render(each.replace(camera=camera), spp=64) for each in (scene, by_hand))
    assert np.abs(own - expected).mean() < 1e-3


def test_from_within_a_body_its_culled_surface_is_seen():
    def tank(backface):
        water = {"water": tr.Dielectric(ior=1.33, backface=backface)}
        return looking_down([slab("water", 0, 9)], water, **WHITE_SKY)

    assert render(tank("cull"), spp=16) == pytest.approx(render(tank("shade"), spp=16))


def test_shadow_rays_pass_false_surfaces():
    materials = {
        "sea": dye(0.2, priority=1),
        "hidden": tr.Dielectric(),
        "floor": tr.Diffuse(color=1),
    }
    objects = [FLOOR, *SEAS["tank"], slab("hidden", 1, 2)]
    lamp = tr.PointLight(position=(0, 3, 0), intensity=9)
    scene = looking_down(objects, materials, lights=[lamp], render={"bounces": 1})
    assert render(scene, spp=4).mean() == pytest.approx(math.exp(-0.2 * (3 + 5)), rel=0.01)


def test_a_drink_vanishes_in_a_furnace():
    materials = {n: tr.Dielectric(ior=i) for n, i in {"glass": 1.5, "tea": 1.33, "air": 1}.items()}
    objects = [
        tr.Box(scale=0.15, rotate=(20, 30, 0), material="glass"),
        tr.Sphere(radius=0.14, center=(0.05, 0.05, 0), material="tea"),
        tr.Sphere(radius=0.04, center=(0.05, 0.05, 0), material="air"),
    ]
    scene = looking_down(objects, materials, environment={"color": 1}, render={"bounces": 500})
    assert render(scene, spp=256).mean() == pytest.approx(1, abs=0.004)
