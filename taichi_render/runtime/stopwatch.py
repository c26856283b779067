"""Where a render's time goes."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

STAGES = ("load", "build", "compile", "render")


class Stopwatch:
    def __init__(self, on_stage: Callable[[str], None] | None = None) -> None:
        self.on_stage = on_stage
        self.reset()

    def reset(self) -> None:
        self.seconds = dict.fromkeys(STAGES, 0.0)
        self._began = time.perf_counter()

    @contextmanager
    def stage(self, name: str, is_announced: bool = True) -> Iterator[None]:
        if self.on_stage is not None and is_announced:
            self.on_stage(name)
        began = time.perf_counter()
        try:
            yield
        finally:
            self.seconds[name] += time.perf_counter() - began

    def report(self) -> dict[str, float]:
        return self.seconds | {"total": time.perf_counter() - self._began}
