"""The host's side of radiosity.

Each pass casts new links and solves over them, so it depends on no other pass, and the solution is
their mean. The film gets each pass's own result as it is made. After a change of view, the passes
that are already solved are shown from the mean, with no solving.
"""

import math
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from taichi_render.errors import warn
from taichi_render.kernels.integrators.radiosity import solving
from taichi_render.kernels.integrators.radiosity.links import Link, cast_link, survey
from taichi_render.kernels.integrators.radiosity.patches import Solver
from taichi_render.kernels.layouts import MaterialKind
from taichi_render.pack.geometry.patches import pack_patches
from taichi_render.runtime.device.scene import DeviceScene
from taichi_render.runtime.integrators.forward import ForwardIntegrator, Workspace, materials_where
from taichi_render.runtime.integrators.lit_mesh import write_lit_mesh
from taichi_render.scene import Diffuse, Unlit

_SURVEY_PATHS = 1 << 15
_MOST_SHARED_LINKS = 1 << 21
_MOST_LINKS_OF_A_SIDE = 1024


class RadiositySolver(ForwardIntegrator):
    jobs = (
        survey, cast_link, solving.jacobi_step, solving.clear_latest, solving.last_step,
        solving.add_to_solution, solving.show_pixel,
    )  # fmt: skip

    def __init__(self, device: DeviceScene) -> None:
        super().__init__(device)
        packed = device.packed
        self._warn_of_what_is_left_out()
        size = math.dist(*packed.bounds)
        self._mesh = pack_patches(packed.geometry, size, packed.scene.render.patch_size)
        self._sides, self._vertex_sides = 2 * len(self._mesh.patches), 2 * len(self._mesh.positions)
        self._solved_for: object = None
        self.view_changed()

    def _warn_of_what_is_left_out(self) -> None:
        if names := materials_where(self.device, lambda m: not isinstance(m, Diffuse | Unlit)):
            warn(
                f"'radiosity' uses only the diffuse part of {names}: there are no highlights, "
                "and metal and glass are black"
            )
        if names := materials_where(self.device, lambda m: bool(m.bump or m.normal_map)):
            warn(f"'radiosity' lights whole patches, without the bump or normal map of {names}")
        if len(self.device.packed.geometry.motions):
            warn("'radiosity' gives each patch its mean light while the shutter is open")
        if self.device.packed.scene.render.clamp is not None:
            warn("render.clamp has no effect under 'radiosity'")

    def view_changed(self) -> None:
        scene = self.device.packed.scene
        moments = scene.shutter() if len(self.device.packed.geometry.motions) else None
        wanted = scene.render.seed, scene.render.bounces, moments
        if wanted != self._solved_for:
            self._solved_for, self._solved_passes, self._is_laid_out = wanted, 0, False

    def add_pass(self, index: int) -> Iterator[None]:
        is_new = index >= self._solved_passes
        if is_new:
            yield from self._solve(index)
        yield from self.run(solving.show_pixel, self.pixels, index, stage=is_new)

    def save_ply(self, path: str | os.PathLike[str], passes: int | None = None) -> None:
        """Write the patches atomically, with the solution as vertex colours.

        It first solves those of the first `passes` passes that were not solved here, as after a
        checkpoint. By default it takes what there is, or the scene's `spp` if there is nothing.
        Call it between passes, or when the render has been given up.
        """
        scene = self.device.packed.scene
        for index in range(self._solved_passes, passes or self._solved_passes or scene.render.spp):
            for _ in self._solve(index):
                pass
        emitted, reflectance = self._baked(emission=True), self._baked(emission=False)
        radiance = emitted + reflectance * self._table("solution")
        radiance *= self.device.packed.arrays["settings"]["exposure"]
        write_lit_mesh(Path(path), self._mesh, radiance, self._reached, scene.film)

    def _solve(self, index: int) -> Iterator[None]:
        if not self._is_laid_out:
            self._reached = self._survey()
            self._lay_out(self._reached, self._links_of_each_side())
            self._is_laid_out = True
        bounces = self.device.packed.scene.render.bounces
        yield from self.run(solving.clear_latest, self._vertex_sides, index)
        if bounces:
            yield from self.run(cast_link, self._link_count, index)
            stage = 0
            for _ in range(bounces - 1):
                yield from self.run(solving.jacobi_step, self._sides, index, stage=stage)
                stage = stage % 2 + 1
            yield from self.run(solving.last_step, self._sides, index, stage=stage)
        if index == self._solved_passes:  # in one launch, so that it is never left half done
            self.device.launch(solving.add_to_solution, 0, self._vertex_sides, first_sample=index)
            self._solved_passes += 1

    def _survey(self) -> NDArray[np.bool_]:
        """Whether light reaches the front and the back of each piece."""
        reached = np.zeros((self._mesh.piece_count, 2), bool)
        if self.emission.is_dark or MaterialKind.UNLIT in self.device.features.materials:
            return ~reached  # no path starts on an unlit surface, though it lights the patches
        self._lay_out(reached, np.zeros(self._sides, int))
        self.device.launch(survey, 0, _SURVEY_PATHS)
        marks = self.device.read("integers")[self._starts["reached"] :][: reached.size]
        return np.asarray(marks.reshape(-1, 2) != 0)

    def _links_of_each_side(self) -> NDArray[Any]:
        """The lit sides share one for each pixel, by area. Any with an area has at least one."""
        patches = self._mesh.patches
        area = patches["area"].astype(np.float64)[:, None]
        lit_area = area * self._reached[patches["piece"]]
        shares = lit_area * (min(self.pixels, _MOST_SHARED_LINKS) / (lit_area.sum() or 1))
        return np.asarray(np.clip(np.rint(shares), area > 0, _MOST_LINKS_OF_A_SIDE), int).ravel()

    def _lay_out(self, reached: NDArray[np.bool_], link_counts: NDArray[Any]) -> None:
        self._link_count = int(link_counts.sum())
        links = Link.zeros(self._link_count)
        links["side"] = np.repeat(np.arange(self._sides), link_counts)
        mesh, workspace = self._mesh, Workspace(self.emission, Solver)
        self._starts = {
            "first_roots": workspace.integers.add(mesh.first_roots),
            "splits": workspace.add_records(mesh.splits),
            "patches": workspace.add_records(mesh.patches),
            "reached": workspace.integers.add(reached),
            "first_links": workspace.integers.add(np.insert(np.cumsum(link_counts), 0, 0)),
            "links": workspace.add_records(links),
            "iterates": workspace.reserve_floats(2 * 3 * self._sides),
            "latest": workspace.reserve_floats(4 * self._vertex_sides),
            "solution": workspace.reserve_floats(4 * self._vertex_sides),
        }
        for name, start in self._starts.items():
            workspace.header[name] = start
        workspace.send(self.device)

    def _baked(self, emission: bool) -> NDArray[np.float32]:
        self.device.launch(solving.clear_latest, 0, self._vertex_sides)
        for _ in self.run(solving.bake_material, self._sides, 0, stage=emission):
            pass
        return self._table("latest")

    def _table(self, name: str) -> NDArray[np.float32]:
        """(vertices, front and back, 3). A vertex with no samples is black."""
        sums = self.device.read("floats")[self._starts[name] :][: 4 * self._vertex_sides]
        sums = sums.reshape(-1, 2, 4)
        return np.asarray(sums[..., :3] / np.where(sums[..., 3:] > 0, sums[..., 3:], 1))
