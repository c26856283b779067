"""The camera, which looks along its node's −z."""

import math
from typing import Any

import numpy as np

from taichi_render.errors import errors_in
from taichi_render.formats.gltf.entries import Document
from taichi_render.formats.gltf.nodes import Nodes
from taichi_render.formats.importing import choose_camera
from taichi_render.formats.placing import film_of_aspect
from taichi_render.rows import unit_rows
from taichi_render.scene import Camera, Film

_PROJECTIONS = {name: name for name in ("perspective", "orthographic")}


def _placed(nodes: Nodes) -> list[tuple[int, int]]:
    """Cameras are counted as the file lists them, once for each shown node that carries one."""
    carriers = (index for index in nodes.shown if "camera" in nodes.entries[index])
    return sorted((nodes.entries[index].index("camera", "cameras"), index) for index in carriers)


def camera_names(document: Document, nodes: Nodes) -> list[list[str]]:
    """All that each goes by."""
    pairs = ((document.at("cameras", own), nodes.entries[node]) for own, node in _placed(nodes))
    return [[entry.name for entry in pair if entry.name] for pair in pairs]


def read_camera(document: Document, nodes: Nodes, wanted: str | int | None) -> tuple[Camera, Film]:
    placed = _placed(nodes)
    if wanted is not None:
        placed = [placed[choose_camera(wanted, camera_names(document, nodes), document.file)]]
    if not placed:
        return Camera(), Film()
    camera, matrix = document.at("cameras", placed[0][0]), nodes.world_from_node[placed[0][1]]
    position, forward, up = matrix[:3, 3], -unit_rows(matrix[:3, 2]), unit_rows(matrix[:3, 1])
    if np.linalg.norm(np.cross(forward, up)) < 1e-6:
        raise nodes.entries[placed[0][1]].error("its camera is scaled to nothing, so has no view")
    projection = camera.choice("type", _PROJECTIONS)
    lens = camera.child(projection)
    keys: dict[str, Any] = {
        "near": max(lens.number("znear", 0), 0.0),
        "far": lens.unbounded("zfar"),
    }
    if projection == "perspective":
        keys["fov"] = math.degrees(lens.number("yfov"))
        aspect = lens.unbounded("aspectRatio")
    else:
        half_width, half_height = abs(lens.number("xmag")), abs(lens.number("ymag"))
        if half_width == 0 or half_height == 0:
            raise lens.error("'xmag' and 'ymag' cannot be 0")
        keys |= {"projection": projection, "height": 2 * half_height}
        aspect = half_width / half_height
    keys |= {"position": position, "look_at": position + forward, "up": up}
    with errors_in(lens.place, keys_only=True):
        return Camera(**keys), film_of_aspect(aspect)
