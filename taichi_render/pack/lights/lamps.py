"""Point, spot and directional lights as records."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from taichi_render.imaging.color import luminance
from taichi_render.kernels.lang.types import FAR
from taichi_render.kernels.layouts import Lamp, LampKind
from taichi_render.pack.lights.tree import LightBounds
from taichi_render.scene import DirectionalLight, Flaps, Light, PointLight, SpotLight
from taichi_render.scene.values import floats


def _spot_keys(light: SpotLight) -> dict[str, Any]:
    cutoff, falloff = math.radians(light.cutoff), math.radians(light.falloff)
    flaps = light.flaps or Flaps()
    return {
        "direction": light.axis(),
        "exponent": light.exponent,
        "cutoff": cutoff,
        "cos_cutoff": math.cos(cutoff) if light.cutoff < 180 else -2,
        "falloff": falloff,
        "cos_falloff_start": (math.cos(cutoff - falloff) if falloff < cutoff else 1)
        if falloff
        else -2,
        "smooth_falloff": light.falloff_curve == "smooth",
        "flaps_min": flaps.min,
        "flaps_max": flaps.max,
    }


def _row(source: int, light: PointLight | SpotLight | DirectionalLight) -> dict[str, Any]:
    color = floats(light.color) * light.intensity
    row = {"kind": LampKind[light.type.upper()], "source": source, "color": color}
    if isinstance(light, DirectionalLight):
        direction = floats(light.direction) / math.hypot(*light.direction)
        spread = 2 * math.sin(math.radians(light.angle) / 4) ** 2
        return row | {"direction": direction, "spread": spread}
    row |= {
        "position": light.position,
        "attenuation": light.attenuation,
        "attenuation_cap": 1 if light.clamp_attenuation else FAR,
        "inverse_range": 1 / light.range if light.range else 0,
    }
    return row | _spot_keys(light) if isinstance(light, SpotLight) else row


def pack_lamps(lights: list[Light]) -> NDArray[np.void]:
    """Directional lamps come first. Their pmfs are left to fill."""
    kinds = PointLight | SpotLight | DirectionalLight
    rows = [_row(i, light) for i, light in enumerate(lights) if isinstance(light, kinds)]
    return Lamp.from_fields(sorted(rows, key=lambda row: row["kind"] != LampKind.DIRECTIONAL))


def lamp_bounds(lamps: NDArray[np.void], scene_size: float) -> LightBounds:
    """Directional lamps get no intensity, which keeps them out of the tree."""
    # The tree assumes the inverse square law; another law is matched to it at a typical distance.
    distance = max(scene_size / 2, 1e-6)
    divisor = np.maximum(
        lamps["attenuation"] @ (1, distance, distance**2),
        1 / np.maximum(lamps["attenuation_cap"], 1),
    )
    intensity = np.pi * luminance(lamps["color"]) * distance**2 / divisor
    faces_one_way = (lamps["kind"] == LampKind.SPOT) & (lamps["cos_cutoff"] > 0.01)
    return LightBounds(
        boxes=np.repeat(lamps["position"][:, None], 2, axis=1),
        intensity=intensity * (lamps["kind"] != LampKind.DIRECTIONAL),
        axes=lamps["direction"] * faces_one_way[:, None],
    )
