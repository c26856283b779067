"""The order in which a ray meets faces of one plane; see `kernels.bvh.ties`.

1. Fronts, from the top layer down. A cut-out or an emitter lies on top, or else the smaller object.
2. Backs, from the bottom layer up.
3. What transmits, as a ray that goes through it starts again beyond the whole plane.

None of it depends on the order of the objects.
"""

import zlib
from typing import Any

import numpy as np
from numpy.typing import NDArray

from taichi_render.kernels.bvh.ties import MOST_LAYERS, RANK_DELAY
from taichi_render.kernels.lang.arrays import aligned_zeros
from taichi_render.kernels.layouts import MaterialFlag, ObjectFlag
from taichi_render.pack.geometry.arrays import Geometry
from taichi_render.pack.geometry.vertices import Table
from taichi_render.pack.materials.records import PackedMaterials

_ON_TOP = int(MaterialFlag.CUT_OUT | MaterialFlag.EMITS)


def _layers(geometry: Geometry, pairs: NDArray[Any], flags: NDArray[Any], looks: Any) -> Any:
    # A cut-out must not tie with its wall even if no probe has found that.
    layers = (flags & int(MaterialFlag.CUT_OUT) != 0).astype(int)
    bounds, on_top = geometry.bounds[pairs.ravel()], flags & _ON_TOP != 0
    smallness = -np.ptp(bounds, axis=1).sum(axis=1)
    keys = [looks[pairs.ravel()], *bounds[:, 0].T, smallness, on_top[pairs.ravel()]]
    places = np.argsort(np.lexsort(keys)).reshape(-1, 2)
    lower, upper = np.where(places[:, :1] < places[:, 1:], pairs, pairs[:, ::-1]).T
    for _ in range(MOST_LAYERS):
        np.maximum.at(layers, upper, layers[lower] + 1)
    return np.minimum(layers, MOST_LAYERS)


def tie_delays(geometry: Geometry, pairs: NDArray[Any], materials: PackedMaterials) -> NDArray[Any]:
    """`Object.delays`, given the `coplanar_pairs`."""
    indices = materials.of_objects(geometry)
    flags = materials.records["flags"][indices]
    transmits = flags & int(MaterialFlag.TRANSMITS) != 0
    looks = np.zeros(len(materials.used), int)  # decides between two of one size and place
    for index in np.unique(indices[pairs]):
        looks[index] = zlib.crc32(repr(materials.used[index]).encode())
    opaque_pairs = pairs[~transmits[pairs].any(axis=1)]
    layers = _layers(geometry, opaque_pairs, flags, looks[indices])
    top = layers.max(initial=0)
    ranks = np.where(transmits, [[2 * top + 2], [2 * top + 3]], [top - layers, top + 1 + layers])
    ranks = np.where(geometry.objects["flags"] & int(ObjectFlag.FLIPPED), ranks[::-1], ranks)
    # Never 0: kernels read the front's with the back's as its last bits, which would be subnormal.
    front, back = np.maximum(ranks * RANK_DELAY, 2.0**-40).astype(np.float32).view(np.int32)
    return np.asarray(front | back >> 16)


def leaf_triangles(
    triangles: Table, leaves: NDArray[Any], delays: NDArray[Any]
) -> NDArray[np.int32]:
    """A triangle of an instanced mesh has no delays of its own."""
    rows = aligned_zeros((len(leaves), 2, leaves.shape[1]), np.int32)
    rows[:, 0], rows[:, 1] = leaves, np.append(delays, 0).take(triangles["object"].take(leaves))
    return rows.reshape(-1, rows.shape[2])
