"""Building BVHs in a second process, whose Taichi is on the CPU while ours is on a GPU."""

import numpy as np
from numpy.typing import NDArray

from taichi_render.pack.bvh.binary import BinaryForest, build_forest, empty_boxes
from taichi_render.runtime.device.aside import Aside
from taichi_render.runtime.device.backends import choose_backend
from taichi_render.runtime.device.session import session_on


class _Builder:
    def build(
        self, boxes: NDArray[np.float32], sizes: NDArray[np.int32], width: int
    ) -> BinaryForest:
        session_on(choose_backend("cpu"))
        aligned = empty_boxes(len(boxes))
        aligned[:] = boxes
        return build_forest(aligned, sizes, width)


_builder: Aside | None = None


def build_forest_aside(
    boxes: NDArray[np.float32], tree_sizes: NDArray[np.int32], leaf_width: int
) -> BinaryForest:
    global _builder
    if _builder is None or not _builder.is_alive:
        _builder = Aside(_Builder)
    forest: BinaryForest = _builder.build(boxes, tree_sizes, leaf_width)
    return forest
