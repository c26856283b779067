"""Takes every GPU kernel through spirv-val, Vulkan's validation layer, translation to Metal,
AMD's compiler and ptxas. Prints registers, stack and spills, and fails on an invalid module."""

import argparse
import hashlib
import os
import re
import subprocess
import sys
import tempfile
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

from gpu import modules
from gpu.cases import Case, cases, validated_runs
from gpu.modules import InvalidModuleError, Usage
from gpu.stand_in import stand_in_driver
from taichi_render.runtime.device.backends import usable_cores

ROOT = Path(__file__).parents[2]
MOST_TRACE_REGISTERS = 96
_WORTH_A_ROW = 48
"""Kernels with fewer registers are checked, but not listed."""


class Checker:
    def __init__(self, folder: Path, checkout: Path, architectures: Sequence[int]) -> None:
        self._folder, self._checkout, self._architectures = folder, checkout, architectures
        self._cuda = stand_in_driver(folder / "driver")
        self._amd_compiler = modules.build_amd_compiler(folder)
        self._seen: set[bytes] = set()
        self.faults: list[str] = []

    def _record(self, case: Case, backend: str, environment: Mapping[str, str]) -> tuple[Path, str]:
        """The folder that holds its kernels, and what it printed."""
        folder = Path(tempfile.mkdtemp(dir=self._folder))
        command = [sys.executable, "-P", "-m", "gpu.record", *case.arguments.split()]
        command += ["--size", "8x8", "--backend", backend]
        command += ["--spp", "2"] * (command[4] == "render" and "--spp" not in command)
        own = {
            "PYTHONPATH": f"{self._checkout}{os.pathsep}{ROOT / 'tools'}",
            "TAICHI_RENDER_CACHE": str(folder),
            "PTX_DIR": str(folder),
        }
        whole = {**os.environ, **own, **environment, **case.environment}
        done = subprocess.run(command, cwd=folder, env=whole, capture_output=True, text=True)
        if done.returncode:
            self.faults.append(f"{case.arguments}, on {backend}: {done.stderr[-600:]}")
        return folder, done.stdout + done.stderr

    def _is_new(self, module: bytes) -> bool:
        digest, count = hashlib.sha256(module).digest(), len(self._seen)
        self._seen.add(digest)
        return len(self._seen) > count

    def run_validated(self, name: str, case: Case) -> None:
        _, printed = self._record(
            case, "vulkan", {**modules.VALIDATION_LAYER, "VK_LOADER_DEBUG": "layer"}
        )
        if "Insert instance layer" not in printed:
            self.faults.append("Vulkan's validation layer is not installed")
        for error in set(re.findall(r"Validation Error: \[ (\S+) \]", printed)):
            self.faults.append(f"{name}: Vulkan's validation layer reports {error}")

    def check(self, name: str, case: Case) -> list[str]:
        """Returns the case's rows of the table."""
        metal: dict[str, int] = {}
        amd: dict[str, list[Usage]] = defaultdict(list)
        nvidia: dict[str, list[Usage]] = defaultdict(list)
        folder, _ = self._record(case, "vulkan", {"RECORD_ONLY": "1"})
        found = list(modules.spirv_modules(folder))
        for label, module in found:
            if self._is_new(module) or case.is_typical:
                (path := folder / "module.spv").write_bytes(module)
                with self._noting_faults(f"{name}, {label or 'serial part'}"):
                    modules.validate_spirv(path)
                    metal[label or ""] = modules.metal_buffers(path)
                    if not modules.adds_floats_atomically(path):
                        amd[label or ""].append(modules.amd_usage(self._amd_compiler, path))
        folder, _ = self._record(case, "cuda", {"RECORD_ONLY": "1", **self._cuda})
        for path in modules.ptx_modules(folder):
            if self._is_new(path.read_bytes()) or case.is_typical:
                ends = {min(self._architectures), max(self._architectures)}
                for architecture in self._architectures if case.is_typical else ends:
                    with self._noting_faults(f"{name}, sm_{architecture}"):
                        for label, usage in modules.nvidia_usage(path, architecture):
                            nvidia[label].append(usage)
        if not (found and modules.ptx_modules(folder)):
            self.faults.append(f"{name}: no kernels were recorded")
        if case.is_typical:
            self._check_budgets(name, {"NVIDIA": nvidia, "AMD": amd})
        return [
            f"| {name} | {label} | {_shown(each)} | {_shown(amd[label])} | {metal.get(label, 0)} |"
            for label, each in nvidia.items()
            if max(each).registers >= _WORTH_A_ROW or label == "trace"
        ]

    def _check_budgets(self, name: str, vendors: Mapping[str, Mapping[str, list[Usage]]]) -> None:
        for vendor, kernels in vendors.items():
            for label, usages in kernels.items():
                if any(usage.spilled for usage in usages):
                    self.faults.append(f"{name}, {label}: spills on {vendor}")
                if label == "trace" and max(usages).registers > MOST_TRACE_REGISTERS:
                    self.faults.append(
                        f"{name}, trace: over {MOST_TRACE_REGISTERS} registers on {vendor}"
                    )

    @contextmanager
    def _noting_faults(self, place: str) -> Iterator[None]:
        try:
            yield
        except InvalidModuleError as error:
            self.faults.append(f"{place}: {error}")


def _shown(usages: list[Usage]) -> str:
    """The most of each."""
    return " / ".join(str(max(column)) for column in zip(*usages, strict=True)) or "not compiled"


def main() -> None:
    parser = argparse.ArgumentParser(prog="tools/gpu-check", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="CASE", help="such as showcase; by default all")
    parser.add_argument("--checkout", type=Path, default=ROOT, help="check that one's kernels")
    parser.add_argument("--sm", type=int, action="append", help="only this CUDA architecture")
    given = parser.parse_args()
    data = Path(os.environ.get("TAICHI_RENDER_TEST_DATA", ROOT.parent / "shared")).resolve()
    with tempfile.TemporaryDirectory() as scratch, ThreadPoolExecutor(usable_cores()) as pool:
        known = cases(Path(scratch), data)
        if unknown := set(given.names) - known.keys():
            parser.error(f"unknown case {', '.join(unknown)}; known: {'; '.join(known)}")
        chosen = {name: known[name] for name in given.names or known}
        checker = Checker(
            Path(scratch), given.checkout.resolve(), given.sm or modules.CUDA_ARCHITECTURES
        )
        print("Registers / stack bytes / spilled. NVIDIA's are the most on any architecture.\n")
        print("| Case | Kernel | NVIDIA | AMD | Metal's buffers |\n|---|---|---|---|---|")
        for rows in pool.map(checker.check, chosen, chosen.values()):
            for row in rows:
                print(row, flush=True)
        runs = {} if given.names else validated_runs()
        list(pool.map(checker.run_validated, runs, runs.values()))
    print("", *checker.faults or ["Every module is valid."], sep="\n")
    sys.exit(bool(checker.faults))


if __name__ == "__main__":
    main()
