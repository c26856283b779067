"""What a camera's lens or pinhole does, from the keys that describe it."""

import math
from dataclasses import dataclass

from taichi_render.scene.base import PlacedError
from taichi_render.scene.camera import SENSOR_HEIGHT_MM
from taichi_render.scene.root import Scene

WAVELENGTH = 600e-9
# The Gaussian nearest to the Airy pattern has this deviation, in wavelengths over the diameter
# (Zhang, Zerubia and Olivo-Marin, 2007).
_AIRY_DEVIATION = 0.42


@dataclass(frozen=True)
class Optics:
    """Lengths are in metres."""

    focal_length: float
    aperture_radius: float
    inverse_focus_distance: float
    """0 for a pinhole, which bends no ray."""
    diffraction: float
    """The standard deviation of a pinhole's blur, in radians."""
    exposure: float


def optics_of(scene: Scene) -> Optics:
    """Of a staged scene."""
    camera = scene.camera
    assert camera.position is not None and camera.look_at is not None
    tangent = camera.tan_half_height(scene.film.width / scene.film.height)
    focal_length = SENSOR_HEIGHT_MM / 2000 / tangent
    inverse_focus = 1 / (camera.focus_distance or math.dist(camera.position, camera.look_at))
    diameter, diffraction = 2 * (camera.aperture_radius or 0.0), 0.0
    if camera.f_stop is not None:
        diameter = focal_length / camera.f_stop
    elif camera.pinhole_diameter is not None:
        diameter, inverse_focus = camera.pinhole_diameter / 1000, 0.0
        diffraction = _AIRY_DEVIATION * WAVELENGTH / diameter
    exposure = 1.0
    if camera.physical_exposure:
        if diameter == 0:
            cause = "needs an opening: give f_stop, aperture_radius or pinhole_diameter"
            raise PlacedError([(("camera", "physical_exposure"), cause)])
        exposure = (camera.shutter[1] - camera.shutter[0]) * (diameter / focal_length) ** 2
    return Optics(focal_length, diameter / 2, inverse_focus, diffraction, exposure)
