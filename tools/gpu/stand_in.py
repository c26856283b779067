"""A CUDA driver that runs nothing, so that Taichi generates CUDA code on any Linux machine."""

import subprocess
from collections.abc import Sequence
from pathlib import Path


def stand_in_driver(
    folder: Path, names: Sequence[str] = ("libcuda.so", "libcuda.so.1")
) -> dict[str, str]:
    """Build it there, under these names. Returns the environment variables that select it."""
    source = Path(__file__).with_name("ptx_recorder.c")
    folder.mkdir(parents=True, exist_ok=True)
    subprocess.run(
        ["gcc", "-shared", "-fPIC", "-O1", "-w", source, "-o", folder / names[0]], check=True
    )
    for name in names[1:]:
        (folder / name).symlink_to(names[0])
    return {"LD_LIBRARY_PATH": str(folder)}
