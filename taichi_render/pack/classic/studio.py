"""The studio as classic lights, since an environment lights nothing under these integrators."""

import math

import numpy as np
from numpy.typing import NDArray

from taichi_render.pack.environment import STUDIO_LAMPS, studio_map
from taichi_render.scene import AmbientLight, DirectionalLight, Environment, Light
from taichi_render.scene.values import WHITE, floats


def _tint(environment: Environment) -> NDArray[np.float64]:
    return floats(environment.color or WHITE) * environment.intensity


def _backdrop() -> tuple[float, float]:
    """Its radiance straight up and straight down."""
    rows = studio_map().min(axis=(1, 2))
    return float(rows[0]), float(rows[-1])


def backdrop_limit(environment: Environment) -> float:
    """No part of the studio but its soft boxes is brighter."""
    return _backdrop()[0] * float(_tint(environment).max())


def studio_lights(environment: Environment) -> list[Light]:
    """A sun for each soft box and a hemisphere for the backdrop, which light matte things alike."""
    if not environment.shows_studio():
        return []
    turn, tint = environment.world_from_environment(), _tint(environment)
    # Under the cosine, a radiance a + b·y gives a surface a + ⅔·b·N.y.
    above, below = _backdrop()
    sky, ground = (above + below) / 2 + np.array([1, -1]) * (above - below) / 3
    backdrop = AmbientLight(
        color=(tint * sky).tolist(), ground=(tint * ground).tolist(), up=turn[:, 1].tolist()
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
