"""What a camera's lens or pinhole does, from the keys that describe it."""

import math
from dataclasses import dataclass

from taichi_render.errors import key_error
from taichi_render.scene.camera import SENSOR_HEIGHT_MM
from taichi_render.scene.root import Scene

WAVELENGTH = 600e-9


@dataclass(frozen=True)
class Optics:
    """Lengths are in metres."""

    focal_length: float
    aperture_radius: float
    focus_distance: float | None
    """None for a real pinhole, which has no sharp plane."""
    diffraction: float
    """The wavelength over a real pinhole's diameter: the scale of its Airy pattern, in radians."""
    exposure: float


def optics_of(scene: Scene) -> Optics:
    """Of a staged scene."""
    camera = scene.camera
    assert camera.position is not None and camera.look_at is not None
    tangent = camera.tan_half_height(scene.aspect())
    focal_length = SENSOR_HEIGHT_MM / 2000 / tangent
    focus: float | None = camera.focus_distance or math.dist(camera.position, camera.look_at)
    diameter, diffraction = 2 * (camera.aperture_radius or 0.0), 0.0
    if camera.f_stop is not None:
        diameter = focal_length / camera.f_stop
    elif camera.pinhole_diameter is not None:
        diameter, focus = camera.pinhole_diameter / 1000, None
        diffraction = WAVELENGTH / diameter
    exposure = 1.0
    if camera.physical_exposure:
        if diameter == 0:
            cause = "needs an opening: give f_stop, aperture_radius or pinhole_diameter"
            raise key_error((("camera", "physical_exposure"), cause))
        exposure = (camera.shutter[1] - camera.shutter[0]) * (diameter / focal_length) ** 2
    return Optics(focal_length, diameter / 2, focus, diffraction, exposure)
