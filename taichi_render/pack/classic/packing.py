"""All the classic tables of a scene, and the kernel variant that it needs."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from taichi_render.errors import SceneError
from taichi_render.kernels.integrators.classic.pending import MOST_PENDING
from taichi_render.kernels.integrators.classic.tables import ClassicSettings, ShadowMap, Variant
from taichi_render.kernels.lang.types import FAR
from taichi_render.pack.classic.lights import pack_classic_lights
from taichi_render.pack.classic.polygons import pack_polygons, pack_shadings
from taichi_render.pack.classic.shadows import map_sizes, pack_shadow_maps, shadow_settings
from taichi_render.pack.classic.studio import backdrop_limit
from taichi_render.pack.packing import PackedScene
from taichi_render.scene import DepthCue, Scene

OCCLUSION_RAYS = 256
"""For each pixel, shared among its samples."""

_SHALLOW_TREE = 8
_MOST_DEPTHS = 2**31 - 1
_NO_CUE = DepthCue(back_scale=1.0)


@dataclass
class ClassicTables:
    arrays: dict[str, NDArray[Any]]
    """By their names in `CLASSIC_BUFFERS`."""
    map_sizes: list[int]
    """The texels of each light's shadow map, if there are any."""
    light_names: list[str]


def levels_of(scene: Scene) -> int:
    """Of the tree of rays."""
    render = scene.render
    return min(render.bounces, 1) if render.integrator == "raycast" else render.bounces


def occlusion_rays(scene: Scene) -> int:
    """For each sample."""
    return math.ceil(OCCLUSION_RAYS / scene.render.spp)


def _plain_settings(scene: Scene) -> dict[str, Any]:
    render, cue, environment = scene.render, scene.depth_cue or _NO_CUE, scene.environment
    return {
        "levels": levels_of(scene),
        "distant_viewer": render.viewer == "distant",
        "flat_at_first_vertex": render.flat_at == "first_vertex",
        "screen_interpolation": render.interpolation == "screen",
        "occlusion_distance": render.ambient_occlusion or 0,
        "cue_color": cue.color,
        "cue_depths": (cue.front, cue.back),
        "cue_scales": (cue.front_scale, cue.back_scale),
        "backdrop_limit": backdrop_limit(scene) if environment.shows_studio() else FAR,
    }


def pack_classic(packed: PackedScene) -> ClassicTables:
    scene, render, lights = packed.scene, packed.scene.render, pack_classic_lights(packed)
    maps = pack_shadow_maps(packed, lights) if render.shadows == "buffer" else ShadowMap.zeros(0)
    sizes = map_sizes(maps, render.shadow_buffer.resolution)
    if sum(sizes) > _MOST_DEPTHS:
        raise SceneError(
            f"render.shadow_buffer.resolution: the maps of {len(sizes):,} lights would take "
            f"{sum(sizes) / 2**28:,.0f} GiB, and the most is 8"
        )
    maps["first_depth"] = np.cumsum(sizes) - sizes
    settings = _plain_settings(scene) | lights.ambient | shadow_settings(packed)
    arrays: dict[str, NDArray[Any]] = {
        "classic": ClassicSettings.from_fields([settings | {"light_count": len(lights.records)}]),
        "classic_lights": lights.records,
        "classic_lamps": lights.lamps,
        "pieces": lights.pieces,
        "emitter_pmfs": lights.emitter_pmfs,
        "shadow_maps": maps,
    }
    shadings = pack_shadings(packed.geometry, scene)
    if shadings.any() or render.interpolation == "screen":
        arrays |= {"polygons": pack_polygons(packed.geometry), "shadings": shadings}
    return ClassicTables(arrays, sizes, lights.names)


def _most_secondary_rays(packed: PackedScene) -> int:
    """That one surface may send."""
    traits = (material.traits() for material in packed.materials.values())
    return max((t.reflects + t.transmits for t in traits), default=0) + packed.features.coats


def variant_of(packed: PackedScene, tables: ClassicTables) -> Variant:
    render, features, levels = packed.scene.render, packed.features, levels_of(packed.scene)
    secondary = _most_secondary_rays(packed) if levels > 1 else 0
    has_holes = features.cutouts or features.culling
    pending = MOST_PENDING
    if secondary + has_holes <= 1:
        pending = 1
    elif secondary == 2 and levels <= _SHALLOW_TREE and not has_holes:
        pending = _SHALLOW_TREE
    return Variant(
        sampled=render.integrator == "distributed",
        secondary_rays=secondary > 0,
        pending_rays=pending,
        lamps=len(tables.arrays["classic_lamps"]) > 0,
        polygons="polygons" in tables.arrays,
        shadow_maps=bool(tables.map_sizes),
        occlusion=render.ambient_occlusion is not None,
    )
