"""A whole scene, packed."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from taichi_render.imaging.color import srgb_to_linear
from taichi_render.kernels.features import BvhLayout, Features
from taichi_render.kernels.lang.vectors import FAR
from taichi_render.kernels.layouts import Settings
from taichi_render.pack.bvh.binary import BuildForest
from taichi_render.pack.bvh.scene import build_scene_bvh
from taichi_render.pack.camera import camera_settings, camera_tables
from taichi_render.pack.features import features_of
from taichi_render.pack.geometry.arrays import Geometry, pack_geometry
from taichi_render.pack.geometry.placed import place_all
from taichi_render.pack.lights.choice import pack_lights
from taichi_render.pack.lights.environment import pack_environment
from taichi_render.pack.lights.tree import LightBounds
from taichi_render.pack.materials.records import MaterialPacker
from taichi_render.pack.pool import Pool
from taichi_render.pack.sampling.patterns import disc_points, grid_rows
from taichi_render.pack.sampling.sobol import sobol_tables
from taichi_render.pack.textures.images import ImagePacker
from taichi_render.pack.textures.records import TexturePacker
from taichi_render.scene import Scene

FEW_PRIMITIVES = 72
"""Up to this many triangles and objects, SIMD lanes test them all and leave the tree alone."""
_CORE_CACHE_BYTES = 1 << 20


@dataclass
class PackedScene:
    scene: Scene
    """Resolved and staged."""
    arrays: dict[str, NDArray[Any]]
    """By their names in `kernels.jobs`. One that the scene does not need may be missing."""
    features: Features
    geometry: Geometry
    bounds: NDArray[np.float32]
    light_bounds: LightBounds


def view_settings(scene: Scene) -> dict[str, Any]:
    """The settings that can change without packing anything again."""
    film, render = scene.film, scene.render
    return camera_settings(scene) | {
        "width": film.width,
        "height": film.height,
        "environment_visible": scene.environment.visible and not film.transparent,
        "seed": np.uint32(render.seed).view(np.int32),
        "planned_samples": render.spp,
        "pattern_rows": grid_rows(render.spp),
        "footprint_scale": 1 / math.sqrt(render.spp),
        "bounces": render.bounces,
        "roulette_start": min(render.roulette_start, render.bounces + 1),
        "clamp": render.clamp or FAR,
    }


def pack(scene: Scene, layout: BvhLayout, build: BuildForest) -> PackedScene:
    """Pack a resolved and staged scene."""
    tables, images = Pool("tables", np.float32), ImagePacker()
    tables.add(srgb_to_linear(np.arange(256) / 255))  # at SRGB_TABLE
    textures = TexturePacker(scene.textures, images)
    materials = MaterialPacker(textures, tables)

    geometry = pack_geometry(place_all(scene))
    for group, rows in geometry.rows.items():
        colors = group.mesh.attributes.get("colors") if group.mesh else None
        vertex_alpha = colors is not None and bool((colors[:, 3:] < 1).any())
        geometry.objects["material"][rows] = materials.index_of(group.material, vertex_alpha)
    arrays = materials.records()
    tree = build_scene_bvh(geometry, scene.shutter(), layout, build)

    settings, environment_brightness = pack_environment(scene.environment, images, tables)
    size = math.dist(*tree.bounds)
    lights = pack_lights(scene, geometry, arrays["materials"], size, environment_brightness, build)
    settings |= camera_tables(scene, tables)
    if scene.render.sampler == "poisson_disc" or textures.has_stochastic_filter():
        settings["pattern_table"] = tables.add(disc_points())

    settings["large_bvh"] = sum(a.nbytes for a in tree.arrays.values()) > _CORE_CACHE_BYTES
    triangles, objects = len(geometry.triangles), len(geometry.objects)
    if not geometry.instanced_meshes and triangles + objects <= FEW_PRIMITIVES:
        settings |= {"few_objects": objects, "few_triangles": triangles}

    geometry_arrays = ("objects", "motions", "triangles", "vertices", "vertex_extras")
    arrays |= {name: getattr(geometry, name) for name in geometry_arrays}
    arrays |= tree.arrays | lights.arrays
    arrays |= {
        "textures": textures.records(),
        "images": images.records(),
        "texels": images.texels.joined(),
        "tables": tables.joined(),
        "sobol": sobol_tables(),
        "settings": Settings.from_fields([settings | lights.settings | view_settings(scene)]),
    }
    features = features_of(scene, arrays, materials.materials, layout, tree.stack_depth)
    return PackedScene(scene, arrays, features, geometry, tree.bounds, lights.bounds)
