"""Which devices this machine has, and which to use. Nothing here imports Taichi."""

import functools
import json
import os
import platform
import re
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import get_args

from taichi_render.errors import DeviceError, SceneError, warn
from taichi_render.imaging.choices import check_choice
from taichi_render.runtime.choices import BackendName

_PROBE_SECONDS = 30
_MISSING = {
    "cuda": "no NVIDIA driver or GPU was found",
    "vulkan": "no Vulkan driver or device was found",
    "metal": "it needs macOS",
}


@dataclass(frozen=True)
class Backend:
    name: str
    device: str
    index: int = 0
    software: bool = False
    """A GPU interface that the CPU emulates."""
    largest_array: int = 4 * (2**31 - 1)
    """In bytes. Taichi indexes with 32 bits."""
    memory: int = 0
    """A card's own, in bytes. It is 0 for a device that shares the machine's."""


_failed: set[Backend] = set()


def _processor_name() -> str:
    try:
        named = re.search(r"model name\s*: (.+)", Path("/proc/cpuinfo").read_text())
    except OSError:
        named = None
    return named[1] if named else platform.processor() or platform.machine()


@functools.cache
def _devices(name: str) -> tuple[Backend, ...]:
    if name == "cpu":
        return (Backend("cpu", _processor_name()),)
    if name == "metal":
        return (Backend("metal", "Apple GPU"),) if sys.platform == "darwin" else ()
    command = [sys.executable, "-I", "-S", str(Path(__file__).with_name("gpu_query.py")), name]
    try:
        answer = subprocess.run(command, capture_output=True, timeout=_PROBE_SECONDS, check=True)
        return tuple(Backend(**keys) for keys in json.loads(answer.stdout.splitlines()[-1]))
    except (subprocess.SubprocessError, ValueError, IndexError):
        return ()  # a driver that crashes or hangs is no device to render on


def available_backends() -> list[Backend]:
    return [device for name in ("cuda", "vulkan", "metal", "cpu") for device in _devices(name)]


def _best_device(name: str) -> Backend:
    return min(_devices(name), key=lambda device: device.software)


def _users_device() -> Backend | None:
    if "taichi" not in sys.modules:
        return None
    from taichi_render.runtime.device.session import users_backend  # imports Taichi

    name = users_backend()
    device = (
        _best_device(name) if name in get_args(BackendName) and name and _devices(name) else None
    )
    return None if device in _failed else device


def choose_backend(name: BackendName = "auto") -> Backend:
    """`auto` takes the back end of the user's own `ti.init`, else a real GPU, else the CPU."""
    check_choice("the back end", name, BackendName)
    if name == "auto" and (shared := _users_device()):
        return shared
    if name == "auto":
        devices = (
            device for each in ("cuda", "metal", "vulkan", "cpu") for device in _devices(each)
        )
        return next(device for device in devices if not (device.software or device in _failed))
    if not _devices(name):
        raise SceneError(f"the {name} back end is not available: {_MISSING[name]}")
    return _best_device(name)


def fall_back(name: BackendName, backend: Backend, error: DeviceError) -> Backend:
    """The device to go on with under `auto`, which avoids the failed one from now on.

    For any other choice of back end, this raises the error.
    """
    if name != "auto" or backend.name == "cpu":
        raise error
    _failed.add(backend)
    following = choose_backend()
    warn(f"{error}; going on with {following.name}")
    return following


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1
