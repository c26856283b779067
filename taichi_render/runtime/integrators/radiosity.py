"""The host's side of radiosity.

Each pass casts new links and solves over them, so it depends on no other pass, and the solution is
their mean. The film gets each pass's own result as it is made. After a change of view, the passes
that are already solved are shown from the mean, with no solving.
"""

import math
import os
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from taichi_render.errors import warn
from taichi_render.kernels.integrators.radiosity import solving
from taichi_render.kernels.integrators.radiosity.links import Link, cast_link, survey
from taichi_render.pack.geometry.patches import pack_patches
from taichi_render.runtime.device.scene import DeviceScene, Launch
from taichi_render.runtime.integrators.forward import ForwardIntegrator, in_pass
from taichi_render.runtime.integrators.lit_mesh import write_lit_mesh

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
        device.write("first_roots", self._mesh.first_roots.astype(np.int32))
        device.write("splits", self._mesh.splits)
        device.write("patches", self._mesh.patches)

    def _warn_of_what_is_left_out(self) -> None:
        if names := self.materials_where(lambda m: m.traits().has_facets or m.traits().glossy):
            warn(
                f"'radiosity' uses only the diffuse part of {names}: there are no highlights, "
                "and metal and glass are black"
            )
        if names := self.materials_where(lambda m: bool(m.bump or m.normal_map)):
            warn(f"'radiosity' lights whole patches, without the bump or normal map of {names}")
        if len(self.device.packed.geometry.motions):
            warn("'radiosity' gives each patch its mean light while the shutter is open")
        if self.scene.render.clamp is not None:
            warn("render.clamp has no effect under 'radiosity'")

    def view_changed(self) -> None:
        wanted = self.scene.render.seed, self.scene.environment.rotation
        if wanted != self._solved_for:
            self._solved_for, self._solved_passes, self._is_laid_out = wanted, 0, False

    def pass_launches(self, index: int) -> Iterator[Launch]:
        is_new = index >= self._solved_passes
        if is_new:
            yield from self._solve(index)
        yield Launch(solving.show_pixel, self.pixels, {"from_latest": is_new})

    def save_ply(self, path: str | os.PathLike[str], passes: int | None = None) -> None:
        """Write the patches atomically, with the solution as vertex colours.

        It first solves those of the first `passes` passes that were not solved here, as after a
        checkpoint. By default it takes what there is, or the scene's `spp` if there is nothing.
        Call it between passes, or when the render has been given up.
        """
        scene = self.scene
        for index in range(self._solved_passes, passes or self._solved_passes or scene.render.spp):
            self.device.finish(in_pass(index, self._solve(index)))
        emitted, reflectance = self._baked(emission=True), self._baked(emission=False)
        radiance = emitted + reflectance * self._table("solution")
        radiance *= self.device.packed.arrays["settings"]["exposure"]
        mesh = replace(
            self._mesh, positions=self._mesh.positions + self.device.packed.geometry.origin
        )
        write_lit_mesh(Path(path), mesh, radiance, self._reached, scene.film)

    def _solve(self, index: int) -> Iterator[Launch]:
        if not self._is_laid_out:
            self._reached = self._survey()
            self._lay_out(self._links_of_each_side())
            self._is_laid_out = True
        yield Launch(solving.clear_latest, self._vertex_sides)
        if bounces := self.scene.render.bounces:
            yield Launch(cast_link, self._link_count)
            for step in range(bounces - 1):
                yield Launch(solving.jacobi_step, self._sides, {"step": step})
            yield Launch(solving.last_step, self._sides, {"step": bounces - 1})
        if index == self._solved_passes:  # in one launch, so that it is never left half done
            self.device.launch(solving.add_to_solution, 0, self._vertex_sides, first_sample=index)
            self._solved_passes += 1

    def _survey(self) -> NDArray[np.bool_]:
        """Whether light reaches the front and the back of each piece."""
        # No path starts on an unlit surface, though it lights the patches.
        is_unknown = self.is_dark or self.has_unlit
        self.device.write("reached", np.full((self._mesh.piece_count, 2), is_unknown, np.int32))
        if not is_unknown:
            self.device.launch(survey, 0, _SURVEY_PATHS)
        return np.asarray(self.device.read("reached") != 0)

    def _links_of_each_side(self) -> NDArray[Any]:
        """The lit sides share one for each pixel, by area. Any with an area has at least one."""
        patches = self._mesh.patches
        area = patches["area"].astype(np.float64)[:, None]
        lit_area = area * self._reached[patches["piece"]]
        shares = lit_area * (min(self.pixels, _MOST_SHARED_LINKS) / (lit_area.sum() or 1))
        return np.asarray(np.clip(np.rint(shares), area > 0, _MOST_LINKS_OF_A_SIDE), int).ravel()

    def _lay_out(self, link_counts: NDArray[Any]) -> None:
        device, self._link_count = self.device, int(link_counts.sum())
        links = Link.zeros(self._link_count)
        links["side"] = np.repeat(np.arange(self._sides), link_counts)
        device.write("links", links)
        device.write("first_links", np.insert(np.cumsum(link_counts, dtype=np.int32), 0, 0))
        device.write_zeros("iterates", (self._sides, 2, 4), np.float32)
        for name in ("latest", "solution"):
            device.write_zeros(name, (len(self._mesh.positions), 2, 4), np.float32)

    def _baked(self, emission: bool) -> NDArray[np.float32]:
        self.device.launch(solving.clear_latest, 0, self._vertex_sides)
        self.device.finish([Launch(solving.bake_material, self._sides, {"emission": emission})])
        return self._table("latest")

    def _table(self, name: str) -> NDArray[np.float32]:
        """(vertices, front and back, 3). A vertex with no samples is black."""
        sums = self.device.read(name)
        return np.asarray(sums[..., :3] / np.where(sums[..., 3:] > 0, sums[..., 3:], 1))
