"""Media, with their grids and phase functions."""

from typing import Any

import numpy as np

from taichi_render.errors import errors_in
from taichi_render.formats.grids import read_grid
from taichi_render.formats.importing import Named
from taichi_render.formats.mitsuba.plugins import Plugin
from taichi_render.formats.mitsuba.textures import Textures
from taichi_render.formats.mitsuba.values import Vector
from taichi_render.scene import Medium
from taichi_render.scene.array_checks import fault_in_grid
from taichi_render.scene.transforms import Matrix4, affine

_FOR_SPEED = ("sample_emitters", "has_spectral_extinction", "method", "step_size", "strategy")


class Media:
    def __init__(self, textures: Textures, are_rendered: bool) -> None:
        self.named: Named[Medium] = Named()
        self._textures, self._are_rendered = textures, are_rendered
        self._names: dict[Plugin, str | None] = {}

    def name_of(self, medium: object) -> str | None:
        """None if it is left out."""
        if not isinstance(medium, Plugin) or medium.kind != "medium":
            return None
        if medium not in self._names:
            with errors_in(medium.place, keys_only=True):
                made = self._medium(medium)
            self._names[medium] = self.named.add(medium.id or medium.type, made) if made else None
        return self._names[medium]

    def _medium(self, medium: Plugin) -> Medium | None:
        if not self._are_rendered:
            medium.replace("it is ignored, as Mitsuba does unless the integrator is volumetric")
            return None
        if medium.type not in ("homogeneous", "heterogeneous"):
            medium.replace("this medium is not supported, and is left out")
            return None
        medium.skip(*_FOR_SPEED)
        keys: dict[str, Any] = {}
        if "sigma_a" in medium or "sigma_s" in medium:
            absorbed, scattered = (
                self._textures.mean(medium, n, 0.0) for n in ("sigma_a", "sigma_s")
            )
        else:
            name = "density" if "density" in medium else "sigma_t"
            extinction = self._varying(medium, name, 1.0, "density", keys)
            scattered = extinction * np.minimum(
                self._varying(medium, "albedo", 0.75, "albedo", keys), 1
            )
            absorbed = extinction - scattered
        scale = medium.number("scale", 1.0)
        keys |= {
            "absorption": (absorbed * scale).tolist(),
            "scattering": (scattered * scale).tolist(),
        }
        return Medium(**keys, anisotropy=_anisotropy(medium))

    def _varying(
        self, medium: Plugin, name: str, default: float, key: str, keys: dict[str, Any]
    ) -> Vector:
        """A constant; or 1, with a grid put into `keys`."""
        volume = medium.properties.get(name)
        if not isinstance(volume, Plugin) or volume.kind != "volume":
            return self._textures.mean(medium, name, default)
        medium.skip(name)
        if volume.type == "constvolume":
            volume.skip("to_world")
            return self._textures.mean(volume, "value", 1.0)
        if volume.type != "gridvolume":
            volume.replace("this volume is not supported, and is left out")
            return np.full(3, default)
        values, matrix = _grid(volume)
        if "matrix" in keys and not np.allclose(
            keys["matrix"], matrix, rtol=0.05, atol=0.05 * np.abs(matrix[:3, :3]).max()
        ):
            volume.warn("it is placed as the grid of the density is")
        keys[key] = values = np.minimum(values, 1) if key == "albedo" else values
        keys.setdefault("matrix", matrix)
        if fault := fault_in_grid(key, values):
            raise volume.error(f"{volume.file().name}: {fault}")
        return np.ones(3)


def _grid(volume: Plugin) -> tuple[Any, Matrix4]:
    volume.skip("raw", "accel", "send_data")
    volume.skip_if_default(filter_type="trilinear", wrap_mode="clamp")
    with errors_in(volume.place):
        values, (low, high) = read_grid(volume.file())
    if volume.source.legacy:  # its values lie on the corners of the voxels
        low, high = volume.vector("min", low), volume.vector("max", high)
        half_voxel = (high - low) / np.maximum(np.array(values.shape[:3]) - 1, 1) / 2
        low, high = low - half_voxel, high + half_voxel
    elif not volume.flag("use_grid_bbox"):
        low, high = np.zeros(3), np.ones(3)
    return values, volume.transform() @ affine(np.diag(high - low), low)


def _anisotropy(medium: Plugin) -> float:
    phase = medium.child("phase")
    if phase is None:
        return medium.number("g", 0.0)
    if phase.type == "hg":
        return phase.number("g", 0.8)
    if phase.type != "isotropic":
        phase.replace("it is not supported, so the medium scatters evenly")
    return 0.0
