"""What a reader knows of a file beyond the scene in it, and what staging has added to a scene."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from taichi_render.scene.materials import Material
from taichi_render.scene.objects import Rectangle

if TYPE_CHECKING:
    from taichi_render.scene.root import Scene


@dataclass(frozen=True)
class FileFacts:
    lights: int = 0
    """How many of the scene's first lights are the file's."""
    look_at: Sequence[float] | None = None
    """Of its camera. Such a point gives a direction, and nothing need be there."""
    cameras: tuple[str, ...] = ()
    film_size: tuple[int, int] | None = None
    duration: float = 0.0
    """The time of its last key frame."""
    variants: tuple[str, ...] = ()
    up: str | None = None
    """By the custom of its format."""
    needs_studio: bool = False
    """Its own light will not show the scene."""
    is_metered: bool = False
    """It was made for viewers that bring their own environment and exposure."""
    spans_shutter: bool = False
    """Its objects are at their start when the shutter opens, and at their `end` when it closes."""
    has_endless_air: bool = False
    """`environment.medium` has no end, even if that shuts out the sky."""
    relative_ior: bool | None = None
    bare_material: Material | None = None
    """What its format puts in the place of no material."""


@dataclass(frozen=True)
class Props:
    """They are no objects of the scene: `info` and the layers leave them out."""

    floor: Rectangle | None = None
    walls: frozenset[int] = frozenset()
    """The objects that would shut the light out, and let it in."""
    is_indoors: bool = False
    """Whether the camera stands within them."""
    is_seen_from_front: bool = False
    following: "Scene | None" = None
    """An animation's next frame, if optical flow is to lead there."""
