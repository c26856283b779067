"""The disk of a sky's sun, which is far too small for the map."""

import math
from typing import Any

from taichi_render.imaging.color import luminance
from taichi_render.pack.lights.environment import environment_color
from taichi_render.scene import Scene
from taichi_render.scene.advice import CLASSIC_INTEGRATORS
from taichi_render.scene.settings import SUN_ANGLE

_SPREAD = 1 - math.cos(math.radians(SUN_ANGLE) / 2)


def sun_settings(scene: Scene, sky_brightness: float) -> dict[str, Any]:
    """None for the classic integrators, which have been given a lamp in its place."""
    environment = scene.environment
    if not environment._sunlight or scene.render.integrator in CLASSIC_INTEGRATORS:
        return {}
    sun: dict[str, Any] = {"sun_spread": _SPREAD}
    sun["sun_radiance"] = environment_color(environment) * environment._sunlight / (2 * _SPREAD)
    both = brightness_with(sun, sky_brightness)
    return sun | {"sun_pmf": min(1 - sky_brightness / both, 0.8) if both else 0}


def brightness_with(sun: dict[str, Any], sky_brightness: float) -> float:
    """The mean luminance of all directions."""
    return sky_brightness + (float(luminance(sun["sun_radiance"])) * _SPREAD / 2 if sun else 0)
