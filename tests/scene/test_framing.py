"""A scene with no camera is framed, and one with no light is lit."""

import numpy as np
import pytest
from support.rendering import render

import taichi_render as tr
from taichi_render.formats.preparing import prepare


@pytest.mark.parametrize("projection", ["perspective", "orthographic"])
@pytest.mark.parametrize("size", [(96, 48), (48, 96)])
@pytest.mark.parametrize("scale", [(1e-3, 2e-3, 1e-3), (900, 10, 50), (1, 1, 8)])
def test_the_model_fills_the_picture_and_stays_inside_it(scale, size, projection):
    box = tr.Box(scale=scale, translate=np.array(scale) * 40)
    film = tr.Film(width=size[0], height=size[1], transparent=True)
    scene = tr.Scene(camera=tr.Camera(projection=projection), film=film, objects=[box])
    rows, columns = np.nonzero(tr.render(scene, spp=16, backend="cpu").alpha)
    assert 0 < rows.min() < rows.max() < size[1] - 1
    assert 0 < columns.min() < columns.max() < size[0] - 1
    assert 0.85 < max(np.ptp(rows) / size[1], np.ptp(columns) / size[0]) < 0.97


def test_the_view_is_from_above_and_aside_unless_the_model_holds_its_light():
    def view(**tables):
        ready = prepare(tr.Scene(objects=[tr.Box()], **tables))
        return np.sign(
            np.subtract(ready.camera.position, ready.camera.look_at).round(9)
        ).tolist(), ready.environment.studio

    assert view() == ([1, 1, 1], True)
    assert view(lights=[tr.PointLight()]) == ([0, 0, 1], False)
    assert view(environment=tr.Environment(color=0)) == ([1, 1, 1], False)


def test_the_studio_shows_white_as_bright_but_not_burnt_out():
    white = {"white": tr.Diffuse(color=1)}
    scene = tr.Scene(
        film=tr.Film(width=24, height=24), materials=white, objects=[tr.Sphere(material="white")]
    )
    image = render(scene, spp=256)
    assert 0.85 < image.max() < 1.15
    assert image[6:18, 6:18].min() > 0.15, "no side of the ball is dark"
    assert 0.04 < image[-1, 0, 0] < 0.1, "the backdrop is dark grey"
    assert np.ptp(image, axis=2).max() < 1e-5
