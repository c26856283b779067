"""The emitters that are not part of a shape: lamps and the environment."""

import math

import numpy as np
from numpy.typing import NDArray

from taichi_render.errors import errors_in
from taichi_render.formats.mitsuba.plugins import Plugin
from taichi_render.formats.mitsuba.textures import Textures, is_srgb
from taichi_render.imaging.texels import linear_rgb
from taichi_render.rows import unit_rows
from taichi_render.scene import DirectionalLight, Environment, Light, PointLight, SpotLight

_SKIES = ("sunsky", "timed_sunsky", "sky", "sun")


def read_emitters(scene: Plugin, textures: Textures) -> tuple[list[Light], Environment | None]:
    """The environment is None where the file has one that cannot be had."""
    lights: list[Light] = []
    environment, wants_one = None, False
    for emitter in dict.fromkeys(scene.children("emitter")):
        emitter.skip("sampling_weight")
        with errors_in(emitter.place, keys_only=True):
            if emitter.type in ("point", "spot", "directional"):
                lights.append(_lamp(emitter, textures))
            elif emitter.type in ("constant", "envmap"):
                if environment is not None:
                    raise emitter.error("a scene can have only one environment")
                environment, wants_one = _environment(emitter, textures), True
            elif emitter.type in _SKIES:
                emitter.replace("sky models are not supported; light the scene with --env")
                wants_one = True
            elif emitter.type == "area":
                emitter.skip(*emitter.properties)  # it shines where a shape refers to it
            else:
                emitter.replace("this emitter is not supported, and is left out")
    return lights, environment if wants_one else Environment()


def _lamp(emitter: Plugin, textures: Textures) -> Light:
    """Our intensity 1 makes a white surface show 1, which takes an irradiance of π."""
    to_world = emitter.transform()
    position, axis = to_world[:3, 3], to_world[:3, 2]
    strength = "irradiance" if emitter.type == "directional" else "intensity"
    color = textures.mean(emitter, strength, 1.0) / math.pi
    if emitter.type == "point":
        position = emitter.vector("position", position)
        return PointLight(position=position.tolist(), color=color.tolist())
    if emitter.type == "directional":
        direction = emitter.vector("direction", axis)
        return DirectionalLight(direction=direction.tolist(), color=color.tolist())
    cutoff = emitter.number("cutoff_angle", 20.0)
    return SpotLight(
        position=position.tolist(),
        direction=axis.tolist(),
        color=(color * textures.mean(emitter, "texture", 1.0)).tolist(),
        cutoff=cutoff,
        falloff=max(cutoff - emitter.number("beam_width", cutoff * 0.75), 0.0),
    )


def _environment(emitter: Plugin, textures: Textures) -> Environment | None:
    if emitter.type == "constant":
        emitter.skip("to_world")
        return Environment(color=textures.mean(emitter, "radiance", 1.0).tolist())
    emitter.skip("mis_compensation", "cache")
    pixels = textures.pixels(emitter)
    if pixels is None:
        return None
    image = linear_rgb(pixels, is_srgb(emitter, pixels))
    # The middle of Mitsuba's map looks along +z, and that of ours along −z.
    turn = unit_rows(emitter.transform()[:3, :3].T).T @ np.diag([-1.0, 1.0, -1.0])
    if not np.allclose(turn.T @ turn, np.eye(3), atol=1e-2):
        raise emitter.error("'to_world' may turn, mirror or scale the map, but not shear it")
    if np.linalg.det(turn) < 0:
        image, turn = image[:, ::-1], turn @ np.diag([-1.0, 1.0, 1.0])
    return Environment(
        image=np.ascontiguousarray(image),
        intensity=emitter.number("scale", 1.0),
        rotation=_euler_degrees(turn),
    )


def _euler_degrees(turn: NDArray[np.float64]) -> list[float]:
    """The turns about x, y and z, in that order, that make up a rotation."""
    cos_y = math.hypot(turn[0, 0], turn[1, 0])
    about_y = math.atan2(-turn[2, 0], cos_y)
    if cos_y < 1e-4:  # x and z then turn about the same axis
        angles = (math.atan2(-turn[1, 2], turn[1, 1]), about_y, 0.0)
    else:
        angles = (math.atan2(turn[2, 1], turn[2, 2]), about_y, math.atan2(turn[1, 0], turn[0, 0]))
    return [math.degrees(angle) for angle in angles]
