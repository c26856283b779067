"""KHR_lights_punctual. A light shines along its node's −z."""

import math
from typing import Any

from taichi_render.errors import errors_in
from taichi_render.formats.gltf.entries import Document, Entry
from taichi_render.formats.gltf.nodes import Nodes
from taichi_render.rows import unit_rows
from taichi_render.scene import DirectionalLight, PointLight, SpotLight
from taichi_render.scene.lights import Punctual
from taichi_render.scene.transforms import Matrix4
from taichi_render.scene.values import WHITE

_EXTENSION = "KHR_lights_punctual"


def read_lights(document: Document, nodes: Nodes) -> list[Punctual]:
    definitions = document.child("extensions").child(_EXTENSION)
    lights = []
    for index in nodes.shown:
        if use := nodes.entries[index].extension(_EXTENSION):
            entry = use.follow("light", "lights", definitions)
            with errors_in(entry.place, keys_only=True):
                lights.append(_light(entry, nodes.world_from_node[index]))
    return [light for light in lights if light is not None]


def _light(entry: Entry, world_from_node: Matrix4) -> Punctual | None:
    kind = entry.text("type")
    if kind not in ("point", "spot", "directional"):
        entry.warn(f"a light of the unknown type '{kind:.40}' is left out")
        return None
    # As in glTF's viewers, a white surface under 1 lux shows 1/π.
    keys: dict[str, Any] = {
        "color": entry.numbers("color", WHITE),
        "intensity": entry.number("intensity", 1.0) / math.pi,
    }
    direction = (-unit_rows(world_from_node[:3, 2])).tolist()
    if kind != "point" and not any(direction):
        entry.warn("a light whose node is scaled to nothing has no direction, and is left out")
        return None
    if kind == "directional":
        return DirectionalLight(direction=direction, **keys)
    keys |= {"position": world_from_node[:3, 3], "range": entry.unbounded("range")}
    if kind == "point":
        return PointLight(**keys)
    cone = entry.child("spot")
    outer = math.degrees(cone.number("outerConeAngle", math.pi / 4))
    inner = math.degrees(cone.number("innerConeAngle", 0.0))
    falloff = max(outer - inner, 0.0)
    return SpotLight(
        direction=direction, cutoff=outer, falloff=falloff, falloff_curve="smooth", **keys
    )
