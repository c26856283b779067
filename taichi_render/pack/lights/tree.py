"""The tree that `kernels.lights.tree` chooses lights from."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from taichi_render.kernels.bvh.build import LOW
from taichi_render.kernels.lang.arrays import aligned_zeros
from taichi_render.kernels.layouts import LIGHT_TREE_WIDTH, NONE, LightRow
from taichi_render.pack.bvh.binary import BuildForest, empty_boxes
from taichi_render.pack.bvh.wide import collapse
from taichi_render.rows import unit_rows


@dataclass
class LightBounds:
    """Where some lights are, and how they shine."""

    boxes: NDArray[Any]
    """(lights, low and high, 3)."""
    intensity: NDArray[Any]
    """Radiant intensity along the axis, as luminance."""
    axes: NDArray[Any]
    """Unit vectors, behind which the light is dark; zero if it shines all round."""

    @staticmethod
    def joined(parts: list["LightBounds"]) -> "LightBounds":
        names = ("boxes", "intensity", "axes")
        return LightBounds(*(np.concatenate([getattr(p, name) for p in parts]) for name in names))

    def __getitem__(self, chosen: NDArray[Any]) -> "LightBounds":
        return LightBounds(self.boxes[chosen], self.intensity[chosen], self.axes[chosen])


def build_light_tree(
    lights: LightBounds, codes: NDArray[Any], build: BuildForest
) -> tuple[dict[str, NDArray[Any]], NDArray[Any]]:
    """The tree's arrays, and each light's slot in it."""
    boxes = empty_boxes(len(codes))
    boxes[:, :, :3], boxes[:, LOW, 3] = lights.boxes, 1
    binary = build(boxes, np.array([len(codes)], np.int32), 1)
    wide = collapse(binary, LIGHT_TREE_WIDTH)
    sources, children = wide.sources.ravel(), wide.children.ravel().copy()

    parent_slots = np.full(len(wide.sources), NONE, np.int64)
    parent_slots[children[children != NONE]] = np.flatnonzero(children != NONE)
    leaf_slots = np.flatnonzero((sources != NONE) & (children == NONE))
    leaf_lights = binary.order[binary.starts[sources[leaf_slots]]]
    children[leaf_slots] = ~codes[leaf_lights]
    slots = np.empty(len(codes), np.int64)
    slots[leaf_lights] = leaf_slots

    # Each light with each slot above it, one level at a time.
    levels = [(np.arange(len(codes)), slots)]
    while len(levels[-1][0]):
        members, above = levels[-1][0], parent_slots[levels[-1][1] // LIGHT_TREE_WIDTH]
        levels.append((members[above != NONE], above[above != NONE]))
    intensity, axes, cos_spread = (
        np.zeros(len(sources)),
        np.zeros((len(sources), 3)),
        np.ones(len(sources)),
    )
    for members, above in levels:
        np.add.at(intensity, above, lights.intensity[members])
        np.add.at(axes, above, lights.axes[members])
    axes = unit_rows(axes)
    for members, above in levels:
        cosines = np.einsum("ij,ij->i", lights.axes[members], axes[above])
        all_round = ~(lights.axes[members].any(axis=1) & axes[above].any(axis=1))
        np.minimum.at(cos_spread, above, np.where(all_round, -1, cosines))
    cos_spread = np.clip(cos_spread, -1, 1)

    low, high = binary.bounds[sources].astype(np.float64).transpose(1, 0, 2)
    rows = np.empty((len(LightRow), len(sources)))
    rows[LightRow.CENTER_X : LightRow.CENTER_Z + 1] = (low + high).T / 2
    rows[LightRow.RADIUS] = np.linalg.norm(high - low, axis=1) / 2
    rows[LightRow.INTENSITY] = intensity / intensity.max()
    rows[LightRow.AXIS_X : LightRow.AXIS_Z + 1] = axes.T
    rows[LightRow.COS_SPREAD], rows[LightRow.SIN_SPREAD] = cos_spread, np.sqrt(1 - cos_spread**2)
    light_rows = aligned_zeros((len(wide.sources), len(LightRow), LIGHT_TREE_WIDTH), np.float32)
    light_rows[:] = rows.reshape(len(LightRow), -1, LIGHT_TREE_WIDTH).swapaxes(0, 1)
    links = np.column_stack([children.reshape(-1, LIGHT_TREE_WIDTH), parent_slots])
    arrays = {
        "light_rows": light_rows.reshape(-1, LIGHT_TREE_WIDTH),
        "light_children": links.astype(np.int32).ravel(),
    }
    return arrays, slots
