"""The objects that refract or have an interior, as the bodies of `kernels.media.medium`."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from taichi_render.kernels.layouts import MaterialFlag, Shape
from taichi_render.kernels.media.medium import AIR, SUBSTANCE_BITS
from taichi_render.pack.geometry.arrangement import Arrangement, for_each_copy
from taichi_render.pack.geometry.arrays import Geometry
from taichi_render.pack.geometry.placed import Placed
from taichi_render.pack.materials.records import MaterialUse, PackedMaterials
from taichi_render.rows import area_normals

_LEAST_OWN_IOR = 1.3
"""Water and ice have more. Less, inside another body, is a ratio of two indices."""
_SWELLING = 2.0**-13
"""For each larger body that one meets, so that faces which touch overlap instead."""
_MOST_SWELLINGS = 3
_MOST_PAIRS = 1 << 24
_PAIRS_AT_ONCE = 1 << 20
_MOST_PRECEDENCE = (1 << 31 - SUBSTANCE_BITS) - 1


@dataclass(eq=False)
class Bodies:
    objects: NDArray[Any]
    """The next two have an entry for each."""
    substances: NDArray[Any]
    """The first group of objects with the same index, absorption, medium and priority."""
    precedences: NDArray[Any]
    swelling: NDArray[np.float64]
    """Of all objects."""
    are_nested: bool
    are_ratios: bool = False
    """Their indices. They are then nested only for the sake of media."""


def _is_surface_of_liquid(group: Placed) -> bool:
    """Whether it is open, and faces up: then what it bounds lies under it."""
    mesh, normals = group.mesh, np.array([[0.0, 0.0, 1.0]])
    if mesh is not None:
        normals = area_normals(mesh.positions[mesh.faces[:: len(mesh.faces) // 997 + 1]])
    elif group.shape != Shape.DISK:
        return False
    mean = normals.sum(axis=0) * (-1 if group.item.flip_normals else 1)
    facing = mean @ np.linalg.pinv(group.matrices[0, :3, :3])
    is_open = np.linalg.norm(mean) > 0.5 * np.linalg.norm(normals, axis=1).sum()
    return bool(is_open and facing[1] > 0.7 * np.linalg.norm(facing))


def _larger_neighbours(boxes: NDArray[Any], sizes: NDArray[Any], iors: NDArray[Any]) -> Any:
    """For each: how many at least as large it meets, and whether one has another index."""
    large = np.argsort(-sizes)[: max(_MOST_PAIRS // len(sizes), 16)]
    gaps = 1e-6 * np.abs(boxes).max(axis=(1, 2))
    counts, differs = np.zeros(len(sizes), int), np.zeros(len(sizes), bool)
    for start in range(0, len(sizes), step := max(_PAIRS_AT_ONCE // len(large), 1)):
        own = np.arange(start, min(start + step, len(sizes)))[:, None]
        meets = (sizes[own] <= sizes[large]) & (own != large)
        for low, high in boxes.T:
            meets &= (low[own] <= high[large] + gaps[own]) & (high[own] >= low[large] - gaps[own])
        counts[own[:, 0]] = meets.sum(axis=1)
        differs[own[:, 0]] = (meets & (iors[own] != iors[large])).any(axis=1)
    return counts, differs


def _precedences(priorities: NDArray[Any], sizes: NDArray[Any], keys: NDArray[Any]) -> Any:
    """By priority, and then the smaller wins. Neighbours of one substance share theirs."""
    order = np.lexsort([*keys.T, -sizes, priorities])
    ranks = np.zeros(len(order), int)
    ranks[order[1:]] = np.cumsum(np.diff(keys[order], axis=0).any(axis=1))
    return ranks * min(ranks.max(), _MOST_PRECEDENCE) // max(ranks.max(), 1)


def _substance_keys(uses: list[MaterialUse]) -> dict[int, tuple[float, ...]]:
    """For each group that is a body: its index, its priority, and all else that tells it apart."""
    distinct = {id(use.material): use.material for use in uses}
    has_body = {key: material.traits().has_body for key, material in distinct.items()}
    media: dict[int, int] = {}
    keys = {}
    for index, (material, _, interior) in enumerate(uses):
        if (refracts := has_body[id(material)]) or interior is not None:
            own: dict[str, Any] = {"priority": getattr(material, "priority", 0)}
            own |= material.__dict__ if refracts else {}
            medium = media.setdefault(id(interior), len(media) + 1) if interior else 0
            absorption = own.get("absorption", (0, 0, 0))
            keys[index] = (
                own.get("ior", 1),
                own.get("priority", 0),
                *absorption,
                own.get("dispersion", 0),
                medium,
            )
    return keys


def find_bodies(
    arrangement: Arrangement, uses: list[MaterialUse], relative_ior: bool | None
) -> Bodies:
    """`uses` has one for each group."""
    placed, swelling = arrangement.placed, np.zeros(len(arrangement.bounds))
    keys, has_media = _substance_keys(uses), any(use.interior for use in uses)
    groups = for_each_copy(placed, range(len(placed)))
    objects = np.flatnonzero(np.isin(groups, list(keys)))
    firsts = {key: index for index, key in reversed(keys.items())}
    places = np.searchsorted(list(keys), groups[objects])
    substances = np.array([firsts[key] for key in keys.values()], int)[places]
    if len(objects) < 2 or (relative_ior and not has_media):
        return Bodies(objects, substances, 0 * objects, swelling, are_nested=False)

    values, boxes = np.array(list(keys.values()), float)[places], arrangement.bounds[objects]
    iors, priorities = values[:, 0], values[:, 1]
    is_liquid = np.array([_is_surface_of_liquid(placed[index]) for index in keys])[places]
    boxes[is_liquid, 0, 1] = arrangement.bounds[:, 0, 1].min()
    sizes = np.ptp(boxes, axis=1).sum(axis=1)
    counts, differs = _larger_neighbours(boxes, sizes, iors)
    are_ratios = (differs & (iors < _LEAST_OWN_IOR) & (iors != 1)).any() and not priorities.any()
    are_ratios = bool(are_ratios if relative_ior is None else relative_ior)
    are_nested = bool(counts.any()) and (has_media or not are_ratios)
    swelling[objects] = are_nested * _SWELLING * np.minimum(counts, _MOST_SWELLINGS)
    return Bodies(
        objects,
        substances,
        _precedences(priorities, sizes, values),
        swelling,
        are_nested,
        are_ratios,
    )


def body_numbers(bodies: Bodies, geometry: Geometry, materials: PackedMaterials) -> NDArray[Any]:
    """`Object.body` of each."""
    numbers, records = np.full(len(geometry.objects), AIR), np.array(materials.indices, int)
    numbers[bodies.objects] = bodies.precedences << SUBSTANCE_BITS | records[bodies.substances] + 1
    flags = materials.records["flags"][materials.of_objects(geometry)]
    return np.where(flags & int(MaterialFlag.REFRACTS), numbers, AIR)
