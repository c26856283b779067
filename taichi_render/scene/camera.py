"""The camera."""

import math
from typing import Annotated, Any, Literal, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, PrivateAttr, model_validator

from taichi_render.scene.base import Table, fail_at
from taichi_render.scene.opencv import opencv_keys
from taichi_render.scene.values import (
    Direction,
    NonNegative,
    Number,
    Positive,
    Vec2,
    Vec3,
    cross,
    floats,
)

SENSOR_HEIGHT_MM = 24.0
DEFAULT_FOV = 40.0


class CameraEnd(Table):
    """Where the camera is at time 1. A key left out does not change."""

    position: Vec3 | None = None
    """The centre of the lens."""
    look_at: Vec3 | None = None
    """The point in the middle of the picture."""
    up: Direction | None = None
    """Which way is up in the picture."""


class Camera(Table):
    """A pinhole, thin-lens or orthographic camera."""

    name: str | int | None = None
    """Which of a model file's cameras to use, by name or index."""
    position: Vec3 | None = None
    """The centre of the lens. By default the whole scene is framed."""
    look_at: Vec3 | None = None
    """The point in the middle of the picture. By default the centre of the scene."""
    up: Direction = (0.0, 1.0, 0.0)
    """Which way is up in the picture."""
    frame: str | None = None
    """Frame only the objects of this name. A model's own camera is set aside."""
    azimuth: Number | None = None
    """Frame from so many degrees to the right of the front, whatever `position` says."""
    elevation: Annotated[float, Field(strict=True, ge=-90, le=90)] | None = None
    """Frame from so many degrees above the horizon, whatever `position` says."""
    projection: Literal["perspective", "orthographic"] = "perspective"
    """Rays meet in the lens, or run in parallel."""
    fov: Annotated[float, Field(strict=True, gt=0, lt=180)] | None = None
    """The field of view in degrees; 40 unless `focal_length` is given."""
    fov_axis: Literal["vertical", "horizontal"] = "vertical"
    """The side of the picture that `fov` spans."""
    focal_length: Positive | None = None
    """In millimetres, on a sensor 24 mm high."""
    height: Positive | None = None
    """The height of an orthographic view in metres. By default the scene is framed."""
    shift: Vec2 = (0.0, 0.0)
    """Moves the view right and up, in widths and heights of the picture, without turning it."""
    pixel_aspect: Annotated[float, Field(strict=True, ge=1e-3, le=1e3)] = 1.0
    """A pixel's width over its height."""
    mirrored: bool = False
    """Swap left and right."""
    near: NonNegative = 0.0
    """Nothing nearer than this, along the view axis, is seen."""
    far: Positive | None = None
    """Nothing farther than this, along the view axis, is seen."""
    f_stop: Positive | None = None
    """A thin lens of diameter `focal_length / f_stop`."""
    aperture_radius: NonNegative | None = None
    """A thin lens of this radius in metres."""
    focus_distance: Positive | None = None
    """The distance of the sharp plane. By default that of `look_at`."""
    pinhole_diameter: Positive | None = None
    """A real pinhole, in millimetres: it blurs by its width and by diffraction."""
    physical_exposure: bool = False
    """Scale the picture by shutter time / f-stop²."""
    shutter: Vec2 = (0.0, 1.0)
    """The times at which the shutter opens and closes."""
    end: CameraEnd | None = None
    """Where the camera is at time 1."""

    _film_size: tuple[int, int] | None = PrivateAttr(default=None)
    """That a calibration is for."""

    @classmethod
    def from_opencv(
        cls, K: ArrayLike, pose: ArrayLike, width: int, height: int, **keys: Any
    ) -> "Camera":
        """A calibrated camera. Pixel centres are at whole numbers.

        `K` is the 3×3 matrix of intrinsics. `pose` is 4×4, world from camera, with x right, y down
        and z forward. `keys` are further keys, such as `near`.
        """
        camera = cls(**opencv_keys(K, pose, width, height) | keys)
        camera._film_size = int(width), int(height)
        return camera

    @model_validator(mode="after")
    def _check(self) -> Self:
        self._refuse_together("fov", "focal_length")
        self._refuse_together("f_stop", "aperture_radius", "pinhole_diameter")
        self._refuse_together("aperture_radius", "pinhole_diameter")
        if self.shutter[0] > self.shutter[1]:
            raise fail_at(("shutter",), "it closes before it opens")
        if self.far is not None and self.far <= self.near:
            raise fail_at(("far",), "must be greater than 'near'")
        if self.position and self.look_at:
            check_view(self.position, self.look_at, self.up)
            last = self.at_end()
            check_view(last.position, last.look_at, last.up)
        return self

    def at_end(self) -> Self:
        """The camera as it stands at time 1."""
        changes = {key: value for key, value in self.end or () if value is not None}
        return self.model_copy(update=changes)

    def tan_half_height(self, aspect: float) -> float:
        """The tangent of half the vertical field of view, in a picture of this width / height."""
        if self.focal_length is not None:
            return SENSOR_HEIGHT_MM / 2 / self.focal_length
        tangent = math.tan(math.radians(self.fov or DEFAULT_FOV) / 2)
        return tangent / aspect if self.fov_axis == "horizontal" else tangent


def check_view(position: object, look_at: object, up: object) -> None:
    """Raise `ValueError` unless these three define a view."""
    forward, upward = floats(look_at) - floats(position), floats(up)
    lengths = np.linalg.norm(forward) * np.linalg.norm(upward)
    if lengths == 0:
        raise ValueError("'position' and 'look_at' are the same point")
    if np.linalg.norm(cross(forward, upward)) < 1e-6 * lengths:
        raise ValueError("the camera looks along 'up'; choose another, such as up = [0, 0, -1]")
