"""The studio as classic lights, since an environment lights nothing under these integrators."""

import math

import numpy as np
from numpy.typing import NDArray

from taichi_render.pack.lights.environment import BACKDROP_AXIS, STUDIO_LAMPS, backdrop_radiance
from taichi_render.scene import AmbientLight, DirectionalLight, Environment, Light
from taichi_render.scene.values import WHITE, floats

_COSINES = np.linspace(-1, 1, 257)


def _tint(environment: Environment) -> NDArray[np.float64]:
    return floats(environment.color or WHITE) * environment.intensity


def backdrop_limit(environment: Environment) -> float:
    """No part of the studio but its soft boxes is brighter."""
    return float(backdrop_radiance(_COSINES).max() * _tint(environment).max())


def studio_lights(environment: Environment) -> list[Light]:
    """A sun for each soft box and a hemisphere for the backdrop, which light matte things alike."""
    if not environment.shows_studio():
        return []
    turn, tint = environment.world_from_environment(), _tint(environment)
    # A radiance a + b·cos θ gives a matte surface a + ⅔·b·cos θ; the rest is slight.
    slope, mean = np.polyfit(_COSINES, backdrop_radiance(_COSINES), 1)
    sky, ground = (tint * (mean + side * 2 / 3 * slope) for side in (1, -1))
    backdrop = AmbientLight(
        color=sky.tolist(), ground=ground.tolist(), up=(turn @ BACKDROP_AXIS).tolist()
    )
    suns = (
        DirectionalLight(
            direction=(turn @ -floats(toward)).tolist(),
            angle=2 * radius,
            color=tint.tolist(),
            intensity=radiance * math.sin(math.radians(radius)) ** 2,
        )
        for toward, radius, radiance in STUDIO_LAMPS
    )
    return [backdrop, *suns]
