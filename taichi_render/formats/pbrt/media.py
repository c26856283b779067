"""Named media."""

from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from taichi_render.errors import errors_in
from taichi_render.formats.importing import Named
from taichi_render.formats.pbrt.colors import color
from taichi_render.formats.pbrt.entities import Entity
from taichi_render.formats.spectra import Vector
from taichi_render.scene.media import Medium
from taichi_render.scene.transforms import affine
from taichi_render.scene.values import floats

Coefficients = tuple[Vector, Vector]
"""Of absorption and of scattering."""

MILK = floats((0.0011, 0.0024, 0.014)), floats((2.55, 3.21, 3.77))
_VOLUMETRIC = ("volpath", "simplevolpath", "bdpt", "mlt")


@cache
def _presets() -> dict[str, Coefficients]:
    lines = Path(__file__).with_name("media.csv").read_text().splitlines()
    rows = (line.split(",") for line in lines if not line.startswith("#"))
    return {name: (floats(values[:3]), floats(values[3:])) for name, *values in rows}


def preset(entity: Entity, parameter: str) -> Coefficients | None:
    name = entity.text(parameter)
    if name and name not in _presets():
        entity.warn(f"the measured medium '{name}' is not known, and is ignored")
    return _presets().get(name)


class Media:
    def __init__(self, integrator: Entity) -> None:
        self.named: Named[Medium] = Named()
        self._is_volumetric = integrator.type in _VOLUMETRIC
        self._names: dict[str, str | None] = {}

    def name(self, user: Entity, wanted: str) -> str | None:
        """That of a medium of the file's, among ours. None if it is empty space or left out."""
        if wanted and wanted not in self._names:
            self._names[wanted], entity = None, user.look_up("medium", wanted)
            if entity is None:
                user.warn(f"the medium '{wanted}' is not defined, and is left out")
            elif not self._is_volumetric:
                entity.replace("it is ignored, as pbrt does unless the integrator is volumetric")
            elif entity.type in ("homogeneous", "heterogeneous", "uniformgrid", "rgbgrid"):
                with errors_in(entity.place, keys_only=True):
                    self._names[wanted] = self.named.add(wanted, _medium(entity))
            else:
                entity.replace("this medium is not supported, and is left out")
        return self._names[wanted] if wanted else None

    def vacuum(self) -> str | None:
        """For a clear body that stands in a medium."""
        if "" not in self._names:
            self._names[""] = self.named.add("vacuum", Medium())
        return self._names[""]


def _medium(entity: Entity) -> Medium:
    scale = entity.number("scale", 1)
    keys = _rgb_grids(entity) if entity.type == "rgbgrid" else _coefficients(entity)
    keys |= {key: keys[key] * scale for key in ("absorption", "scattering", "emission")}
    if entity.type != "homogeneous":
        if "density" not in keys:
            keys["density"] = _grid(entity, "density", 1)[..., 0]
        low, high = entity.vector("p0", 0, 0, 0), entity.vector("p1", 1, 1, 1)
        keys["matrix"] = entity.to_world @ affine(np.diag(high - low), low)
        if not abs(np.linalg.det(keys["matrix"])) > 0:
            raise entity.error("its box has no volume")
    return Medium(anisotropy=min(max(entity.number("g", 0), -0.999), 0.999), **keys)


def _coefficients(entity: Entity) -> dict[str, Any]:
    defaults = preset(entity, "preset") or (MILK if entity.is_v3 else (1.0, 1.0))
    absorption = color(entity, "sigma_a", defaults[0])
    glow = entity.rows("Lescale", 1) if "Lescale" in entity else np.ones(1)
    if glow.min() < glow.max():
        entity.warn("the grid 'Lescale' is replaced by its mean")
    return {
        "absorption": absorption,
        "scattering": color(entity, "sigma_s", defaults[1]),
        "emission": absorption * color(entity, "Le", 0.0, is_light=True) * glow.mean(),
    }


def _rgb_grids(entity: Entity) -> dict[str, Any]:
    """Extinction is the density, and the share of it that scatters is the albedo."""
    if "sigma_a" not in entity and "sigma_s" not in entity:
        raise entity.error("it needs 'sigma_a' or 'sigma_s'")
    absorbed, scattered = (
        _grid(entity, name, 3) if name in entity else np.ones(3, np.float32)
        for name in ("sigma_a", "sigma_s")
    )
    density, emission = absorbed + scattered, np.zeros(3)
    if "Le" in entity:
        entity.warn("its emission follows its density, in place of the grid 'Le'")
        total = (absorbed * _grid(entity, "Le", 3)).sum(axis=(0, 1, 2), dtype=float)
        emission = total / np.maximum(density.sum(axis=(0, 1, 2), dtype=float), 1e-30)
    return {
        "absorption": np.zeros(3),
        "scattering": np.ones(3),
        "emission": emission * entity.number("Lescale", 1),
        "density": density,
        "albedo": scattered / np.where(density > 0, density, 1),
    }


def _grid(entity: Entity, name: str, channels: int) -> NDArray[np.float32]:
    """Indexed [x, y, z, channel]. In the file x runs fastest."""
    nx, ny, nz = (entity.integer(size, 1, least=1) for size in ("nx", "ny", "nz"))
    cells = entity.rows(name, channels)
    if len(cells) != nx * ny * nz:
        raise entity.error(f"'{name}' has {len(cells):,} values for {nx} × {ny} × {nz} cells")
    by_x = cells.reshape(nz, ny, nx, channels).transpose(2, 1, 0, 3)
    return np.ascontiguousarray(np.maximum(by_x, 0), np.float32)
