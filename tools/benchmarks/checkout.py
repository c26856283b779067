"""A version of the package in a process of its own, so that two can take turns."""

import json
import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from benchmarks.common import Options

THIS_CHECKOUT = Path(__file__).parents[2]


class Checkout:
    def __init__(self, options: Options, process: "subprocess.Popen[str]") -> None:
        self._process, self._saved = process, options.scratch / "picture.npy"
        self._keys = {"backend": options.backend, "threads": options.threads}

    def render(
        self, file: Path, overrides: dict[str, Any], **keys: Any
    ) -> tuple[NDArray[Any], float]:
        seconds = self._call("render", str(file), overrides, self._keys | keys, str(self._saved))
        return np.load(self._saved), seconds

    def small_meshes(self, count: int) -> float:
        return self._call("small_meshes", count, self._keys)

    def _call(self, *words: object) -> float:
        assert self._process.stdout
        print(json.dumps(words), file=self._process.stdin, flush=True)
        if not (line := self._process.stdout.readline()):
            raise SystemExit(f"a checkout failed in {words[0]}")
        return float(line)


@contextmanager
def running(options: Options, folder: Path) -> Iterator[Checkout]:
    if not (folder / "taichi_render").is_dir():
        raise SystemExit(f"{folder} is not a checkout of taichi-render")
    with subprocess.Popen(
        [sys.executable, "-P", Path(__file__).with_name("checkout_script.py")],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
        env=os.environ | {"PYTHONPATH": str(folder.resolve())},
    ) as process:
        yield Checkout(options, process)
