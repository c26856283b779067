"""Warnings of a picture that has come out empty or black, with the likely cause."""

import numpy as np

from taichi_render.errors import warn
from taichi_render.imaging.color import luminance
from taichi_render.runtime.film.sums import Sums
from taichi_render.scene import Scene
from taichi_render.scene.advice import CLASSIC_INTEGRATORS
from taichi_render.scene.extent import outline_points
from taichi_render.scene.lighting import holds_own_light
from taichi_render.scene.values import floats

_DARKEST_VISIBLE = 0.001
"""Of white. It shows as 3 of 255."""


def _why_empty(scene: Scene) -> str:
    camera, points = scene.camera, outline_points(scene)
    forward = floats(camera.look_at) - floats(camera.position)
    depths = (points - floats(camera.position)) @ (forward / np.linalg.norm(forward))
    if not (depths > 0).any():
        return "they all lie behind the camera"
    if not ((depths > camera.near).any() and (depths < (camera.far or np.inf)).any()):
        return "camera.near or camera.far cuts them off"
    materials = [scene.material_of(item) for item in scene.objects]
    if all(each is not None and each.opacity == 0 for each in materials):
        return "their opacity is 0"
    if any(each is not None and each.backface == "cull" for each in materials):
        return (
            "the camera may look past them, or at single-sided backs; try --set camera.azimuth=180"
        )
    return "the camera looks past them, or they are too small; try --set camera.azimuth=30"


def _why_black(scene: Scene, brightest: float) -> str:
    environment = scene.environment
    has_sky = (
        environment.studio or environment.image is not None or any(floats(environment.color or [0]))
    )
    if brightest > 0:
        return f"it is too dim; try --set film.exposure={round(-np.log2(brightest))}"
    if not (has_sky or holds_own_light(scene)):
        return "the scene has no light; try --set environment.studio=true"
    if scene.render.bounces == 0:
        return "with 0 bounces only what glows is seen"
    if scene.render.integrator in CLASSIC_INTEGRATORS:
        return "no light reaches what the camera sees"
    return "no light reaches what the camera sees: it may be shut in, or the lights may face away"


def warn_of_blank_picture(scene: Scene, sums: Sums) -> None:
    if not scene.objects or scene.layers or not sums.counts.any():
        return
    if not sums.alpha.any():
        if not all(item.shadow_catcher for item in scene.objects):
            warn(f"the picture is empty, as no object is in view: {_why_empty(scene)}")
        return
    brightest = float((luminance(sums.color) / np.maximum(sums.counts, 1)).max())
    is_matte = scene.film.transparent and any(item.shadow_catcher for item in scene.objects)
    if brightest * 2.0**scene.film.exposure < _DARKEST_VISIBLE and not is_matte:
        warn(f"the picture is black: {_why_black(scene, brightest)}")
