"""The files that a command reads and writes: their names, and that none overwrites another."""

import os
import re
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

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

    def check_apart_from(self, inputs: Iterable[Path]) -> None:
        for path in inputs:
            if (output := self._paths.get(_identity(path))) is not None:
                raise SceneError(f"cannot write {output}: it is one of the inputs; name another")


def _identity(path: Path) -> object:
    """Equal for two names of one file, through links or on a disk that ignores letter case."""
    try:
        status = path.stat()
    except OSError:
        return os.path.realpath(path)
    return status.st_dev, status.st_ino


@contextmanager
def files_read() -> Iterator[set[Path]]:
    """Those that are opened meanwhile. Only a reader knows which textures a model names, and the
    default output of `chair.obj` may well be its `chair.png`.
    """
    paths: set[Path] = set()
    listening = True

    def listen(event: str, arguments: tuple[Any, ...]) -> None:
        if listening and event == "open" and not isinstance(arguments[0], int):
            paths.add(Path(os.fsdecode(arguments[0])))

    sys.addaudithook(listen)  # a hook cannot be removed
    try:
        yield paths
    finally:
        listening = False
