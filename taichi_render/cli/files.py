"""The files that a command reads and writes: their names, and that none overwrites another."""

import os
import re
from collections.abc import Iterable, Sequence
from pathlib import Path

from taichi_render.errors import SceneError

_FRAME_NUMBER = re.compile(r"%(0\d)?d")


def is_numbered(pattern: Path) -> bool:
    return bool(_FRAME_NUMBER.search(str(pattern)))


def numbered(pattern: Path, frame: int | None) -> Path:
    """With the frame's number in the place of %d or %04d. Any other % is part of the name."""
    if frame is None:
        return pattern
    return Path(_FRAME_NUMBER.sub(lambda found: found[0] % frame, str(pattern)))


def layer_files(pictures: Iterable[Path], aovs: Sequence[str]) -> set[Path]:
    """Where the extra layers go that these pictures cannot hold."""
    flat = [picture for picture in pictures if picture.suffix.lower() != ".exr"]
    return {picture.with_suffix(f".{name}.png") for picture in flat for name in aovs}


class Outputs:
    """Every file that a command will write."""

    def __init__(self, paths: Iterable[Path]) -> None:
        self._paths: dict[object, Path] = {}
        for path in paths:
            if path.is_file() or not path.exists():  # a device can take any number of writes
                if (identity := _identity(path)) in self._paths:
                    other = self._paths[identity]
                    raise SceneError(f"cannot write both {other} and {path}: they are one file")
                self._paths[identity] = path

    def first_among(self, inputs: Iterable[Path]) -> Path | None:
        return next(filter(None, (self._paths.get(_identity(path)) for path in inputs)), None)

    def check_apart_from(self, inputs: Iterable[Path]) -> None:
        if (output := self.first_among(inputs)) is not None:
            raise SceneError(f"cannot write {output}: it is one of the inputs; name another")


def default_names(scene: Path, of_frames: bool = False) -> tuple[Path, Path]:
    """For a scene's picture. The second is for when `chair.png` is a texture of `chair.obj`."""
    ending = "_%04d.png" if of_frames else ".png"
    return Path(scene.stem + ending), Path(f"{scene.stem}-render{ending}")


def _identity(path: Path) -> object:
    """Equal for two names of one file, through links or on a disk that ignores letter case."""
    try:
        status = path.stat()
    except OSError:
        return os.path.realpath(path)
    return status.st_dev, status.st_ino
