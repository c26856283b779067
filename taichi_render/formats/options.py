"""What a reader must know before it can build the scene."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field


@dataclass(frozen=True)
class ReadOptions:
    scene_time: float | None = None
    """The moment of an animation in seconds; None is the rest pose."""
    camera: str | int | None = None
    """A camera's name or index; None is the file's first."""
    defines: Mapping[str, str] = field(default_factory=dict)
    """Values for a Mitsuba scene's `$NAME`s."""
    variant: str | None = None
    shutter: Sequence[float] | None = None
    """In seconds from `scene_time`, if an animation is to be blurred."""
