"""What the integrators that follow light from its sources have in common."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from taichi_render.errors import warn
from taichi_render.kernels.jobs import Job
from taichi_render.kernels.lang.records import Record
from taichi_render.kernels.layouts import MaterialKind
from taichi_render.pack.lights.emission import EmissionTables, pack_emission
from taichi_render.pack.pool import Pool
from taichi_render.runtime.device.scene import DeviceScene
from taichi_render.runtime.integrators.base import Integrator
from taichi_render.scene import Material

_MOST_NAMED = 4


class Workspace:
    """Lays out `floats` and `integers`: the tables of emission, a header, and what is added."""

    def __init__(self, emission: EmissionTables, header: type[Record]) -> None:
        self.floats, self.integers = Pool("lighting", np.float32), Pool("lighting", np.int32)
        self.header = header.zeros(1)
        """May be filled in until `send`."""
        self.floats.add(emission.cdfs)
        self.add_records(emission.sources)
        self.add_records(self.header)

    def add_records(self, records: NDArray[np.void]) -> int:
        return self.integers.add(records.view(np.int32))

    def reserve_floats(self, count: int) -> int:
        return self.floats.add(np.zeros(count, np.float32))

    def reserve_integers(self, count: int) -> int:
        return self.integers.add(np.zeros(count, np.int32))

    def send(self, device: DeviceScene) -> None:
        device.write("floats", self.floats.joined())
        device.write("integers", self.integers.joined())


class ForwardIntegrator(Integrator, ABC):
    """A pass is several jobs in turn."""

    jobs: tuple[Job, ...]

    def __init__(self, device: DeviceScene) -> None:
        super().__init__(device)
        self.emission = pack_emission(device.packed)

    @property
    def pixels(self) -> int:
        film = self.device.packed.scene.film
        return film.width * film.height

    @property
    def has_light_to_scatter(self) -> bool:
        return self.device.packed.scene.render.bounces > 0 and not self.emission.is_dark

    def compile(self) -> None:
        for job in self.jobs:
            self.device.compile(job)

    def add_samples(self, first: int, count: int) -> Iterator[None]:
        for index in range(first, first + count):
            yield from self.add_pass(index)

    @abstractmethod
    def add_pass(self, index: int) -> Iterator[None]:
        """Yields after each launch."""

    def run(self, job: Job, count: int, index: int, **launch: Any) -> Iterator[None]:
        """One job of the pass `index`."""
        for _ in self.device.launch_in_parts(
            job, 0, count, first_sample=index, sample_count=1, **launch
        ):
            yield

    def warn_of_unlit(self, consequence: str) -> None:
        if MaterialKind.UNLIT in self.device.features.materials:
            name = self.device.packed.scene.render.integrator
            warn(f"under '{name}' no path starts on an unlit material, so {consequence}")


def materials_where(device: DeviceScene, holds: Callable[[Material], bool]) -> str:
    """Names the materials in use for which something holds, for a warning; empty if none."""
    used = {id(group.material) for group in device.packed.geometry.placed}
    materials = device.packed.scene.materials
    names = [f"'{name}'" for name, m in materials.items() if id(m) in used and holds(m)]
    more = f" and {len(names) - _MOST_NAMED} more" if len(names) > _MOST_NAMED else ""
    return ", ".join(names[:_MOST_NAMED]) + more
