"""Lights. A white matte surface facing an unattenuated light of intensity 1 shows 1."""

import math
from typing import Annotated, Literal, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, model_validator

from taichi_render.limits import MIN_POSITIVE
from taichi_render.scene.base import Table, fail_at
from taichi_render.scene.values import (
    BLACK,
    ORIGIN,
    WHITE,
    Color,
    Direction,
    NonNegative,
    Positive,
    Scale2,
    Vec3,
    floats,
)

DOWN = (0.0, -1.0, 0.0)
Angle = Annotated[float, Field(strict=True, ge=0, le=180)]


class LightBase(Table):
    """Keys of every light."""

    color: Color = WHITE
    """The light's colour."""
    intensity: NonNegative = 1.0
    """Multiplies `color`. For an area light the product is its radiance."""


class Lamp(LightBase):
    """Keys of every light but the ambient one."""

    ambient: Color = BLACK
    """Classic integrators: added to the ambient light as it is."""
    specular: Color | None = None
    """Classic integrators: the colour of its highlights, by default `color`."""


class PlacedLamp(Lamp):
    """Keys of the lights that have a place."""

    position: Vec3 = ORIGIN
    """Its centre."""


class AimedLamp(PlacedLamp):
    """Keys of the lights that have a place and face one way."""

    direction: Direction | None = None
    """The way the light travels; straight down by default."""
    look_at: Vec3 | None = None
    """In place of `direction`: a point to aim at."""

    @model_validator(mode="after")
    def _check_aim(self) -> Self:
        self._refuse_together("look_at", "direction")
        if self.look_at and math.dist(self.look_at, self.position) < MIN_POSITIVE:
            raise fail_at(("look_at",), "it is the same point as 'position'")
        return self

    def axis(self) -> NDArray[np.float64]:
        """The unit vector along which the light travels."""
        aim = floats(self.direction or DOWN)
        if self.look_at is not None:
            aim = floats(self.look_at) - floats(self.position)
        return aim / float(np.linalg.norm(aim))


class AttenuatedLamp(PlacedLamp):
    """Keys of point and spot lights."""

    attenuation: Vec3 = (0.0, 0.0, 1.0)
    """[a0, a1, a2] of 1 / (a0 + a1·d + a2·d²)."""
    clamp_attenuation: bool = False
    """Cap that factor at 1."""
    range: Positive | None = None
    """Fade out by 1 − (d / range)⁴, as glTF lights do."""

    @model_validator(mode="after")
    def _check_attenuation(self) -> Self:
        if min(self.attenuation) < 0 or max(self.attenuation) == 0:
            raise fail_at(("attenuation",), "no term may be negative, and one must be above 0")
        return self


class PointLight(AttenuatedLamp):
    """A point that shines equally in all directions."""

    type: Literal["point"] = "point"


class Flaps(Table):
    """A box in world space, outside which a spot lights nothing."""

    min: Vec3 = (-1e12, -1e12, -1e12)
    """Its lowest corner."""
    max: Vec3 = (1e12, 1e12, 1e12)
    """Its highest corner."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (floats(self.min) > floats(self.max)).any():
            raise ValueError("'min' must not exceed 'max' on any axis")
        return self


class SpotLight(AttenuatedLamp, AimedLamp):
    """A point light with Warn's controls: an exponent, a cone and flaps."""

    type: Literal["spot"] = "spot"
    exponent: NonNegative = 0.0
    """Intensity goes as cos(β) to this power, at β off the axis."""
    cutoff: Angle = 45.0
    """Half the cone's angle, in degrees."""
    falloff: Angle = 0.0
    """The light fades over the last so many degrees of the cone."""
    falloff_curve: Literal["linear", "smooth"] = "linear"
    """Fade linearly in the angle, or quadratically in its cosine as glTF lights do."""
    flaps: Flaps | None = None
    """A box outside which it lights nothing."""


class DirectionalLight(Lamp):
    """Parallel light from far away, like the sun's."""

    type: Literal["directional"] = "directional"
    direction: Direction = DOWN
    """The way the light travels."""
    angle: Angle = 0.0
    """The source's apparent diameter in degrees; the sun's is 0.53."""


class AmbientLight(LightBase):
    """Classic integrators: light that reaches everything."""

    type: Literal["ambient"] = "ambient"
    ground: Color | None = None
    """Makes a hemisphere light, with this colour from below and `color` from above."""
    up: Direction = (0.0, 1.0, 0.0)
    """Which way is above."""


class RectangleLight(AimedLamp):
    """A glowing rectangle, dark from behind."""

    type: Literal["rectangle"] = "rectangle"
    size: Scale2 = (1.0, 1.0)
    """Its width and height."""
    up: Direction | None = None
    """Towards its top edge. Unset, the width is level; facing up or down, it is along x."""

    @model_validator(mode="after")
    def _check_size(self) -> Self:
        if floats(self.size).min() <= 0:
            raise fail_at(("size",), "must be greater than 0")
        if self.up is not None:
            up = floats(self.up)
            if np.linalg.norm(np.cross(up, self.axis())) < 1e-6 * np.linalg.norm(up):
                raise fail_at(("up",), "must not lie along the way that the light faces")
        return self


class DiskLight(AimedLamp):
    """A glowing disk, dark from behind."""

    type: Literal["disk"] = "disk"
    radius: Positive = 0.5
    """In metres."""


class SphereLight(PlacedLamp):
    """A glowing sphere."""

    type: Literal["sphere"] = "sphere"
    radius: Positive = 0.5
    """In metres."""


Punctual = PointLight | SpotLight | DirectionalLight
AreaLight = RectangleLight | DiskLight | SphereLight
Light = Annotated[
    PointLight | SpotLight | DirectionalLight | AmbientLight | AreaLight,
    Field(discriminator="type"),
]
