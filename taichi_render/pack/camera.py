"""The camera and the pixel filter as settings."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from taichi_render.kernels.camera import FILTER_TABLE_CELLS
from taichi_render.scene import Camera, Scene
from taichi_render.scene.motion import axis_and_angle
from taichi_render.scene.optics import optics_of
from taichi_render.scene.transforms import view_axes
from taichi_render.scene.values import floats

_NO_FAR_PLANE = 1e24


def _pose(camera: Camera) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    position = floats(camera.position)
    return position, view_axes(floats(camera.look_at) - position, camera.up)


def camera_settings(scene: Scene) -> dict[str, Any]:
    """Of a staged scene."""
    camera, aspect = scene.camera, scene.film.width / scene.film.height
    optics = optics_of(scene)
    (position, axes), (end_position, end_axes) = _pose(camera), _pose(camera.at_end())
    turn_axis, turn_angle = axis_and_angle(end_axes @ axes.T)
    orthographic = camera.projection == "orthographic"
    half_height = (camera.height or 0) / 2 if orthographic else camera.tan_half_height(aspect)
    return {
        "camera_position": position,
        "world_from_camera": axes * (-1 if camera.mirrored else 1, 1, 1),
        "camera_travel": end_position - position,
        "camera_turn_axis": turn_axis,
        "camera_turn_angle": math.radians(turn_angle) if camera.end else 0,
        "orthographic": orthographic,
        "half_view": (half_height * aspect, half_height),
        "near": camera.near,
        "far": camera.far or _NO_FAR_PLANE,
        "lens_radius": optics.aperture_radius,
        "inverse_focus_distance": optics.inverse_focus_distance,
        "diffraction": optics.diffraction,
        "exposure": optics.exposure,
        "shutter": scene.shutter(),
    }


def filter_table(name: str) -> NDArray[np.float64]:
    """The inverse CDF of a pixel filter along one axis, in pixels from the centre."""
    radius = {"tent": 1.0, "gaussian": 2.0, "blackman_harris": 1.5}[name]
    edges = np.linspace(-radius, radius, 8193)
    x = (edges[1:] + edges[:-1]) / 2
    if name == "tent":
        weights = 1 - np.abs(x)
    elif name == "gaussian":
        weights = np.exp(-2 * x * x) - math.exp(-2 * radius * radius)
    else:
        terms = enumerate((0.35875, 0.48829, 0.14128, 0.01168))
        weights = np.sum([weight * np.cos(k * np.pi * x / radius) for k, weight in terms], axis=0)
    cdf = np.insert(np.cumsum(weights), 0, 0) / weights.sum()
    return np.interp(np.linspace(0, 1, FILTER_TABLE_CELLS + 1), cdf, edges)
