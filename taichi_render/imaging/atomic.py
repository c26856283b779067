"""Writing a file so that it is either whole or as it was before."""

import contextlib
import errno
import os
import stat
from collections.abc import Iterator
from pathlib import Path

from taichi_render.errors import SceneError


def check_writable(path: Path) -> None:
    """Raise `SceneError` now if `atomic_write(path)` would. An existing file is not touched."""
    temporary = _create_temporary(path)
    if temporary is not None:
        temporary.unlink()


@contextlib.contextmanager
def atomic_write(path: Path) -> Iterator[Path]:
    """Give a temporary file to write, with `path`'s extension, and then put it in `path`'s place.

    A symbolic link is followed, and a replaced file keeps its permissions. A path that cannot be
    written raises `SceneError`. A failure on the way, such as a full disk, raises an `OSError`
    that names `path`, and leaves the old file.
    """
    temporary = _create_temporary(path)
    try:
        yield temporary or path
        if temporary is not None:
            _replace(path.resolve(), temporary)
    except OSError as error:
        raise OSError(error.errno or errno.EIO, error.strerror or str(error), str(path)) from error
    finally:
        if temporary is not None:
            temporary.unlink(missing_ok=True)


def _create_temporary(path: Path) -> Path | None:
    """An empty file beside the target. A device or a pipe has none: it is written in place."""
    try:
        with contextlib.suppress(FileNotFoundError):
            mode = path.stat().st_mode
            if stat.S_ISDIR(mode):
                raise OSError("it is a folder")
            if not os.access(path, os.W_OK):
                raise OSError("it is read-only")
            if not stat.S_ISREG(mode):
                return None
        folder = path.resolve().parent
        if not folder.exists():
            raise OSError(f"there is no folder {folder}")
        # The target's own name may already be as long as a name can be.
        temporary = folder / f".partial-{os.urandom(6).hex()}{path.suffix[:16]}"
        temporary.touch(exist_ok=False)  # unlike mkstemp, this follows the umask
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        raise SceneError(f"cannot write {path}: {cause}") from None
    return temporary


def _replace(target: Path, temporary: Path) -> None:
    with temporary.open("rb+") as file:
        os.fsync(file.fileno())
    with contextlib.suppress(OSError):  # a new file, or a file system without permissions
        temporary.chmod(stat.S_IMODE(target.stat().st_mode))
    temporary.replace(target)
