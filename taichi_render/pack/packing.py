"""A whole scene, packed in stages. Each is done again only when its inputs change:

    arrangement   the objects' shapes and placements, and the area lights'
    bodies        the arrangement, and what refracts
    geometry      the arrangement, and which bodies touch
    BVH           the geometry; the last one is refitted, if it can be
    materials     the materials in use
    ties          the geometry and the materials
    textures      the textures that those name
    environment   its map and tint
    grids         those of the media in use
    lights        the lamps, what glows, and how large and bright the scene is

The camera has no stage: it is part of `Settings`, which is written anew each time.
"""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from taichi_render.imaging.color import luminance
from taichi_render.kernels.features import BvhLayout, Features
from taichi_render.kernels.layouts import NONE, Filter, MaterialFlag, Settings
from taichi_render.pack.bodies import body_numbers, find_bodies
from taichi_render.pack.bvh.binary import BuildForest
from taichi_render.pack.bvh.clouds import build_cloud_bvh, join_bvhs, node_count, stack_depth
from taichi_render.pack.bvh.scene import build_scene_bvh
from taichi_render.pack.features import features_of, with_media_features, with_view_features
from taichi_render.pack.geometry.arrangement import arrange
from taichi_render.pack.geometry.arrays import Geometry
from taichi_render.pack.geometry.clouds import pack_point_colors
from taichi_render.pack.geometry.coplanar import coplanar_pairs
from taichi_render.pack.geometry.packing import pack_geometry
from taichi_render.pack.geometry.placed import Placed
from taichi_render.pack.geometry.placing import MeshCache, shapes_of
from taichi_render.pack.geometry.quads import pack_quads
from taichi_render.pack.geometry.recentring import recentred_scene
from taichi_render.pack.joining import (
    cloud_links,
    floor_axis,
    join_images,
    join_tables,
    link_objects,
    object_flags,
)
from taichi_render.pack.lights.choice import pack_lights
from taichi_render.pack.lights.emitters import Glowing, cut_into_patches
from taichi_render.pack.lights.environment import environment_color, pack_environment_map
from taichi_render.pack.lights.studios import studio_map
from taichi_render.pack.lights.sun import brightness_with, sun_settings
from taichi_render.pack.lights.tree import LightBounds
from taichi_render.pack.materials.records import PackedMaterials, material_uses, pack_materials
from taichi_render.pack.media.grids import grids_of, pack_grids
from taichi_render.pack.media.volumes import air_of, distinct_grids, pack_volumes
from taichi_render.pack.sampling.sobol import sobol_tables
from taichi_render.pack.settings import size_settings, varying_quartets, view_settings
from taichi_render.pack.surroundings import camera_medium, lights_in_media
from taichi_render.pack.textures.records import pack_textures
from taichi_render.pack.ties import leaf_triangles, tie_delays
from taichi_render.scene import Material, Scene, TextureRef
from taichi_render.scene.advice import CLASSIC_INTEGRATORS
from taichi_render.scene.changes import only_camera_changed, shutter_of_objects
from taichi_render.scene.reuse import Stages

FEW_PRIMITIVES = 72
"""Up to this many triangles and objects, SIMD lanes test them all and leave the BVH alone."""


@dataclass(eq=False)
class PackedScene:
    scene: Scene
    """Resolved and staged, with its camera and lights measured from `geometry.origin`."""
    arrays: dict[str, NDArray[Any]]
    """By their names in `kernels.jobs`. One that the scene does not need may be missing."""
    features: Features
    geometry: Geometry
    materials: dict[Placed, Material]
    bounds: NDArray[np.float32]
    light_bounds: LightBounds
    environment_brightness: float


def size_of_view(packed: PackedScene, depth: float) -> float:
    """The picture's diagonal at this distance."""
    settings = packed.arrays["settings"][0]
    return 2 * math.hypot(*settings["half_view"]) * (1.0 if settings["orthographic"] else depth)


def is_in_view(packed: PackedScene, points: NDArray[Any]) -> NDArray[np.bool_]:
    """Whether each is within the camera's frustum, hidden or not."""
    settings = packed.arrays["settings"][0]
    local = (points - settings["camera_position"]) @ settings["world_from_camera"]
    depth = local[:, 2:] > 0 if settings["orthographic"] else local[:, 2:]
    offsets = local[:, :2] - settings["view_center"] * depth
    return np.asarray((np.abs(offsets) < settings["half_view"] * depth).all(axis=1))


class Packer:
    """Packs one resolved and staged scene after another. Unchanged arrays stay the same objects."""

    _contents: PackedScene

    def __init__(self, layout: BvhLayout, build: BuildForest) -> None:
        self._layout, self._build = layout, build
        self._stages, self._meshes = Stages(), MeshCache()
        self._latest: Scene | None = None

    def pack(self, scene: Scene) -> PackedScene:
        is_same = self._latest is not None and only_camera_changed(self._latest, scene)
        self._latest = None  # stays so if packing fails
        if not is_same:
            vars(self).pop("_contents", None)
            self._contents = self._pack_contents(scene)
        contents, self._latest = self._contents, scene
        scene, geometry = recentred_scene(scene, contents.geometry.origin), contents.geometry
        view = view_settings(scene, geometry)
        view["camera_medium"] = camera_medium(geometry, contents.arrays["objects"]["body"], view)
        settings = contents.arrays["settings"].copy()
        for name, value in view.items():
            settings[name] = value
        features = with_view_features(contents.features, settings[0])
        arrays = contents.arrays | {"settings": settings}
        if features.bodies:
            lights = contents.arrays["objects"]["body"], arrays["lamps"], arrays["emitters"]
            arrays |= self._stages.run(lights_in_media, geometry, *lights)
        return replace(contents, scene=scene, arrays=arrays, features=features)

    def _pack_contents(self, scene: Scene) -> PackedScene:
        """All but what depends on the camera."""
        run, run_again, build = self._stages.run, self._stages.run_again, self._build
        arrangement = run_again(arrange, shapes_of(scene), shutter_of_objects(scene), self._meshes)
        uses = material_uses(scene, arrangement.placed)
        bodies = run(find_bodies, arrangement, uses, _relative_ior(scene))
        geometry = run_again(pack_geometry, arrangement, bodies.swelling, _shows_faces(scene))
        scene = recentred_scene(scene, geometry.origin)
        bvh = run_again(build_scene_bvh, geometry, self._layout, build)
        clouds = list(dict.fromkeys(group.cloud for group in geometry.placed if group.cloud))
        points = run_again(build_cloud_bvh, clouds, self._layout, build)
        trees = run(join_bvhs, bvh, points)
        materials = run(pack_materials, uses, scene.textures, bodies.are_nested)
        delays = run(tie_delays, geometry, run(coplanar_pairs, geometry, bvh), materials)
        textures = run(pack_textures, materials.textures)
        environment, color = scene.environment, environment_color(scene.environment)
        pixels = studio_map(scene.stage.look) if environment.shows_studio() else environment.image
        is_classic = scene.render.integrator in CLASSIC_INTEGRATORS
        sky = run(pack_environment_map, pixels, color, mip_mapped=is_classic)
        sun = sun_settings(scene, sky.brightness)
        brightness = brightness_with(sun, sky.brightness)
        bounds = _without_floor(geometry) if scene._props.floor else bvh.bounds
        glowing, size = _glowing(scene, geometry, materials, self._stages), math.dist(*bounds)
        lights = run(
            pack_lights,
            scene.lights,
            glowing,
            geometry.shutter,
            size,
            brightness,
            build,
            self._stages,
        )

        has_disc = scene.render.sampler == "poisson_disc"
        has_disc |= bool((textures.records["filter"] == Filter.STOCHASTIC).any())
        is_pinhole = scene.camera.pinhole_diameter is not None
        tables, starts = run(
            join_tables, materials.tables, sky, floor_axis(scene), scene.film.filter, is_pinhole,
            has_disc,
        )  # fmt: skip
        quads = run(pack_quads, geometry, delays) if _has_few(geometry) else {}
        settings = size_settings(geometry, trees, quads) | lights.settings | starts
        settings |= sun | {
            "first_point_leaf": len(bvh.triangles),
            "environment_color": color,
            "environment_image": len(textures.images) if len(sky.images) else NONE,
            "environment_levels": len(sky.images),
            "environment_rows": sky.cells[0],
            "environment_columns": sky.cells[1],
        }
        air = air_of(scene, geometry)
        grids = run(pack_grids, [grids_of(medium) for medium in distinct_grids(uses, air)])
        volumes = None
        if air or any(use.interior for use in uses):
            first_word = len(textures.texels) + len(sky.texels)
            volumes = run(pack_volumes, geometry, bodies, uses, materials, air, grids, first_word)
            settings["air_volume"] = volumes.air_row
        numbers = volumes.bodies if volumes else run(body_numbers, bodies, geometry, materials)
        material_rows = volumes.rows if volumes else materials.records
        settings["varying_quartets"] = varying_quartets(material_rows, materials.bindings)
        links = {"material": materials.of_objects(geometry), "body": numbers, "delays": delays}
        links["flags"] = object_flags(geometry, materials, is_classic)
        links |= cloud_links(geometry, clouds, node_count(bvh)) if clouds else {}
        colors = [len(cloud.radii) if cloud.colors is None else cloud.colors for cloud in clouds]
        arrays = {
            "settings": Settings.from_fields([settings]),
            "objects": run(link_objects, geometry, links, lights),
            "leaf_triangles": run(leaf_triangles, geometry.triangles, bvh.triangles, delays),
            "motions": geometry.motions,
            "triangles": geometry.triangles,
            "vertices": geometry.vertices,
            "vertex_extras": geometry.tables.extras,
            "vertex_changes": geometry.tables.changes,
            "point_colors": run(pack_point_colors, colors),
            **quads,
            "materials": material_rows,
            "bindings": materials.bindings,
            "textures": textures.records,
            "tables": tables,
            "sobol": sobol_tables(),
            **run(join_images, textures, sky, grids),
            **trees,
            **lights.arrays,
        }
        features = features_of(
            scene, arrays, materials, bodies.are_nested, self._layout, stack_depth(bvh, points)
        )
        features = with_media_features(features, volumes, grids)
        by_group = {group: use.material for group, use in zip(geometry.placed, uses, strict=True)}
        brightness = brightness if len(sky.images) else float(luminance(color))
        return PackedScene(
            scene, arrays, features, geometry, by_group, bounds, lights.bounds, brightness
        )


def _relative_ior(scene: Scene) -> bool | None:
    given = scene.render.relative_ior
    return scene._file.relative_ior if given is None else given


def _shows_faces(scene: Scene) -> bool:
    """Whether the picture depends on how surfaces are divided into faces."""
    shadings = {item.shading or scene.render.shading for item in scene.objects}
    is_interpolated = bool(shadings - {"phong"}) or scene.render.interpolation != "perspective"
    return scene.render.integrator in CLASSIC_INTEGRATORS and is_interpolated


def _without_floor(geometry: Geometry) -> NDArray[np.float32]:
    """The scene's bounds, at which the sky's photons are aimed."""
    boxes = geometry.bounds[geometry.objects["source"] != NONE]
    return np.array([boxes[:, 0].min(axis=0), boxes[:, 1].max(axis=0)], np.float32)


def _has_few(geometry: Geometry) -> bool:
    count = len(geometry.triangles) + len(geometry.objects)
    if count > FEW_PRIMITIVES or geometry.instanced_meshes or len(geometry.tables.changes):
        return False
    return not any(group.cloud for group in geometry.placed)


def _glowing(
    scene: Scene, geometry: Geometry, materials: PackedMaterials, stages: Stages
) -> list[Glowing]:
    emits = [material.emits() for material in materials.used]
    found = [(g, i) for g, i in zip(geometry.placed, materials.indices, strict=True) if emits[i]]
    uses = [materials.used[index].emission for _, index in found]
    textures = [
        scene.textures[use.texture] if isinstance(use, TextureRef) else None for use in uses
    ]
    bodies = [group.mesh or group.cloud or group.shape for group, _ in found]
    are_cut_out = (materials.records["flags"] & int(MaterialFlag.CUT_OUT) != 0).tolist()
    all_patches = stages.run(cut_into_patches, list(zip(bodies, textures, strict=True)))
    return [
        Glowing(
            group, geometry.rows[group].start, materials.used[index], patches, are_cut_out[index]
        )
        for (group, index), patches in zip(found, all_patches, strict=True)
    ]
