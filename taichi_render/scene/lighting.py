"""Whether the studio is on, and the exposure, where a scene does not say.

Models are made for viewers that bring their own environment and exposure. So a glowing part is
often mere decoration, and a lamp in real candela can be thousands of times too bright.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from taichi_render.scene.lights import DirectionalLight, Light
from taichi_render.scene.metering import Reading, Values, albedos, glow_of
from taichi_render.scene.root import Scene
from taichi_render.scene.subject import Subject
from taichi_render.scene.values import is_nonzero

_LIT = 0.02
"""A room's lamps give its median point more light, and an object's glowing part gives less."""
_WELL_EXPOSED = (1 / 16, 4.0)
"""Within this range the author's exposure stands."""
_MOST_BESIDE_THE_SET = 1.0
_LEAST_SKY = 0.1
"""A dome that glows so brightly lights what stands in it."""
_DARKEST_ALBEDO = 0.04  # black paint still has the reflection of its surface


Meter = Callable[[Sequence[Light]], Reading | None]


class Lighting(NamedTuple):
    needs_studio: bool
    exposure: float | None = None
    environment_gain: float = 1.0
    """It undoes the exposure, so that only the model's own lamps are dimmed."""
    remark: str | None = None


def holds_own_light(scene: Scene) -> bool:
    used = {item.material_name for item in scene.objects}
    glowing = (material.emits() for name, material in scene.materials.items() if name in used)
    flames = (is_nonzero(medium.emission) for medium in scene.media.values())
    return bool(scene.lights) or any(glowing) or any(flames)


def _level(light: Values) -> float:
    """The upper quartile of the lit points, which passes over the hot spots beside lamps."""
    return float(np.quantile(light[light > 0], 0.75)) if (light > 0).any() else 1.0


def _exposure(
    scene: Scene, level: float, limits: tuple[float, float] = _WELL_EXPOSED
) -> float | None:
    """It brings a level that is out of bounds to 1/2."""
    if limits[0] <= level <= limits[1] or "exposure" in scene.film.model_fields_set:
        return None
    return float(np.clip(round(math.log2(0.5 / level)), -64, 64))


def _exposed(scene: Scene, needs_studio: bool, level: float) -> Lighting:
    if (stops := _exposure(scene, level)) is None:
        return Lighting(needs_studio)
    remark = (
        f"{scene.source}: its lights make surfaces about {level:.3g} times as bright as white, "
        f"so the exposure is {stops:+g} stops; choose another with --set film.exposure=STOPS"
    )
    return Lighting(needs_studio, stops, remark=remark)


def plain_lighting(scene: Scene, meter: Meter) -> Lighting:
    needs_studio = scene._file.needs_studio or not holds_own_light(scene)
    reading = meter(scene.lights[: scene._file.lights]) if scene._file.is_metered else None
    if reading is None:
        return Lighting(needs_studio)
    if not reading.lamplight.any() and np.median(reading.glow) < _LIT:
        return Lighting(needs_studio=True)
    reflected = reading.light * np.maximum(albedos(scene, reading), _DARKEST_ALBEDO)
    return _exposed(scene, needs_studio, _level(reflected))


def product_lighting(scene: Scene, subject: Subject, meter: Meter) -> Lighting:
    """The set stays on beside a model's own lights, unless they light a room or are its sky."""
    if len(scene.lights) > scene._file.lights:  # whoever adds a light means to light it
        return Lighting(needs_studio=False)
    dome = [glow_of(scene, scene.objects[index]) for index in subject.walls if subject.has_backdrop]
    if max(dome, default=0) >= _LEAST_SKY:
        return _exposed(scene, False, max(dome))
    indoors = [light for light in scene.lights if not isinstance(light, DirectionalLight)]
    reading = meter(indoors) if subject.is_room else None
    if reading is not None and np.median(reading.light) >= _LIT:
        return _exposed(scene, False, _level(reading.light))
    if (reading := meter(scene.lights)) is None:
        return Lighting(needs_studio=True)
    if scene.environment.studio is False:
        return _exposed(scene, False, _level(reading.light))
    level = float(np.quantile(reading.light, 0.75))
    stops = _exposure(scene, level, (0, _MOST_BESIDE_THE_SET))
    return Lighting(True, stops, 2.0 ** -(stops or 0))
