"""What the benchmarks share: options, the measure of error, and tables."""

import statistics
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

import taichi_render as tr
from taichi_render.runtime.choices import BackendName

# Keeps black pixels from dominating a relative error.
DARK = 0.01


@dataclass(frozen=True)
class Options:
    data: Path
    scratch: Path
    scenes: list[str]
    backend: BackendName
    threads: int
    spp: int
    runs: int
    reference_spp: int
    cycles: Path | None
    checkout: Path | None

    def file(self, relative: str) -> Path:
        if not (self.data / relative).exists():
            raise SystemExit(f"{self.data / relative} is missing; set TAICHI_RENDER_TEST_DATA")
        return self.data / relative

    def render(self, scene: tr.Scene, **keys: Any) -> tr.Result:
        return tr.render(scene, **{"backend": self.backend, "threads": self.threads} | keys)


def relative_mse(image: NDArray[Any], truth: NDArray[Any]) -> float:
    return float(np.mean((image - truth) ** 2 / (truth**2 + DARK)))


@dataclass
class Runs:
    """Renders of one scene that differ only in their seeds."""

    images: list[NDArray[Any]]
    times: list[float]

    def add(self, image: NDArray[Any], seconds: float) -> None:
        self.images.append(image)
        self.times.append(seconds)

    @property
    def seconds(self) -> float:
        return statistics.median(self.times)

    def mean_image(self) -> NDArray[Any]:
        return np.asarray(np.mean(self.images, axis=0))

    def noise(self, truth: NDArray[Any]) -> float:
        """The relative MSE of one render, from the spread between them.

        The noise of `truth` does not enter it. Nor does bias, which must be checked apart.
        """
        return float(np.mean(np.var(self.images, axis=0, ddof=1) / (truth**2 + DARK)))


def print_header(*titles: str) -> None:
    print_row(*titles)
    print("|---" * len(titles) + "|")


def print_row(*cells: object) -> None:
    shown = (f"{cell:.3g}" if isinstance(cell, float) else str(cell) for cell in cells)
    print("| " + " | ".join(shown) + " |", flush=True)


def times(ratio: float) -> str:
    return f"{ratio:.2f}×"


def geometric_mean(ratios: Iterable[float]) -> str:
    return times(statistics.geometric_mean(ratios))


def chosen(options: Options, names: Sequence[str]) -> list[str]:
    return options.scenes or list(names)
