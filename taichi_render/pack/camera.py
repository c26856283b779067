"""The camera and the pixel filter as settings."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from taichi_render.errors import key_error
from taichi_render.kernels.camera import INVERSE_CDF_CELLS
from taichi_render.scene import Camera, Scene
from taichi_render.scene.camera import check_view
from taichi_render.scene.motion import axis_and_angle
from taichi_render.scene.optics import optics_of
from taichi_render.scene.transforms import view_axes
from taichi_render.scene.values import floats

_NO_FAR_PLANE = 1e24
_FAR_IN_VIEWS = 32.0
_FILTER_RADII = {"tent": 1.0, "gaussian": 2.0, "blackman_harris": 1.5}
_AIRY_REACH = 32.0  # holds 99.4% of the light


def _pose(camera: Camera) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    try:  # a camera that was framed automatically has not yet been checked at its end
        check_view(camera.position, camera.look_at, camera.up)
    except ValueError as error:
        raise key_error((("camera", "end"), str(error))) from None
    position = floats(camera.position)
    return position, view_axes(floats(camera.look_at) - position, camera.up)


def _lead(settings: dict[str, Any], height: int, bounds: NDArray[np.float64]) -> float:
    """A depth up to which the view is empty, if that is far. Rays start there, and round less."""
    moves = settings["camera_travel"].any() or settings["camera_turn_angle"]
    if moves or settings["diffraction"] or not len(bounds):
        return 0.0
    margin = 1 + 2 * max(_FILTER_RADII.values()) * math.sqrt(2) / height
    half_view, lens = margin * math.hypot(*settings["half_view"]), settings["lens_radius"]
    half_view += math.hypot(*settings["view_center"])
    is_parallel = settings["orthographic"]
    radius = lens + half_view * is_parallel
    slope = lens * abs(settings["inverse_focus_distance"]) + half_view * (not is_parallel)
    offsets, forward = bounds - settings["camera_position"], settings["world_from_camera"][:, 2]
    reach = radius + slope * np.maximum((offsets * forward).max(axis=1).sum(axis=1), 0)
    grown = offsets + reach[:, None, None] * [[-1], [1]]
    depths = grown / np.where(np.abs(forward) < 1e-30, 1e-30, forward)
    enters, leaves = depths.min(axis=1).max(axis=1), depths.max(axis=1).min(axis=1)
    is_seen = (enters <= leaves) & (leaves > 0)
    depth = float(enters[is_seen].min()) if is_seen.any() else 0.0
    return depth if depth > _FAR_IN_VIEWS * (radius + slope * abs(depth)) else 0.0


def camera_settings(scene: Scene, bounds: NDArray[np.float64]) -> dict[str, Any]:
    """Of a staged scene, given its objects' boxes."""
    camera, aspect = scene.camera, scene.aspect()
    optics, (opens, closes) = optics_of(scene), scene.shutter()
    position, axes = end_position, end_axes = _pose(camera)
    turn_axis, turn_angle = floats((0, 1, 0)), 0.0
    if camera.end:
        end_position, end_axes = _pose(camera.at_end())
        turn_axis, turn_angle = axis_and_angle(end_axes @ axes.T)
    orthographic = camera.projection == "orthographic"
    half_height = (camera.height or 0) / 2 if orthographic else camera.tan_half_height(aspect)
    settings = {
        "camera_position": position,
        "world_from_camera": axes * (-1 if camera.mirrored else 1, 1, 1),
        "camera_travel": end_position - position,
        "camera_turn_axis": turn_axis,
        "camera_turn_angle": math.radians(turn_angle),
        "orthographic": orthographic,
        "half_view": (half_height * aspect, half_height),
        "view_center": 2 * half_height * floats(camera.shift) * (aspect, 1),
        "near": camera.near,
        "far": camera.far or _NO_FAR_PLANE,
        "lens_radius": optics.aperture_radius,
        # A pinhole bends no ray, so the rays of one point meet on the sensor, behind it.
        "inverse_focus_distance": 1 / (optics.focus_distance or -optics.focal_length),
        "diffraction": optics.diffraction,
        "exposure": optics.exposure,
        "shutter": (opens, closes),
        "inverse_shutter": 1 / (closes - opens) if closes > opens else 0,
    }
    lead = 0.0 if scene.environment.medium else _lead(settings, scene.film.height, bounds)
    return settings | {"lead": lead, "lead_center": position + axes[:, 2] * lead}


def _inverse_cdf(sums: NDArray[Any], places: NDArray[Any]) -> NDArray[np.float64]:
    return np.asarray(np.interp(np.linspace(0, sums[-1], INVERSE_CDF_CELLS + 1), sums, places))


def filter_table(name: str) -> NDArray[np.float64]:
    """The inverse CDF of a pixel filter along one axis, in pixels from the centre."""
    radius = _FILTER_RADII[name]
    edges = np.linspace(-radius, radius, 8193)
    x = (edges[1:] + edges[:-1]) / 2
    if name == "tent":
        weights = 1 - np.abs(x)
    elif name == "gaussian":
        weights = np.exp(-2 * x * x) - math.exp(-2 * radius * radius)
    else:
        terms = enumerate((0.35875, 0.48829, 0.14128, 0.01168))
        weights = np.sum([weight * np.cos(k * np.pi * x / radius) for k, weight in terms], axis=0)
    return _inverse_cdf(np.insert(np.cumsum(weights), 0, 0), edges)


def airy_table() -> NDArray[np.float64]:
    """The inverse CDF of the Airy pattern's radius, in wavelengths over the opening's diameter."""
    radii = _AIRY_REACH * np.linspace(0, 1, 2048) ** 2
    # Bessel's integrals, by the midpoint rule, which is exact for so smooth a periodic function.
    angles = np.pi * (np.arange(96) + 0.5) / 96
    phases = np.outer(np.pi * radii, np.sin(angles))
    j0, j1 = np.cos(phases).mean(axis=1), np.cos(angles - phases).mean(axis=1)
    return _inverse_cdf(1 - j0**2 - j1**2, radii)  # Rayleigh's encircled energy
