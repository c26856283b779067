"""Each body's substance, with the `Volume` that fills it, and that of the air."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from taichi_render.errors import SceneError, warn
from taichi_render.kernels.layouts import NONE, Material, MaterialFlag, Volume
from taichi_render.kernels.media.medium import AIR, SUBSTANCE_BITS
from taichi_render.pack.bodies import Bodies
from taichi_render.pack.geometry.arrangement import for_each_copy
from taichi_render.pack.geometry.arrays import Geometry
from taichi_render.pack.materials.records import MaterialUse, PackedMaterials
from taichi_render.pack.media.grids import Grids, grids_of
from taichi_render.rows import bounds_of, rank_rows
from taichi_render.scene import Medium, Scene
from taichi_render.scene.lights import DirectionalLight
from taichi_render.scene.transforms import Matrix4, affine, shift_by
from taichi_render.scene.values import floats

_DEEPEST_VOXEL = 64.0
"""In optical depth. A denser one looks no different, and tracking would crawl through it."""
_GLOW_SAMPLES = 24
"""Across a grid at its densest, however little it absorbs."""
_AIR_MARGIN = 0.1
_CLEAR = Medium.model_construct()


class Air(NamedTuple):
    medium: Medium
    box: NDArray[np.float64]
    is_endless: bool


@dataclass(eq=False)
class Volumes:
    rows: NDArray[np.void]
    """`scene.materials`: the materials, the substances, and their volumes."""
    bodies: NDArray[Any]
    """`Object.body` of each."""
    air_row: int
    has_even: bool


def air_of(scene: Scene, geometry: Geometry) -> Air | None:
    """Under light from afar it ends just beyond all things, or none of that would get through."""
    if (name := scene.environment.medium) is None:
        return None
    places = [getattr(table, "position", None) for table in (scene.camera, *scene.lights)]
    box = bounds_of(np.vstack([geometry.bounds.reshape(-1, 3), *filter(None, places)]))
    sides = np.ptp(box, axis=0)
    margin = _AIR_MARGIN * sides.clip(0.1 * sides.max() or 1)
    box += [-margin, margin]
    environment, medium = scene.environment, scene.media[name]
    has_color = bool(floats(environment.color or 0).any())
    has_sky = environment.studio or environment.image is not None or has_color
    has_sky = has_sky or any(isinstance(light, DirectionalLight) for light in scene.lights)
    glows_for_ever = (
        floats(medium.emission) > 1e12 * (floats(medium.absorption) + floats(medium.scattering))
    ).any()
    return Air(medium, box, not glows_for_ever and (scene._file.has_endless_air or not has_sky))


def distinct_grids(uses: list[MaterialUse], air: Air | None) -> list[Medium]:
    """The media that have any."""
    media = [*(use.interior for use in uses), air.medium if air else None]
    return list({id(each): each for each in media if each and grids_of(each)}.values())


def _box_matrix(box: NDArray[Any]) -> Matrix4:
    size = box[1] - box[0]
    return affine(np.diag(size.clip(1e-6 * size.max())), box[0])


class _Writer:
    def __init__(self, gridded: list[Medium], grids: Grids, first_word: int, origin: Any) -> None:
        self._numbers = {id(medium): number for number, medium in enumerate(gridded)}
        self._grids, self._first_word, self._origin = grids, first_word, origin

    def keys(
        self, medium: Medium, absorption: Any, owner: int, box: Any, world_from_box: Matrix4
    ) -> dict[str, Any]:
        """`box` is in the owner's space. It is None if a homogeneous medium has no bounds."""
        scattering = floats(medium.scattering)
        keys = {
            "scattering": scattering,
            "extinction": scattering + floats(medium.absorption),
            "emission": floats(medium.emission),
            "anisotropy": medium.anisotropy,
            "density": NONE,
        }
        if box is None:
            return keys | {"extinction": keys["extinction"] + absorption}
        local_from_cube = _box_matrix(box)
        if medium.matrix is not None:
            local_from_cube = shift_by(-self._origin) @ floats(medium.matrix)
            owner, world_from_box = NONE, np.eye(4)
        inverse = np.linalg.inv(local_from_cube)
        keys |= {"is_bounded": 1, "object": owner}
        keys |= {"cube_from_local": inverse[:3, :3], "cube_shift": inverse[:3, 3]}
        if id(medium) in self._numbers:
            sides = np.linalg.norm((world_from_box @ local_from_cube)[:3, :3], axis=0)
            keys |= self._grid_keys(keys, self._numbers[id(medium)], sides)
        return keys | {"own_absorption": absorption}

    def _grid_keys(self, own: dict[str, Any], number: int, sides: NDArray[Any]) -> dict[str, Any]:
        keys = dict(self._grids.keys[number])
        keys |= {key: keys[key] + self._first_word for key in ("density", "albedo", "majorants")}
        keys |= {
            k: own[k] * self._grids.peaks[number] for k in ("scattering", "extinction", "emission")
        }
        greatest = float(keys["extinction"].max())
        # A grid of few voxels counts as one of 32, since a slope may be that much steeper.
        limit = _DEEPEST_VOXEL / float((sides / np.maximum(keys["density_size"], 32)).min())
        if greatest > limit:
            warn(
                f"a grid is opaque within a part of a voxel, and is limited to {limit:.3g} a metre"
            )
        keys["most_density"] = min(limit / max(greatest, 1e-30), 1)
        keys["majorant_scale"] = max(greatest, _GLOW_SAMPLES / sides.max() * keys["emission"].any())
        return keys


def pack_volumes(
    geometry: Geometry, bodies: Bodies, uses: list[MaterialUse], materials: PackedMaterials,
    air: Air | None, grids: Grids, first_word: int,
) -> Volumes:  # fmt: skip
    """Beer's law of plain glass becomes a volume too, so that one rule attenuates all."""
    writer = _Writer(distinct_grids(uses, air), grids, first_word, geometry.origin)
    groups = for_each_copy(geometry.placed, range(len(uses)))[bodies.objects]
    fills_own_box = np.array(
        [bool(u.interior and grids_of(u.interior) and not u.interior.matrix) for u in uses],
        bool,
    )
    owners = np.where(fills_own_box[groups], bodies.objects, NONE)
    firsts, numbers = rank_rows(bodies.substances, owners)
    first_row = len(materials.records)
    if first_row + len(firsts) >= 1 << SUBSTANCE_BITS:
        raise SceneError(
            f"a scene may have at most {1 << SUBSTANCE_BITS:,} materials and filled grids"
        )

    substances = materials.records[[materials.indices[group] for group in groups[firsts]]]
    is_solid = substances["flags"] & int(MaterialFlag.REFRACTS) != 0
    substances["ior"][~is_solid | bodies.are_ratios] = 1
    volumes: list[dict[str, Any]] = []
    for index, (row, group) in enumerate(zip(bodies.objects[firsts], groups[firsts], strict=True)):
        medium, absorption = uses[group].interior, substances["absorption"][index] * is_solid[index]
        if medium is not None or absorption.any():
            placed = geometry.placed[group]
            box = placed.own_bounds() if medium and grids_of(medium) else None
            matrix = placed.matrices[row - geometry.rows[placed].start]
            substances["volume"][index] = first_row + len(firsts) + len(volumes)
            volumes.append(writer.keys(medium or _CLEAR, absorption, row, box, matrix))
    substances["absorption"] = 0
    if air is not None:
        box = None if air.is_endless and not grids_of(air.medium) else air.box
        volumes.append(writer.keys(air.medium, np.zeros(3), NONE, box, np.eye(4)))

    # Row 0 stands for no volume, so there must be some other row before them.
    parts = (
        materials.records,
        substances,
        Material.zeros(int(not first_row)),
        Volume.from_fields(volumes).view(Material.dtype),
    )
    rows = np.concatenate(parts, out=Material.zeros(sum(map(len, parts))))
    of_objects = np.full(len(geometry.objects), AIR)
    of_objects[bodies.objects] = bodies.precedences << SUBSTANCE_BITS | first_row + numbers + 1
    has_even = any(volume["density"] == NONE for volume in volumes)
    return Volumes(rows, of_objects, len(rows) - 1 if air else 0, has_even)
