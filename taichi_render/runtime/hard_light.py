"""Warnings of light that `path` cannot render, or only as fireflies, and that `hybrid` can."""

import numpy as np

from taichi_render.errors import warn
from taichi_render.imaging.color import luminance
from taichi_render.runtime.film.sums import Sums
from taichi_render.scene import Material, Scene
from taichi_render.scene.lights import DirectionalLight, PointLight, SpotLight
from taichi_render.scene.values import is_nonzero

_NEVER_HIT = (PointLight, SpotLight, DirectionalLight)
_FEWEST_SAMPLES = 32
"""With fewer, any noise looks like fireflies."""
_LEAST_VISIBLE = 0.03
"""Of white."""
_MOST_FIREFLIES = 0.004
"""Of the pixels."""


def _materials_of(scene: Scene) -> list[Material | None]:
    names = {item.material_name for item in scene.objects}
    return [scene.materials[name] if name else None for name in names]


def warn_of_hard_light(scene: Scene, sums: Sums) -> None:
    if scene.render.integrator != "path" or scene.render.bounces < 2:
        return
    materials = _materials_of(scene)
    casters = [each for each in materials if each and each.traits().is_glass_or_metal]
    smooth = [each for each in casters if not is_nonzero(getattr(each, "roughness", 0))]
    smooth = [each for each in smooth if each.traits().metallic or each.traits().has_body]
    has_lamps = any(isinstance(light, _NEVER_HIT) and light.intensity for light in scene.lights)
    has_receivers = any(each is None or each.traits().diffuse for each in materials)
    if smooth and has_lamps and has_receivers:
        warn(
            "'path' cannot follow a point, spot or directional light through solid glass or a "
            "mirror, so that light is missing; the integrator 'hybrid' renders it"
        )
    elif casters and firefly_share(sums, scene.film.exposure) > _MOST_FIREFLIES:
        warn(
            "'path' finds some of this light only as fireflies; the integrator 'hybrid' clears them"
        )


def firefly_share(sums: Sums, exposure: float) -> float:
    """Of the pixels: those that one sample has made much brighter than all round them."""
    if sums.counts.max() < _FEWEST_SAMPLES:
        return 0.0
    light, counts = luminance(sums.color), np.maximum(sums.counts, 1)
    is_one_sample = (sums.squares > 0.2 * light**2) & (counts >= _FEWEST_SAMPLES)
    y, x = np.nonzero(is_one_sample[1:-1, 1:-1])
    down, right = np.mgrid[:3, :3].reshape(2, 1, 9)
    around = y[:, None] + down, x[:, None] + right
    means = light[around] / counts[around]
    own, usual = means[:, 4], np.median(means, axis=1)
    stands_out = own - usual > np.maximum(0.5 * usual, _LEAST_VISIBLE * 2.0**-exposure)
    # The rim of a lamp is also lit by few samples, but the lamp beside it is brighter still.
    return np.count_nonzero(stands_out & (means.max(axis=1) < 2 * own)) / light.size
