"""The tables that stand once in a scene: film, render settings, environment and depth cue."""

import math
from pathlib import Path
from typing import Annotated, Literal, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, PrivateAttr, field_validator, model_validator

from taichi_render.imaging.choices import ToneMap
from taichi_render.limits import MAX_BOUNCES, MAX_PICTURE_PIXELS, MAX_PICTURE_SIDE, MAX_SPP
from taichi_render.scene.base import Table, fail_at
from taichi_render.scene.transforms import euler_rotation
from taichi_render.scene.values import (
    BLACK,
    Color,
    Fraction,
    NonNegative,
    Number,
    Pixels,
    Positive,
    Vec3,
    Vec4,
    floats,
    grey,
)

IntegratorName = Literal[
    "path", "raycast", "whitted", "distributed", "light", "photon", "radiosity", "hybrid"
]
Shading = Literal["phong", "gouraud", "flat"]
Side = Annotated[int, Field(ge=1, le=MAX_PICTURE_SIDE)]


class Film(Table):
    """The picture's size, and how it is filtered and displayed."""

    width: Side = 512
    """In pixels."""
    height: Side = 512
    """In pixels."""
    filter: Literal["box", "tent", "gaussian", "blackman_harris"] = "box"
    """The pixel filter, of radius 0.5, 1, 2 (σ = 0.5) or 1.5 pixels."""
    tonemap: ToneMap = "srgb"
    """How linear values become those of a PNG, JPEG or TIFF."""
    exposure: Annotated[float, Field(strict=True, ge=-64, le=64)] = 0.0
    """In stops, applied before the tone map."""
    transparent: bool = False
    """Leave the background out, with an alpha channel. The environment still lights the scene."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.width * self.height > MAX_PICTURE_PIXELS:
            raise ValueError(f"a picture may have at most {MAX_PICTURE_PIXELS:,} pixels")
        return self


class ShadowBuffer(Table):
    """The depth maps of `shadows = "buffer"`."""

    resolution: Annotated[int, Field(ge=1, le=8192)] = 1024
    """Texels along a side of each map."""
    bias: NonNegative | None = None
    """In metres. By default it follows the size of a texel and the surface's slope."""
    filter: Annotated[int, Field(ge=1, le=15)] = 1
    """Average the depth test over this many texels each way (percentage-closer filtering)."""


class Ground(Table):
    """The plane that receives `shadows = "planar"`."""

    plane: Vec4 = (0.0, 1.0, 0.0, 0.0)
    """[a, b, c, d] of ax + by + cz + d = 0."""
    color: Color | None = None
    """Paint shadows in this colour, in place of leaving the light out."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not any(self.plane[:3]):
            raise fail_at(("plane",), "a, b and c cannot all be 0")
        return self


class RenderSettings(Table):
    """The integrator and its sampling."""

    integrator: IntegratorName = "path"
    """How light is carried."""
    spp: Annotated[int, Field(ge=1, le=MAX_SPP)] = 64
    """Samples per pixel."""
    bounces: Annotated[int, Field(ge=0, le=MAX_BOUNCES)] = 8
    """0 shows emitters only, 1 direct light. Mitsuba's `max_depth` is one more."""
    subsurface_steps: Annotated[int, Field(ge=1, le=4096)] = 256
    """Of a walk under a surface, which counts as one bounce. Further steps are made longer."""
    sampler: Literal["sobol", "regular", "jittered", "poisson", "poisson_disc"] = "sobol"
    """The pattern of the samples in a pixel."""
    seed: Annotated[int, Field(ge=0, lt=1 << 32)] = 0
    """Another seed gives other noise."""
    clamp: Positive | None = None
    """The most that one indirect path may add. It removes fireflies, and some energy with them."""
    roulette_start: Annotated[int, Field(ge=1)] = 5
    """Russian roulette may end a path from this bounce on. Unless it is changed, learned
    roulette starts at the first."""
    guiding: bool | None = None
    """`path`, `hybrid`: learn where the light is, and spend more paths where the noise is. By
    default `hybrid` does, and so does a long render of `path` in a room or under lamps."""
    relative_ior: bool | None = None
    """Each `ior` is the ratio of the inside's index to the outside's, as in a Mitsuba file. By
    default it is so if a body in another has one under 1.3 but not 1, and none has a `priority`."""
    scene_time: Number | None = None
    """The moment of a model's animation, in seconds. By default its rest pose."""
    variant: str | None = None
    """The name of one of a glTF model's material variants."""
    photon_radius: Positive | None = None
    """`photon`, `hybrid`: the first pass gathers photons within this distance. By default it
    follows the scene's size."""
    patch_size: Positive | None = None
    """`radiosity`: the longest edge of a patch. By default it follows the scene's size."""
    shading: Shading = "phong"
    """Classic integrators: light each pixel, each vertex or each polygon."""
    flat_at: Literal["centroid", "first_vertex"] = "centroid"
    """Classic integrators: where a flat-shaded polygon is lit."""
    interpolation: Literal["perspective", "screen"] = "perspective"
    """Classic integrators: interpolate on the surface, or along edges and scanlines."""
    viewer: Literal["local", "distant"] = "local"
    """Classic integrators: a distant viewer makes V constant."""
    shadows: Literal["rays", "buffer", "planar", "none"] = "rays"
    """Classic integrators: how shadows are found."""
    shadow_buffer: ShadowBuffer = Field(default_factory=ShadowBuffer)
    """Classic integrators: the depth maps of `shadows = "buffer"`."""
    ground: Ground = Field(default_factory=Ground)
    """Classic integrators: the plane of `shadows = "planar"`."""
    ambient_occlusion: Positive | None = None
    """Classic integrators: surfaces within this distance block ambient light."""


class Sky(Table):
    """A clear sky and its sun, as the Earth's atmosphere makes them."""

    sun_elevation: Annotated[float, Field(strict=True, ge=-18, le=90)] = 45.0
    """Degrees above the horizon."""
    sun_azimuth: Number = 45.0
    """Degrees from +z towards +x, as `camera.azimuth` is."""
    haze: Annotated[float, Field(strict=True, ge=0, le=100)] = 1.0
    """Dust and droplets: 0 is pure air, 1 a clear day, and 10 a murky one."""
    ground: Color = grey(0.2)
    """The colour of the land below the horizon."""

    def to_sun(self) -> NDArray[np.float64]:
        up, across = math.radians(self.sun_elevation), math.radians(self.sun_azimuth)
        return floats(
            [math.sin(across) * math.cos(up), math.sin(up), math.cos(across) * math.cos(up)]
        )


SUN_ANGLE = 0.533
"""Its diameter, in degrees."""


class Environment(Table):
    """Light from infinitely far away: a colour, an equirectangular map, or a sky."""

    color: Color | None = None
    """Radiance from every direction; with a map, a tint."""
    image: Path | Pixels | None = None
    """A file or an array, with +Y at the top and −Z at the centre."""
    sky: Sky | None = None
    """A physical sky with its sun. A map takes its place."""
    studio: bool | None = None
    """The studio of `stage.look`. By default it is on when nothing else lights the scene."""
    intensity: NonNegative = 1.0
    """Multiplies the radiance."""
    rotation: Number | Vec3 = 0.0
    """Degrees about +Y, or about x, y and z in turn."""
    visible: bool = True
    """Whether the camera sees it directly."""
    medium: str | None = None
    """The name of the entry of `media` that fills the space between objects."""

    _sunlight: tuple[float, ...] | None = PrivateAttr(default=None)
    """Once `sky` is in `image`: what its sun makes of a white surface that faces it."""

    @field_validator("sky", mode="before")
    @classmethod
    def _take_flag(cls, sky: object) -> object:
        return {True: {}, False: None}[sky] if isinstance(sky, bool) else sky

    def world_from_environment(self) -> NDArray[np.float64]:
        """The 3×3 matrix of `rotation`."""
        rotation = self.rotation
        return euler_rotation((0, rotation, 0) if isinstance(rotation, int | float) else rotation)

    def turned(self, turn: NDArray[np.float64]) -> Self:
        """By a 3×3 rotation, after its own."""
        whole = turn @ self.world_from_environment()
        # With the turn about x taken out first, the other two are well defined at any angle.
        about_x = math.degrees(math.atan2(whole[2, 1], whole[2, 2]))
        rest = whole @ euler_rotation((-about_x, 0, 0))
        about_y, about_z = np.degrees(np.arctan2(-rest[[2, 0], [0, 1]], rest[[2, 1], [2, 1]]))
        return self.model_copy(update={"rotation": (about_x, float(about_y), float(about_z))})

    def shows_studio(self) -> bool:
        """Of a staged scene. A map takes the studio's place."""
        return bool(self.studio) and self.image is None


class Stage(Table):
    """How a scene is framed and lit where it does not say."""

    look: Literal["product", "plain"] = "plain"
    """A bright set with a floor shadow, or a grey studio. A model file starts as `product`."""
    up: Literal["y", "z"] | None = None
    """The axis that is up. It turns the automatic camera, the lights and the floor, not the model.
    By default `y`; on the product set, `z` for STL and 3MF, and what a USD file says."""
    shadow: bool | None = None
    """Whether a floor catches the scene's shadow. By default the product set has one, under its own
    light or a map, unless the film is transparent."""

    def up_vector(self) -> tuple[float, float, float]:
        return (0.0, 0.0, 1.0) if self.up == "z" else (0.0, 1.0, 0.0)

    def world_from_set(self) -> NDArray[np.float64]:
        """The set has +y up and +z in front. With z up, the front is −y."""
        return np.round(euler_rotation((90 * (self.up == "z"), 0, 0)))


class DepthCue(Table):
    """Classic integrators: fade to a colour with depth along the view axis."""

    color: Color = BLACK
    """What distant things fade to."""
    front: Number = 0.0
    """The depth up to which `front_scale` holds."""
    back: Number = 10.0
    """The depth from which `back_scale` holds."""
    front_scale: Fraction = 1.0
    """How much of its own colour a near surface keeps."""
    back_scale: Fraction = 0.0
    """How much of its own colour a far surface keeps."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.back <= self.front:
            raise fail_at(("back",), "must be greater than 'front'")
        return self
