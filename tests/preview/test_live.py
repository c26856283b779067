"""The render behind the window."""

import time

import numpy as np
import pytest
from support.rendering import compiled_kernels

import taichi_render as tr
from taichi_render.formats.preparing import prepare
from taichi_render.preview import live as live_module
from taichi_render.preview.drawing import window_size
from taichi_render.preview.live import LiveRender
from taichi_render.preview.navigation import orbit
from taichi_render.scene.overrides import with_overrides


def cornell_box(**overrides):
    keys = {"film.width": 150, "film.height": 100, "render.spp": 2}
    return prepare(tr.load("cornell-box", keys | overrides))


def start(scene):
    return LiveRender(scene, "cpu", None, lambda stage: None)


def pictures_until_finished(live):
    pictures = []
    while not live.is_finished:
        pictures.append(live.step())
    return [picture for picture in pictures if picture is not None]


@pytest.fixture
def slow_device(monkeypatch):
    """So that every picture in motion is the coarsest there is."""
    monkeypatch.setattr(live_module, "_MOVING_PASS_SECONDS", 1e-9)
    monkeypatch.setattr(live_module, "REST_SECONDS", 0)


def test_a_move_gives_a_coarse_picture_then_the_render_of_that_view_with_no_compiling(slow_device):
    live = start(cornell_box())
    pictures_until_finished(live)
    kernels, integrator = compiled_kernels(), live.job.loop.integrator

    live.move(orbit(live.scene.camera, 0.1, 0.05))
    coarse, *_, last = pictures_until_finished(live)
    assert coarse.image.shape == (13, 19, 3)
    assert compiled_kernels() == kernels and live.job.loop.integrator is integrator
    assert np.allclose(last.image, tr.render(live.scene).image, atol=1e-5)


@pytest.mark.slow
def test_radiosity_is_solved_once_and_as_finely_as_in_a_render(slow_device, monkeypatch):
    live = start(cornell_box(**{"render.integrator": "radiosity"}))
    pictures_until_finished(live)
    monkeypatch.setattr(
        live.job.loop.integrator, "_solve", lambda _: pytest.fail("it solved again")
    )
    live.move(orbit(live.scene.camera, 0.05, 0))
    last = pictures_until_finished(live)[-1]
    # A render shows each pass's solution at its own samples, and this their mean at them all.
    assert np.median(np.abs(last.image - tr.render(live.scene).image)) < 1e-3


def test_a_camera_that_never_rests_still_gives_pictures(slow_device):
    live, pictures = start(cornell_box()), []
    for _ in range(12):
        live.move(orbit(live.scene.camera, 0.01, 0))
        pictures.append(live.step())
    assert sum(picture is not None for picture in pictures) >= 3


def test_a_slow_pass_is_done_in_short_steps():
    live = start(cornell_box(**{"film.width": 3000, "film.height": 2000}))
    live.go_to_full_size()
    began = time.process_time()
    assert [live.step() for _ in range(3)] == [None] * 3
    live.move(orbit(live.scene.camera, 0.1, 0))
    while (picture := live.step()) is None:
        pass
    assert picture.image.shape[1] < 3000 and time.process_time() - began < 3


def test_layers_keep_their_place_in_a_coarse_picture(slow_device):
    badge = {"image": np.full((40, 48, 3), 9.0), "place": "front", "offset": (80, 16)}
    live = start(cornell_box(layers=[badge]))
    pictures_until_finished(live)
    live.move(orbit(live.scene.camera, 0.1, 0))
    coarse, *_, last = pictures_until_finished(live)
    in_full, in_coarse = ((picture.image == 9).all(axis=-1) for picture in (last, coarse))
    assert in_full[16:56, 80:128].all() and in_full.sum() == 40 * 48
    assert np.array_equal(in_coarse, in_full[::8, ::8])


@pytest.mark.parametrize(
    ("overrides", "only_the_view"),
    [
        ({"camera.fov": 20, "camera.f_stop": 2, "film.transparent": True}, True),
        ({"layers": [{"color": 1, "mode": "blend"}]}, True),
        ({"materials.red.color": 0.5}, False),
        ({"objects.5.scale": 0.1}, False),
        ({"environment.image": np.ones((2, 4, 3))}, False),
        ({"camera.pinhole_diameter": 0.3}, True),
        ({"camera.end.position": (0, 1, 5)}, True),
        ({"film.filter": "tent"}, True),
        ({"render.bounces": 1}, False),
    ],
)
def test_another_scene_is_shown_and_only_a_new_view_keeps_the_integrator(overrides, only_the_view):
    live, changed = start(cornell_box()), cornell_box(**overrides)
    integrator = live.job.loop.integrator
    live.show(changed)
    assert (live.job.loop.integrator is integrator) == only_the_view
    last = pictures_until_finished(live)[-1]
    assert np.allclose(last.image, tr.render(changed).image, atol=1e-5)


def test_depths_are_along_the_view_axis_and_misses_are_left_out():
    live = start(with_overrides(cornell_box(), {"camera.position": (0, 1, 6)}))
    assert live.depths_at(np.array([[0.55, 0.4], [0, 0], [1, 1]])) == pytest.approx([7])


@pytest.mark.parametrize(
    ("film", "window"),
    [((512, 512), (512, 512)), ((64, 32), (448, 224)), ((3840, 2160), (1600, 900))],
)
def test_the_window_suits_the_picture(film, window):
    assert window_size(tr.Film(width=film[0], height=film[1])) == window
