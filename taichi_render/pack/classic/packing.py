"""All the classic tables of a scene, and the kernel variant that it needs."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from taichi_render.errors import SceneError
from taichi_render.kernels.integrators.classic.pending import MOST_PENDING
from taichi_render.kernels.integrators.classic.reflection import PHYSICAL
from taichi_render.kernels.integrators.classic.tables import ClassicSettings, ShadowMap, Variant
from taichi_render.kernels.lang.vectors import FAR
from taichi_render.kernels.layouts import NONE, Image, MaterialFlag, MaterialKind
from taichi_render.pack.classic.lights import ClassicLights, pack_lights
from taichi_render.pack.classic.polygons import pack_polygons, pack_shadings
from taichi_render.pack.classic.shadows import map_sizes, pack_shadow_maps, shadow_settings
from taichi_render.pack.classic.studio import backdrop_limit
from taichi_render.pack.packing import PackedScene
from taichi_render.pack.pool import Pool
from taichi_render.pack.textures.images import ImagePacker
from taichi_render.pack.textures.mip_map import smaller_levels
from taichi_render.scene import DepthCue, Scene

OCCLUSION_RAYS = 256
"""For each pixel, shared among its samples."""

_SHALLOW_TREE = 8
_MOST_FLOATS = 2**31 - 1
_NO_CUE = DepthCue(back_scale=1.0)


@dataclass
class ClassicTables:
    integers: NDArray[np.int32]
    pmfs: NDArray[np.float32]
    """How `scene.floats` begins. The shadow maps follow."""
    map_sizes: list[int]
    """The texels of each light's shadow map, if there are any."""
    lights: ClassicLights
    has_polygons: bool

    @property
    def settings(self) -> NDArray[np.void]:
        """The one `ClassicSettings`, as a part of `integers`."""
        return self.integers[: ClassicSettings.size].view(ClassicSettings.dtype)


def levels_of(scene: Scene) -> int:
    """Of the tree of rays."""
    render = scene.render
    return min(render.bounces, 1) if render.integrator == "raycast" else render.bounces


def view_settings(scene: Scene) -> dict[str, Any]:
    """Those that follow the keys which may change without packing anything again."""
    rays = math.ceil(OCCLUSION_RAYS / scene.render.spp)
    return {"levels": levels_of(scene), "occlusion_rays": rays}


def _plain_settings(scene: Scene) -> dict[str, Any]:
    render, cue, environment = scene.render, scene.depth_cue or _NO_CUE, scene.environment
    return {
        "distant_viewer": render.viewer == "distant",
        "flat_at_first_vertex": render.flat_at == "first_vertex",
        "screen_interpolation": render.interpolation == "screen",
        "occlusion_distance": render.ambient_occlusion or 0,
        "cue_color": cue.color,
        "cue_depths": (cue.front, cue.back),
        "cue_scales": (cue.front_scale, cue.back_scale),
        "backdrop_limit": backdrop_limit(environment) if environment.shows_studio() else FAR,
    }


def _environment_levels(packed: PackedScene, words: Pool) -> NDArray[np.void]:
    """The mip map above the environment's own image, with its texels added to `words`."""
    index = packed.arrays["settings"]["environment_image"][0]
    if index == NONE:
        return Image.zeros(0)
    image, smaller = packed.arrays["images"][index], ImagePacker()
    start, shape = int(image["first_word"]), (int(image["height"]), int(image["width"]), 4)
    texels = packed.arrays["texels"][start : start + math.prod(shape)]
    for level in smaller_levels(texels.view(np.float32).reshape(shape)[::-1, :, :3], srgb=False):
        smaller.add(level, srgb=False)
    levels = smaller.records()
    levels["first_word"] += words.add(smaller.texels.joined())
    return levels


def pack_classic(packed: PackedScene) -> ClassicTables:
    scene, render = packed.scene, packed.scene.render
    words, numbers = Pool("classic tables", np.int32), Pool("lights", np.float32)
    words.add(np.zeros(ClassicSettings.size))
    lights = pack_lights(packed, numbers)
    pmfs = numbers.joined()

    maps = pack_shadow_maps(packed, lights) if render.shadows == "buffer" else ShadowMap.zeros(0)
    sizes = map_sizes(maps, render.shadow_buffer.resolution)
    if len(pmfs) + sum(sizes) > _MOST_FLOATS:
        raise SceneError(
            f"render.shadow_buffer.resolution: the maps of {len(sizes):,} lights would take "
            f"{sum(sizes) / 2**28:,.0f} GiB, and the most is 8"
        )
    maps["first_depth"] = len(pmfs) + np.cumsum(sizes) - sizes

    levels, shadings = _environment_levels(packed, words), pack_shadings(packed.geometry, render)
    has_polygons = bool(shadings["mode"].any()) or render.interpolation == "screen"
    tables = {
        "lights": lights.records,
        "lamps": lights.lamps,
        "pieces": lights.pieces,
        "shadow_maps": maps,
        "environment_images": levels,
    }
    if has_polygons:
        tables |= {"polygons": pack_polygons(packed.geometry), "shadings": shadings}
    settings = {name: words.add(records.view(np.int32)) for name, records in tables.items()}
    settings |= {"light_count": len(lights.records), "environment_levels": len(levels)}
    settings |= _plain_settings(scene) | view_settings(scene)
    settings |= lights.ambient | shadow_settings(packed)
    result = ClassicTables(words.joined(), pmfs, sizes, lights, has_polygons)
    result.settings[:] = ClassicSettings.from_fields([settings])
    return result


def _most_secondary_rays(packed: PackedScene) -> int:
    """That one surface may send."""
    materials = packed.arrays["materials"]
    is_phong = materials["kind"] == MaterialKind.PHONG
    mirrors = np.isin(materials["kind"], PHYSICAL) | (is_phong & materials["kr"].any(axis=1))
    transmits = (materials["flags"] & int(MaterialFlag.TRANSMITS)) != 0
    return int((mirrors.astype(int) + transmits).max(initial=0)) + packed.features.coats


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
        lamps=len(tables.lights.lamps) > 0,
        polygons=tables.has_polygons,
        shadow_maps=bool(tables.map_sizes),
        occlusion=render.ambient_occlusion is not None,
    )
