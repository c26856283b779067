"""Whatever a classic integrator leaves out gets a warning, and its built-in scenes get none."""

import pytest
from support.classic_scenes import BALL, FLOOR, LAMP, stage
from support.rendering import render

import taichi_render as tr
from taichi_render.formats.preparing import prepare

BUFFER = {"shadows": "buffer"}
BUMPY = {"textures": {"t": {"type": "noise"}}, "materials": {"floor": {"bump": {"texture": "t"}}}}
SCENES = [
    "ambient", "depth-cue", "distributed", "environment-mapping", "highlights", "lamps",
    "shading", "shading-faults", "shadows", "transparency", "whitted",
]  # fmt: skip


def of(ball, **render_keys):
    return {"materials": {"ball": ball}, "render": render_keys}


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"render": {"clamp": 3}}, "render.clamp has no effect under 'whitted'"),
        ({"render": {"roulette_start": 2}}, "render.roulette_start"),
        ({"render": {"integrator": "raycast"}}, "render.bounces has no effect above 1"),
        ({"render": {"flat_at": "first_vertex"}}, "render.flat_at"),
        ({"render": {"shadow_buffer": {"filter": 3}}}, "render.shadow_buffer"),
        ({"render": {"ground": {"color": 0}}}, "render.ground"),
        ({"render": {"ambient_occlusion": 1}}, "without ambient light"),
        (of({"type": "dielectric"}, integrator="raycast", bounces=1), "no mirror.*materials.ball"),
        (of({"type": "phong", "kr": 0.5, "roughness": 0.2}), "does not blur.*materials.ball"),
        ({"lights": [{"type": "directional", "angle": 2}]}, "lights.0.angle"),
        ({"lights": [], "environment": {"color": 1}}, "the environment is the only light"),
        ({"render": {"shading": "gouraud"}}, "objects.1: an exact sphere"),
        ({"objects": [FLOOR | {"shading": "flat"}], **BUMPY}, "normal maps of materials.floor"),
        (of({"type": "phong", "kt": 0.5}, **BUFFER), "no partial shadows of materials.ball"),
        (of({"emission": 1}, integrator="distributed", **BUFFER), "cast hard shadows"),
        (
            {"objects": [BALL | {"end": {"scale": 2}}], "camera": {"shutter": [0, 1]}}
            | {"render": BUFFER},
            "half way through the shutter",
        ),
        *(
            ({"render": {"integrator": name, "viewer": "distant"}}, "only the classic.*viewer")
            for name in ("path", "light", "photon", "radiosity")
        ),
    ],
)  # fmt: skip
def test_what_is_left_out_is_reported_once(tables, message):
    with pytest.warns(tr.SceneWarning, match=message) as caught:
        prepare(stage(kinds="none", **tables))
    assert len(caught) == 1


def test_mirrors_need_no_light_but_the_environment():
    tables = of({"type": "conductor"}) | {"environment": {"color": 1}}
    assert not prepare(stage([BALL], [], "none", **tables)).environment.studio


def test_a_black_area_light_cannot_give_highlights():
    light = {"type": "disk", "position": LAMP["position"], "color": 0, "specular": 1, "ambient": 1}
    with pytest.warns(tr.SceneWarning, match="lights.0 is black"):
        assert render(stage(lights=[light])).max() == pytest.approx(0.8)


@pytest.mark.parametrize("name", SCENES)
def test_a_built_in_scene_is_classic_and_needs_no_advice(name):
    assert prepare(tr.load(name)).render.integrator in ("raycast", "whitted", "distributed")
