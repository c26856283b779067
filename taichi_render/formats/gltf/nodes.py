"""The tree of nodes, and where each stands in the world."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from taichi_render.formats.gltf.accessors import Accessors
from taichi_render.formats.gltf.entries import Document, Entry
from taichi_render.formats.placing import Matrices
from taichi_render.limits import MAX_COORDINATE, MAX_INSTANCES
from taichi_render.rows import unit_rows

_AT_REST = {"translation": (0, 0, 0), "rotation": (0, 0, 0, 1), "scale": (1, 1, 1)}
_IDENTITY = tuple(np.eye(4).flat)


class Nodes:
    """Walks the tree without recursion, so a chain of bones can be of any length."""

    def __init__(self, document: Document) -> None:
        self.entries = document.children("nodes")
        self._children = [node.indices("children", "nodes") for node in self.entries]
        self._parents = self._find_parents()
        self.world_from_node = _local_matrices(self.entries)
        for index in self._top_down():
            if index in self._parents:
                above = self.world_from_node[self._parents[index]]
                self.world_from_node[index] = above @ self.world_from_node[index]
        self.shown = self._visible_below(self._scene_roots(document))
        for index in self.shown:
            if not np.abs(self.world_from_node[index]).max() <= MAX_COORDINATE:
                raise self.entries[index].error(f"its transform goes beyond ±{MAX_COORDINATE:g}")
        shown = {index: self.entries[index] for index in self.shown}
        self.weights = {index: _weights(node) for index, node in shown.items() if "mesh" in node}
        """Of their morph targets; none if all are 0."""

    def _find_parents(self) -> dict[int, int]:
        parents: dict[int, int] = {}
        for parent, children in enumerate(self._children):
            for child in children:
                if child in parents:
                    both = f"nodes[{parents[child]}] and nodes[{parent}]"
                    raise self.entries[child].error(
                        f"it is a child of {both}; nodes must form a tree, with no cycle"
                    )
                parents[child] = parent
        return parents

    def _roots(self) -> list[int]:
        return [index for index in range(len(self.entries)) if index not in self._parents]

    def _top_down(self) -> list[int]:
        order = self._roots()
        for index in order:
            order.extend(self._children[index])
        if len(order) < len(self.entries):
            unreached = min(set(range(len(self.entries))) - set(order))
            raise self.entries[unreached].error("its ancestors form a cycle")
        return order

    def _scene_roots(self, document: Document) -> list[int]:
        if not document.items("scenes"):
            return self._roots()
        index = document.index("scene", "scenes") if "scene" in document else 0
        return document.at("scenes", index).indices("nodes", "nodes")

    def _visible_below(self, roots: list[int]) -> list[int]:
        visible, pending = set(), list(roots)
        while pending:
            index = pending.pop()
            visibility = self.entries[index].extension("KHR_node_visibility")
            if index not in visible and (visibility is None or visibility.flag("visible", True)):
                visible.add(index)
                pending.extend(self._children[index])
        return sorted(visible)


def _weights(node: Entry) -> tuple[float, ...]:
    weights = (node if "weights" in node else node.follow("mesh", "meshes")).numbers("weights")
    return tuple(weights) if any(weights) else ()


def _local_matrices(nodes: list[Entry]) -> Matrices:
    parts = [
        np.array([node.numbers(key, default) for node in nodes], float).reshape(-1, len(default))
        for key, default in _AT_REST.items()
    ]
    matrices = compose(*parts)
    for index, node in enumerate(nodes):
        if "matrix" in node:
            matrix = np.reshape(node.numbers("matrix", _IDENTITY), (4, 4)).T
            if np.abs(matrix[3] - (0, 0, 0, 1)).max() > 1e-4:
                raise node.error(
                    "'matrix' is written column by column; its last row must be 0 0 0 1"
                )
            # Some exporters write both forms, and leave the one that they do not mean at rest.
            if (matrix != np.eye(4)).any():
                matrices[index, :3] = matrix[:3]
    return matrices


def compose(translations: NDArray[Any], rotations: NDArray[Any], scales: NDArray[Any]) -> Matrices:
    """Scale, then turn by the quaternion (x, y, z, w), then translate; one matrix for each row."""
    quaternions = unit_rows(rotations.astype(np.float64))
    cross = np.cross(np.eye(3), quaternions[:, None, :3])
    turns = np.eye(3) + 2 * (quaternions[:, 3, None, None] * cross + cross @ cross)
    matrices = np.zeros((len(turns), 4, 4))
    matrices[:, :3, :3] = turns * scales[:, None, :]
    matrices[:, :3, 3] = translations
    matrices[:, 3, 3] = 1
    return matrices


def instance_matrices(node: Entry, accessors: Accessors) -> Matrices:
    """The copies of EXT_mesh_gpu_instancing in the node's own space, or the one plain copy."""
    extension = node.extension("EXT_mesh_gpu_instancing")
    if extension is None or not extension.child("attributes").data:
        return np.eye(4)[None]
    attributes = extension.child("attributes")
    count = attributes.follow(next(iter(attributes.data)), "accessors").integer("count")
    if count > MAX_INSTANCES:
        raise node.error(f"a scene may have at most {MAX_INSTANCES:,} instances")
    if "_COLOR_0" in attributes:
        attributes.warn("the colours of instances are ignored")
    parts = [
        accessors.floats(attributes, key.upper(), (len(default),), count)
        if key.upper() in attributes
        else np.broadcast_to(default, (count, len(default)))
        for key, default in _AT_REST.items()
    ]
    if not all(np.isfinite(part).all() for part in parts):
        raise attributes.error("an instance's transform is not finite")
    return compose(*parts)
