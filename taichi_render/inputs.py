"""Which files a scene was read from, so that no command overwrites one.

Only a reader knows which libraries, buffers and textures a model names. The two functions through
which all of them are read, for text and for pictures, report here.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

_collected: ContextVar[set[Path] | None] = ContextVar("collected", default=None)


def note_input(path: Path) -> None:
    if (paths := _collected.get()) is not None:
        paths.add(path)


@contextmanager
def files_read() -> Iterator[set[Path]]:
    """A set that collects those that this thread reads meanwhile."""
    paths: set[Path] = set()
    token = _collected.set(paths)
    try:
        yield paths
    finally:
        _collected.reset(token)
