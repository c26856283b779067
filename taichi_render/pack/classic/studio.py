"""The studio as classic lights, since an environment lights nothing under these integrators."""

import math

import numpy as np
from numpy.typing import NDArray

from taichi_render.pack.lights.studios import STUDIOS
from taichi_render.scene import AmbientLight, DirectionalLight, Environment, Light, Scene
from taichi_render.scene.values import WHITE, floats

_COSINES = np.linspace(-1, 1, 257)


def _tint(environment: Environment) -> NDArray[np.float64]:
    return floats(environment.color or WHITE) * environment.intensity


def backdrop_limit(scene: Scene) -> float:
    """No part of the studio but its soft boxes is brighter."""
    return float(
        STUDIOS[scene.stage.look].backdrop(_COSINES).max() * _tint(scene.environment).max()
    )


def studio_lights(scene: Scene) -> list[Light]:
    """A sun for each soft box and a hemisphere for the backdrop, which light matte things alike."""
    environment, studio = scene.environment, STUDIOS[scene.stage.look]
    if not environment.shows_studio():
        return []
    turn, tint = environment.world_from_environment(), _tint(environment)
    # A radiance a + b·cos θ gives a matte surface a + ⅔·b·cos θ; the rest is slight.
    slope, mean = np.polyfit(_COSINES, studio.backdrop(_COSINES), 1)
    sky, ground = (tint * (mean + side * 2 / 3 * slope) for side in (1, -1))
    backdrop = AmbientLight(
        color=sky.tolist(), ground=ground.tolist(), up=(turn @ studio.backdrop_axis).tolist()
    )
    suns = (
        DirectionalLight(
            direction=(turn @ -floats(toward)).tolist(),
            angle=2 * radius,
            color=tint.tolist(),
            intensity=radiance * math.sin(math.radians(radius)) ** 2,
        )
        for toward, radius, radiance, _ in studio.boxes
    )
    return [backdrop, *suns]
