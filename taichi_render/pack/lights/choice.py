"""All of a scene's lights, and how often each is sampled."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from taichi_render.imaging.color import luminance
from taichi_render.kernels.layouts import NONE, LampKind
from taichi_render.pack.bvh.binary import BuildForest
from taichi_render.pack.lights.emitters import Glowing, pack_emitters
from taichi_render.pack.lights.lamps import lamp_bounds, pack_lamps
from taichi_render.pack.lights.tree import LightBounds, build_light_tree
from taichi_render.scene import Light
from taichi_render.scene.reuse import Stages

_LEAST_GROUP_PMF = 0.1


@dataclass(eq=False)
class Lights:
    arrays: dict[str, NDArray[Any]]
    settings: dict[str, Any]
    bounds: LightBounds
    """Of each emitter, then of each lamp."""


def _local_lights(
    glowing: list[Glowing],
    shutter: tuple[float, float],
    of_lamps: tuple[NDArray[Any], ...],
    build: BuildForest,
) -> Lights:
    """`of_lamps` are the fields of their bounds."""
    emitters, emitter_bounds = pack_emitters(glowing, shutter)
    bounds = LightBounds.joined([*emitter_bounds, LightBounds(*of_lamps)])
    codes = np.concatenate([2 * np.arange(len(emitters)), 2 * np.arange(len(of_lamps[0])) + 1])
    sampled = np.flatnonzero(bounds.intensity > 0)

    arrays: dict[str, NDArray[Any]] = {"emitters": emitters}
    slots = np.full(len(codes), NONE)
    slots[sampled] = 0
    if len(sampled) > 1:
        tree, slots[sampled] = build_light_tree(bounds[sampled], codes[sampled], build)
        arrays |= tree
    emitters["tree_slot"] = slots[: len(emitters)]
    settings = {
        "emitter_count": len(emitters),
        "only_local_light": codes[sampled[0]] if len(sampled) else 0,
        "only_emitter": sampled[0] if len(sampled) and sampled[0] < len(emitters) else 0,
    }
    return Lights(arrays, settings, bounds)


def pack_lights(
    lights: list[Light],
    glowing: list[Glowing],
    shutter: tuple[float, float],
    scene_size: float,
    environment_brightness: float,
    build: BuildForest,
    stages: Stages,
) -> Lights:
    """`environment_brightness` is the mean luminance of the environment, if that is sampled."""
    lamps = pack_lamps(lights)
    of_lamps = tuple(vars(lamp_bounds(lamps, scene_size)).values())
    placed = stages.run(_local_lights, glowing, shutter, of_lamps, build)

    # How bright each makes a white surface: the local lights from a quarter of the scene away.
    suns = luminance(lamps["color"][lamps["kind"] == LampKind.DIRECTIONAL])
    local = placed.bounds.intensity.sum() / (np.pi * max(scene_size / 4, 1e-9) ** 2)
    pmfs = _pmfs_of(np.array([local, environment_brightness, suns.sum()]))
    if suns.any():
        lamps["pmf"][: len(suns)] = pmfs[2] * suns / suns.sum()
    settings = {
        "local_pmf": pmfs[0],
        "environment_pmf": pmfs[1],
        "directional_count": len(suns),
        "lamp_count": len(lamps),
    }
    return Lights(placed.arrays | {"lamps": lamps}, placed.settings | settings, placed.bounds)


def _pmfs_of(brightness: NDArray[np.float64]) -> NDArray[np.float64]:
    """Nearer to equal than in proportion: what is bright overall may not reach a given room."""
    if not brightness.any():
        return brightness
    roots = np.sqrt(brightness)
    shares = np.maximum(roots / roots.sum(), _LEAST_GROUP_PMF * (brightness > 0))
    return np.asarray(shares / shares.sum())
