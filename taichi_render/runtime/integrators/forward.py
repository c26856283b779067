"""What the integrators that follow light from its sources have in common."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from taichi_render.errors import warn
from taichi_render.pack.lights.emission import EmissionTables, pack_emission
from taichi_render.runtime.device.scene import DeviceScene, Launch
from taichi_render.runtime.integrators.base import Integrator
from taichi_render.scene import Material
from taichi_render.scene.classic_advice import listed


class ForwardIntegrator(Integrator, ABC):
    """A pass gives each pixel one sample, and is several jobs in turn."""

    can_pause_in_pass = False

    def __init__(self, device: DeviceScene) -> None:
        super().__init__(device)
        self.is_dark = not send_emission(device).count
        self.has_unlit = bool(self.materials_where(lambda material: material.type == "unlit"))
        self.has_light_to_scatter = self.scene.render.bounces > 0 and not self.is_dark

    def film_layers(self) -> int:
        return 1

    def launches(self, first: int, count: int) -> Iterator[Launch]:
        for index in range(first, first + count):
            yield from in_pass(index, self.pass_launches(index))

    @abstractmethod
    def pass_launches(self, index: int) -> Iterator[Launch]: ...

    def warn_of_unlit(self, consequence: str) -> None:
        if self.has_unlit:
            name = self.scene.render.integrator
            warn(f"under '{name}' no path starts on an unlit material, so {consequence}")

    def materials_where(self, holds: Callable[[Material], bool]) -> str:
        """Names the materials in use for which something holds, for a warning; empty if none."""
        used = set(map(id, self.device.packed.materials.values()))
        named = self.scene.materials.items()
        return listed(f"'{name}'" for name, m in named if id(m) in used and holds(m))


def send_emission(device: DeviceScene, target: NDArray[Any] | None = None) -> EmissionTables:
    emission = pack_emission(device.packed, target)
    device.write("sources", emission.sources)
    device.write("source_cdfs", emission.cdfs.astype(np.float32))
    return emission


def in_pass(index: int, launches: Iterable[Launch]) -> Iterator[Launch]:
    """The same launches, with that one sample as their range."""
    for launch in launches:
        yield launch._replace(numbers={"first_sample": index, "sample_count": 1, **launch.numbers})
