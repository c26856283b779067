"""Ends the helper process when one step takes far more time or memory than its data can explain.

The library trusts the counts and offsets in a crate file, and composes references without bound.
"""

import faulthandler
import sys
import time
from contextlib import suppress
from pathlib import Path

_SECONDS, _SECONDS_PER_BYTE = 10.0, 2e-6
_MEMORY, _MEMORY_PER_BYTE = 1 << 30, 200
OWN_WORK = 20 << 20
"""In the bytes of `allow`: room to subdivide, to copy instances or to decode an image."""

_latest = (0, 0.0)


def allow(size: int) -> None:
    """Begin a step that works on so many bytes of files."""
    global _latest
    if size == _latest[0] and time.monotonic() < _latest[1] + 0.1:
        return  # each call starts a thread, which is too slow to do for every prim
    _latest = size, time.monotonic()
    faulthandler.dump_traceback_later(_SECONDS + _SECONDS_PER_BYTE * size, exit=True)
    _limit_memory(_MEMORY + _MEMORY_PER_BYTE * size)


def rest() -> None:
    global _latest
    _latest = (0, 0.0)
    faulthandler.cancel_dump_traceback_later()
    _limit_memory(None)


def _limit_memory(more: int | None) -> None:
    if sys.platform == "linux":
        import resource

        with suppress(OSError, ValueError):  # no /proc, or the user's own limit is lower
            used = int(Path("/proc/self/statm").read_bytes().split()[5]) * resource.getpagesize()
            most = resource.getrlimit(resource.RLIMIT_DATA)[1]
            resource.setrlimit(resource.RLIMIT_DATA, (most if more is None else used + more, most))
