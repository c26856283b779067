"""What a reader must know before it can build the scene."""

from collections.abc import Mapping
from dataclasses import dataclass, field


@dataclass(frozen=True)
class ReadOptions:
    scene_time: float | None = None
    """The moment of an animation in seconds; None is the rest pose."""
    camera: str | int | None = None
    """A camera's name or index; None is the file's first."""
    defines: Mapping[str, str] = field(default_factory=dict)
    """Values for a Mitsuba scene's `$NAME`s."""
    choose_exposure: bool = True
    """False where the picture's exposure comes from elsewhere than this file."""
