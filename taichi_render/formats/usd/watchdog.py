"""Ends the helper process when one step takes far more time or memory than its data can explain.

The library trusts the counts and offsets in a crate file, and composes references without bound.
"""

import faulthandler
import signal
import sys
import time
from contextlib import suppress
from pathlib import Path

_SECONDS, _SECONDS_PER_BYTE = 2.0, 2e-6
_MEMORY, _MEMORY_PER_BYTE = 1 << 30, 200
_CLOCK_SECONDS_PER_CPU_SECOND = 10

# Further room, in the bytes of `allow`.
COMPOSING = 4 << 20
OWN_WORK = 20 << 20
"""To subdivide, to copy instances or to decode an image."""

_latest = (0, 0.0)


def allow(size: int) -> None:
    """Begin a step that works on so many bytes of files."""
    global _latest
    if size == _latest[0] and time.monotonic() < _latest[1] + 0.1:
        return  # each call starts a thread, which is too slow to do for every prim
    _latest, seconds = (size, time.monotonic()), _SECONDS + _SECONDS_PER_BYTE * size
    faulthandler.dump_traceback_later(_CLOCK_SECONDS_PER_CPU_SECOND * seconds, exit=True)
    _limit(seconds, _MEMORY + _MEMORY_PER_BYTE * size)


def rest() -> None:
    global _latest
    _latest = (0, 0.0)
    faulthandler.cancel_dump_traceback_later()
    _limit(0, None)


def _limit(cpu_seconds: float, memory: int | None) -> None:
    if sys.platform != "win32":
        signal.setitimer(signal.ITIMER_PROF, cpu_seconds)
    if sys.platform == "linux":
        import resource

        with suppress(OSError, ValueError):  # no /proc, or the user's own limit is lower
            used = int(Path("/proc/self/statm").read_bytes().split()[5]) * resource.getpagesize()
            most = resource.getrlimit(resource.RLIMIT_DATA)[1]
            resource.setrlimit(resource.RLIMIT_DATA, (used + memory if memory else most, most))
