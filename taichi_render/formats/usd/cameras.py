"""The camera, which looks along its −z. Its lens and film are in tenths of the stage's unit."""

import math
from typing import Any

import numpy as np

from taichi_render.formats.placing import Matrices, film_of_aspect
from taichi_render.formats.usd.prims import Prim
from taichi_render.rows import unit_rows
from taichi_render.scene import Camera, Film

# Some exporters write millimetres whatever the unit. No real lens is so many metres long.
_LONGEST_LENS = 1.0


def read_camera(prim: Prim, moments: Matrices) -> tuple[Camera, Film]:
    metres, focal_length = prim.context.metres, prim.number("focalLength")
    width, height = prim.number("horizontalAperture"), prim.number("verticalAperture")
    if min(width, height) <= 0:
        raise prim.error("a camera's apertures must be greater than 0")
    near, far = (metres * distance for distance in prim.numbers("clippingRange", (1.0, 1e6)))
    offset = prim.number("horizontalApertureOffset"), prim.number("verticalApertureOffset")
    keys: dict[str, Any] = _view(prim, moments[0]) | {"near": max(near, 0.0)}
    keys |= {"far": far if far > keys["near"] else None}
    keys["shift"] = offset[0] / width, offset[1] / height
    if (moments[0] != moments[-1]).any():
        keys["end"] = _view(prim, moments[-1])
    if prim.value("projection") == "orthographic":
        scale = float(np.linalg.norm(moments[0, :3, 1]))
        keys |= {"projection": "orthographic", "height": height / 10 * scale}
    else:
        # The width is what cameras match, and many files leave the height at its default.
        keys |= {"fov": math.degrees(2 * math.atan2(width / 2, focal_length))}
        keys["fov_axis"] = "horizontal"
        f_stop, focus = prim.number("fStop"), prim.number("focusDistance")
        if f_stop > 0 and focus > 0:
            lens = focal_length / 10 * metres
            lens = focal_length / 1000 if lens > _LONGEST_LENS else lens
            keys |= {"aperture_radius": lens / f_stop / 2, "focus_distance": focus * metres}
    if prim.value("clippingPlanes"):
        prim.warn("a camera's further clipping planes are ignored")
    return Camera(**keys), film_of_aspect(width / height)


def exposure_of(prim: Prim) -> float:
    """In stops."""
    gain = prim.number("exposure:time", 1) * prim.number("exposure:responsivity", 1)
    gain *= prim.number("exposure:iso", 100) / 100 / (prim.number("exposure:fStop", 1) ** 2 or 1)
    return prim.number("exposure") + (math.log2(gain) if gain > 0 else 0.0)


def _view(prim: Prim, matrix: Matrices) -> dict[str, Any]:
    position, forward, up = matrix[:3, 3], -unit_rows(matrix[:3, 2]), unit_rows(matrix[:3, 1])
    if np.linalg.norm(np.cross(forward, up)) < 1e-6:
        raise prim.error("the camera is scaled to nothing, so has no view")
    return {"position": position, "look_at": position + forward, "up": up}
