"""Which files a scene was read from, so that no command overwrites one or reads one twice.

Only a reader knows which libraries, buffers and textures a model names. The two functions through
which all of them are read, for text and for pictures, report here.
"""

from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import Any, NamedTuple, TypeVar, cast

T = TypeVar("T")
Stamp = tuple[int, int, int] | None

_collected: ContextVar[set[Path] | None] = ContextVar("collected", default=None)


def note_input(path: Path) -> None:
    if (paths := _collected.get()) is not None:
        paths.add(path)


@contextmanager
def files_read() -> Iterator[set[Path]]:
    """A set that collects those that this thread reads meanwhile. An outer one gets them too."""
    paths: set[Path] = set()
    token = _collected.set(paths)
    try:
        yield paths
    finally:
        _collected.reset(token)
        for path in paths:
            note_input(path)


def stamp_of(path: Path) -> Stamp:
    """It changes when the file does."""
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_mtime_ns, status.st_size, status.st_ino


class _Reading(NamedTuple):
    options: object
    stamps: dict[Path, Stamp]
    value: Any

    def is_stale(self) -> bool:
        return any(stamp_of(path) != stamp for path, stamp in self.stamps.items())


class FileCache:
    """What was made of the files that the latest scene used."""

    def __init__(self) -> None:
        self.readings: dict[Hashable, _Reading] = {}

    @contextmanager
    def in_use(self) -> Iterator[None]:
        if _cache.get() is self:
            yield
            return
        token = _cache.set(self)
        try:
            with files_read() as used:
                yield
        finally:
            _cache.reset(token)
        self.readings = {k: each for k, each in self.readings.items() if used & each.stamps.keys()}


_cache: ContextVar[FileCache | None] = ContextVar("cache", default=None)


def read_once(key: Hashable, read: Callable[[], T], options: object = None) -> T:
    """From the `FileCache` in use, if it has been read with these options and has not changed."""
    if (cache := _cache.get()) is None:
        return read()
    reading = cache.readings.get(key)
    if reading is None or reading.options != options or reading.is_stale():
        with files_read() as paths:
            value = read()
        reading = cache.readings[key] = _Reading(options, {p: stamp_of(p) for p in paths}, value)
    for path in reading.stamps:
        note_input(path)
    return cast(T, reading.value)
