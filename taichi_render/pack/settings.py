"""The parts of `Settings` that follow from the scene's own keys, and from its size."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from taichi_render.kernels.lang.compiler import QUARTET
from taichi_render.kernels.lang.types import FAR
from taichi_render.kernels.layouts import Material, Use
from taichi_render.pack.camera import camera_settings
from taichi_render.pack.geometry.arrays import Geometry
from taichi_render.pack.sampling.patterns import grid_rows
from taichi_render.scene import Scene

_CORE_CACHE_BYTES = 1 << 20


def view_settings(scene: Scene, geometry: Geometry) -> dict[str, Any]:
    film, render, turn = scene.film, scene.render, scene.environment.world_from_environment()
    return camera_settings(scene, geometry.bounds) | {
        "width": film.width,
        "height": film.height,
        "environment_visible": scene.environment.visible and not film.transparent,
        "environment_from_world": turn.T,
        "sun_direction": turn @ sky.to_sun() if (sky := scene.environment.sky) else 0,
        "subsurface_steps": render.subsurface_steps,
        "seed": np.uint32(render.seed).view(np.int32),
        "planned_samples": render.spp,
        "pattern_rows": grid_rows(render.spp),
        "footprint_scale": 1 / math.sqrt(render.spp),
        "bounces": render.bounces,
        "roulette_start": min(render.roulette_start, render.bounces + 1),
        "is_indoors": scene._props.is_indoors,
        "up": scene.stage.up_vector(),
        "clamp": render.clamp or FAR,
    }


def size_settings(
    geometry: Geometry, trees: dict[str, NDArray[Any]], quads: dict[str, NDArray[np.void]]
) -> dict[str, Any]:
    return {
        "longest_edge": geometry.longest_edge,
        "large_bvh": sum(array.nbytes for array in trees.values()) > _CORE_CACHE_BYTES,
        "few_objects": len(geometry.objects) * bool(quads),
        "quad_groups": len(quads.get("quad_groups", ())),
    }


def varying_quartets(materials: NDArray[np.void], bindings: NDArray[np.void]) -> int:
    words = materials.view(np.int32).reshape(-1, Material.size)
    varies = (words != words[:1]).any(axis=0)
    varies[Material.offset("color") : Material.offset("roughness")] = True  # by vertex or by mask
    varies[Material.offset("anisotropy_rotation")] |= (bindings["use"] == Use.DIRECTION).any()
    varies[bindings["target"][bindings["use"] <= Use.MASK]] = True
    varies[(bindings["target"][bindings["use"] == Use.COLOR, None] + (1, 2)).ravel()] = True
    return int(varies.reshape(-1, QUARTET).any(axis=1) @ (1 << np.arange(Material.size // QUARTET)))
