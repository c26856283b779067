"""The arrays that hold the work of several stages."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from taichi_render.kernels.lang.compiler import QUARTET
from taichi_render.kernels.layouts import NONE, EmitterKind, MaterialFlag, ObjectFlag
from taichi_render.pack.camera import airy_table, filter_table
from taichi_render.pack.geometry.arrangement import for_each_copy
from taichi_render.pack.geometry.arrays import Geometry
from taichi_render.pack.geometry.clouds import Cloud
from taichi_render.pack.lights.choice import Lights
from taichi_render.pack.lights.environment import EnvironmentMap, floor_cdfs
from taichi_render.pack.materials.records import PackedMaterials
from taichi_render.pack.media.grids import Grids
from taichi_render.pack.pool import Pool
from taichi_render.pack.sampling.patterns import disc_points
from taichi_render.pack.textures.records import PackedTextures
from taichi_render.scene import Scene


def object_flags(geometry: Geometry, materials: PackedMaterials, is_classic: bool) -> NDArray[Any]:
    """Neither what transmits is rounded, nor anything under the classic integrators' own rule."""
    flags = materials.records["flags"][materials.of_objects(geometry)]
    is_faceted = (flags & int(MaterialFlag.TRANSMITS) != 0) | is_classic
    return np.asarray(geometry.objects["flags"] & ~(is_faceted * int(ObjectFlag.ROUNDED)))


def cloud_links(geometry: Geometry, clouds: list[Cloud], first_root: int) -> dict[str, Any]:
    """The `root` and `first_triangle` of all objects, with those of the clouds filled in."""
    numbers = {cloud: number for number, cloud in enumerate(clouds)}
    number = for_each_copy(
        geometry.placed, [numbers[g.cloud] if g.cloud else NONE for g in geometry.placed]
    )
    firsts = np.cumsum([0, *(len(cloud.radii) for cloud in clouds)])
    own = {"root": first_root + number, "first_triangle": firsts[number]}
    return {key: np.where(number == NONE, geometry.objects[key], own[key]) for key in own}


def link_objects(geometry: Geometry, links: dict[str, Any], lights: Lights) -> NDArray[np.void]:
    """The objects, with these columns and their emitters."""
    objects, emitters = geometry.objects.copy(), lights.arrays["emitters"]
    for name, column in links.items():
        objects[name] = column
    owners, firsts = np.unique(emitters["object"], return_index=True)
    objects["first_emitter"][owners] = firsts
    is_paired = emitters["kind"][firsts] == EmitterKind.PARALLELOGRAM
    objects["flags"][owners] |= is_paired * int(ObjectFlag.PAIRED)
    return objects


def floor_axis(scene: Scene) -> NDArray[Any] | None:
    """Up, in the environment's axes, if the set's floor takes its shadow from that alone."""
    environment = scene.environment
    has_map = environment.shows_studio() or environment.image is not None
    if (
        not (scene._props.floor and has_map and scene.stage.look == "product")
        or environment._sunlight
    ):
        return None
    return np.asarray(np.round(scene.stage.up_vector() @ environment.world_from_environment(), 3))


def join_tables(
    of_materials: NDArray[Any], sky: EnvironmentMap, floor_axis: NDArray[Any] | None,
    pixel_filter: str, airy: bool, disc: bool,
) -> tuple[NDArray[Any], dict[str, int]]:  # fmt: skip
    """`scene.tables`, and the settings that point into it."""
    tables = Pool("tables", np.float32, QUARTET)
    tables.add(of_materials)
    starts = {
        "environment_table": tables.add(sky.cdfs),
        "floor_table": NONE if floor_axis is None else tables.add(floor_cdfs(sky, floor_axis)),
        "filter_table": NONE if pixel_filter == "box" else tables.add(filter_table(pixel_filter)),
        "diffraction_table": tables.add(airy_table()) if airy else NONE,
        "pattern_table": tables.add(disc_points()) if disc else NONE,
    }
    return tables.joined(), starts


def join_images(
    textures: PackedTextures, sky: EnvironmentMap, grids: Grids
) -> dict[str, NDArray[Any]]:
    pool = Pool("textures", np.int32, QUARTET)
    pool.add(textures.texels)
    start, images = pool.add(sky.texels), np.concatenate([textures.images, sky.images])
    images["first_word"][len(textures.images) :] += start
    stop = pool.add(grids.words)
    texels = pool.joined()
    # The same values, stored once.
    textures.texels, sky.texels, grids.words = np.split(texels, [start, stop])
    return {"images": images, "texels": texels}
