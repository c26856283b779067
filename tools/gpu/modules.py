"""Taking compiled modules through each vendor's tools."""

import functools
import json
import os
import re
import struct
import subprocess
from collections.abc import Iterator, Mapping
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple

CUDA_ARCHITECTURES = (75, 80, 86, 89, 90, 100, 120)
MOST_METAL_BUFFERS = 31
_SPIRV_MAGIC = struct.pack("<I", 0x07230203)
VALIDATION_LAYER = {"VK_INSTANCE_LAYERS": "VK_LAYER_KHRONOS_validation"}


class InvalidModuleError(Exception):
    pass


class Usage(NamedTuple):
    registers: int
    stack: int
    """In bytes, for each thread."""
    spilled: int
    """Bytes on NVIDIA, registers on AMD."""


def _run(*command: object, environment: Mapping[str, str] | None = None) -> str:
    done = subprocess.run(
        list(map(str, command)),
        capture_output=True,
        text=True,
        env=os.environ | dict(environment or {}),
    )
    printed = done.stdout + done.stderr
    if done.returncode or "Validation Error" in printed:
        raise InvalidModuleError(f"{Path(str(command[0])).name}: {printed.strip()[:300]}")
    return printed


def _label(kernel: str) -> str:
    return re.sub(r"(_c\d+)?_\d+(_k\d+_vk)?$", "", kernel)


def spirv_modules(cache: Path) -> Iterator[tuple[str | None, bytes]]:
    """Each in a kernel cache, with its label; a module that is not a parallel loop has none.

    In a .tic file a module follows its length in words, which is a 64-bit number.
    """
    for path in sorted(cache.glob("*.tic")):
        data, modules, end = path.read_bytes(), [], 0
        while (start := data.find(_SPIRV_MAGIC, end)) >= 0 and b"kernel_attribs" in data:
            end = start + 4 * int.from_bytes(data[start - 8 : start], "little")
            modules.append(data[start:end])
        if modules:
            header = data[data.index(b'{"kernel_attribs"') :].decode(errors="replace")
            kernel = json.JSONDecoder().raw_decode(header)[0]["kernel_attribs"]
            for task, module in zip(kernel["tasks_attribs"], modules, strict=True):
                is_parallel = task["advisory_total_num_threads"] > 1
                yield _label(kernel["name"]) if is_parallel else None, module


def validate_spirv(path: Path) -> None:
    _run("spirv-val", "--target-env", "vulkan1.3", path)


def metal_buffers(path: Path) -> int:
    """Translates it as Taichi does."""
    source = _run("spirv-cross", "--msl", "--msl-version", 20300, "--msl-decoration-binding", path)
    count = 1 + max(map(int, re.findall(r"\[\[buffer\((\d+)\)", source)), default=-1)
    if count > MOST_METAL_BUFFERS:
        raise InvalidModuleError(f"{count} buffers, and Metal allows {MOST_METAL_BUFFERS}")
    return count


def build_amd_compiler(folder: Path) -> Path:
    source = Path(__file__).with_name("amd_compile.c")
    subprocess.run(["gcc", "-O1", source, "-lvulkan", "-o", folder / "amd_compile"], check=True)
    return folder / "amd_compile"


def adds_floats_atomically(path: Path) -> bool:
    """Navi 21 cannot, so there Taichi would make another module, with a loop in its place."""
    return "OpAtomicFAddEXT" in _run("spirv-dis", path)


def amd_usage(compiler: Path, path: Path) -> Usage:
    """On Navi 21. The validation layer sees the module and its pipeline too."""
    reflection = json.loads(_run("spirv-cross", path, "--reflect"))
    bindings = [
        f"{kind[0]}{each['binding']}"
        for kind in ("ubos", "ssbos")
        for each in reflection.get(kind, ())
    ]
    driver = next(Path("/usr/share/vulkan/icd.d").glob("radeon_icd*.json"))
    environment = VALIDATION_LAYER | {
        "VK_ICD_FILENAMES": str(driver),
        "RADV_FORCE_FAMILY": "navi21",
        "RADV_DEBUG": "shaderstats,nocache",
    }
    report = _run(compiler, path, *bindings, environment=environment)
    stats = {name: int(value) for name, value in re.findall(r"(?m)^([\w ]+): (\d+)", report)}
    # Scalar registers that overflow are kept in vector ones, which are counted, and not in memory.
    return Usage(stats["VGPRs"], stats["Scratch size"] // 64, stats["Spilled VGPRs"])


@functools.cache
def _ptxas() -> str:
    spec = find_spec("nvidia")
    folders = spec.submodule_search_locations if spec else None
    return str(
        next((p for folder in folders or () for p in Path(folder).glob("*/bin/ptxas")), "ptxas")
    )


def ptx_modules(folder: Path) -> list[Path]:
    """Without Taichi's own runtime."""
    return [
        p for p in sorted(folder.glob("*.ptx")) if "entry runtime_initialize" not in p.read_text()
    ]


def nvidia_usage(path: Path, architecture: int) -> list[tuple[str, Usage]]:
    report = _run(_ptxas(), "-v", f"-arch=sm_{architecture}", path, "-o", os.devnull)
    pattern = (
        r"entry function '(\w+?)_kernel_\d+_range_for"
        r".*?(\d+) bytes stack frame, (\d+) bytes spill stores.*?Used (\d+) registers"
    )
    return [
        (_label(kernel), Usage(int(registers), int(stack), int(spilled)))
        for kernel, stack, spilled, registers in re.findall(pattern, report, re.S)
    ]
