"""Every light that the classic equation sums over."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from taichi_render.errors import warn
from taichi_render.kernels.integrators.classic import tables
from taichi_render.kernels.layouts import NONE
from taichi_render.pack.classic.glowing import glow_of, warn_of_approximations
from taichi_render.pack.classic.studio import studio_lights
from taichi_render.pack.geometry.placed import Placed
from taichi_render.pack.lights.lamps import pack_lamps
from taichi_render.pack.packing import PackedScene
from taichi_render.pack.pool import Pool
from taichi_render.scene import AmbientLight, Light
from taichi_render.scene.lights import Lamp
from taichi_render.scene.values import floats


@dataclass
class ClassicLights:
    records: NDArray[np.void]
    """In the order of the scene's lights. The studio's follow, and then the glowing objects."""
    names: list[str]
    """As a scene file would name each."""
    lamps: NDArray[np.void]
    """All white: their colours are in `records`."""
    pieces: NDArray[np.void]
    emitter_pmfs: NDArray[np.float32]
    ambient: dict[str, Any]


def _colors(light: Light) -> dict[str, Any]:
    assert isinstance(light, Lamp)
    specular = light.color if light.specular is None else light.specular
    return {
        "diffuse": floats(light.color) * light.intensity,
        "specular": floats(specular) * light.intensity,
        "ambient": light.ambient,
    }


def _ambient(lights: list[Light]) -> dict[str, Any]:
    """mix(ground, color, (1 + N·up)/2) is a constant plus a matrix times N, and so is their sum."""
    constant, slope = np.zeros(3), np.zeros((3, 3))
    for light in lights:
        if isinstance(light, AmbientLight):
            sky = floats(light.color) * light.intensity
            ground = sky if light.ground is None else floats(light.ground) * light.intensity
            constant += (sky + ground) / 2
            slope += np.outer((sky - ground) / 2, floats(light.up) / np.linalg.norm(light.up))
    return {"ambient": constant, "ambient_slope": slope}


class _ObjectPacker:
    """Fills `emitter_pmfs` with each emitter's pmf within its object, then their CDFs."""

    def __init__(self, packed: PackedScene, numbers: Pool) -> None:
        self._packed, self._numbers, self._piece_count = packed, numbers, 0
        self._glows = {g: glow_of(packed, g) for g, m in packed.materials.items() if m.emits()}
        self.pieces = [packed.arrays["emitters"][:0]]
        for glow in self._glows.values():
            numbers.add(glow.pmfs)
        if packed.scene.render.integrator != "distributed":
            warn_of_approximations(packed, self._glows)

    def records(self, group: Placed) -> NDArray[np.void]:
        """One for each copy, with the colours of its material."""
        rows, copy = self._packed.geometry.rows[group], np.arange(len(group.matrices))
        lights = tables.Light.zeros(len(copy))
        lights["lamp"], lights["object"] = NONE, rows.start + copy
        if (glow := self._glows.get(group)) is None:
            return lights
        first_emitters = self._packed.arrays["objects"]["first_emitter"][rows]
        lights["diffuse"] = self._packed.arrays["emitters"]["radiance"][first_emitters]
        lights["specular"] = lights["diffuse"]
        lights["center"], lights["mean_radiance"] = glow.centers, glow.mean_radiance
        lights["piece_count"], lights["emitter_count"] = glow.pieces.shape[1], glow.pmfs.shape[1]
        lights["first_piece"] = self._piece_count + copy * glow.pieces.shape[1]
        self._piece_count += glow.pieces.size
        self.pieces.append(glow.pieces.ravel())
        cdfs = np.insert(np.cumsum(glow.pmfs, axis=1), 0, 0, axis=1)
        lights["emitter_cdf"] = self._numbers.add(cdfs) + copy * cdfs.shape[1]
        return lights


def pack_classic_lights(packed: PackedScene) -> ClassicLights:
    scene, numbers = packed.scene, Pool("lights", np.float32)
    described = [*scene.lights, *studio_lights(scene)]
    lamps = pack_lamps(described)
    lamps["color"] = 1
    lamp_of = {int(source): index for index, source in enumerate(lamps["source"])}
    group_of = {group.source - len(scene.objects): group for group in packed.geometry.placed}
    objects = _ObjectPacker(packed, numbers)

    parts, names = [tables.Light.zeros(0)], []
    for index, light in enumerate(described):
        in_studio = index >= len(scene.lights)
        if index in lamp_of:
            keys = {"lamp": lamp_of[index], "object": NONE, "in_environment": in_studio}
            parts.append(tables.Light.from_fields([keys | _colors(light)]))
        elif index in group_of:
            parts.append(objects.records(group_of[index]))
            for key, color in _colors(light).items():
                parts[-1][key] = color
            if parts[-1]["specular"].any() and not parts[-1]["diffuse"].any():
                warn(f"lights.{index} is black and so has no area to give highlights from")
        else:
            continue
        names.append(f"studio lamp {index - len(scene.lights)}" if in_studio else f"lights.{index}")
    for group in packed.geometry.placed:
        if group.source < len(scene.objects) and packed.materials[group].emits():
            parts.append(objects.records(group))
            names += [f"objects.{group.source}"] * len(group.matrices)
    pieces = np.concatenate(objects.pieces)
    return ClassicLights(
        np.concatenate(parts), names, lamps, pieces, numbers.joined(), _ambient(described)
    )
