"""The model files of a package, and where the build's items and components put their meshes."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from graphlib import CycleError, TopologicalSorter

import numpy as np

from taichi_render.formats.placing import Matrices, invertible
from taichi_render.formats.threemf.lists import Lists
from taichi_render.formats.threemf.package import Node, Package
from taichi_render.formats.threemf.properties import FINISH_TAGS, GROUP_TAGS, Properties
from taichi_render.formats.threemf.slicers import Project, Volume
from taichi_render.limits import MAX_COORDINATE, MAX_INSTANCES

_BUILD = -1  # in place of an id: the build holds its items as an object holds its components
_METRES = {
    "micron": 1e-6,
    "millimeter": 1e-3,
    "centimeter": 1e-2,
    "inch": 0.0254,
    "foot": 0.3048,
    "meter": 1.0,
}
# What each element may hold that is read, or that does not bear on the picture.
_KNOWN = {
    "model": ("resources", "build", "metadata"),
    "resources": ("object", "texture2d", *GROUP_TAGS, *FINISH_TAGS),
    "object": ("mesh", "components", "metadatagroup", "metadata", "settings", "alternatives"),
    "mesh": ("vertices", "triangles", "trianglesets"),
    "components": ("component",),
    "build": ("item",),
}


class ModelFile:
    def __init__(self, package: Package, member: str, is_root: bool = False) -> None:
        self.package, self.member, self.is_root = package, member, is_root
        self.tree = tree = package.tree(member)
        if tree.tag != "model":
            raise tree.error(f"this is not a 3MF model: it starts with <{tree.tag}>")
        if (unit := tree.attributes.get("unit", "millimeter")) not in _METRES:
            raise tree.bad("unit", f"one of {', '.join(_METRES)}")
        self.metres = _METRES[unit]
        self._warn_of_unknown(tree)
        self.resources: dict[int, Node] = {}
        self.objects: dict[int, Node] = {}
        for node in tree.all("resources", "*"):
            # Some programs number their objects apart from their materials.
            table = self.objects if node.tag == "object" else self.resources
            if (
                node.tag in _KNOWN["resources"]
                and table.setdefault(node.integer("id"), node) is not node
            ):
                raise node.error(f"the id {node.integer('id')} is used twice")
        self.groups = {key: node for key, node in self.resources.items() if node.tag in GROUP_TAGS}

    def _warn_of_unknown(self, parent: Node) -> None:
        for node in parent.all("*"):
            if node.tag not in _KNOWN[parent.tag]:
                self.package.warnings.add(node.place, f"<{node.tag}> is left out")
            elif node.tag in _KNOWN:
                self._warn_of_unknown(node)

    @cached_property
    def lists(self) -> Lists:
        meshes = {key: node for key, node in self.objects.items() if _has_triangles(node)}
        return Lists(self.tree, self.groups, meshes, self.package.warnings)

    @cached_property
    def properties(self) -> Properties:
        return Properties(self.package, self.member, self.tree, self.resources, self.lists)


@dataclass(frozen=True)
class Use:
    """An object in one filament or colour. It bears the name of its first use."""

    file: ModelFile
    id: int
    filament: int
    name: str = field(compare=False)
    inherited: tuple[ModelFile, int, int] | None = None
    """A group and an entry. SOLIDWORKS colours the object that holds a mesh, not the mesh."""

    @property
    def node(self) -> Node:
        return self.file.objects[self.id]


class Build:
    def __init__(self, package: Package, project: Project) -> None:
        self._package, self._project = package, project
        self._root = ModelFile(package, package.root_model(), is_root=True)
        self._files = {self._root.member: self._root}

    def placed_meshes(self) -> Iterator[tuple[Use, Matrices]]:
        """Each object that has triangles, and its matrices from the file's units to metres."""
        top = Use(self._root, _BUILD, 0, "")
        links, order = self._graph(top)
        placements: dict[Use, list[Matrices]] = defaultdict(list, {top: [np.eye(4)[None]]})
        for use in order:
            matrices = np.concatenate(placements.pop(use))
            for child, matrix in links[use]:
                placements[child].append(matrices @ matrix)
            if use != top and _has_triangles(use.node):
                if not (np.abs(matrices) <= MAX_COORDINATE).all():
                    raise use.node.error(f"its transforms multiply to over {MAX_COORDINATE:g}")
                visible = invertible(matrices * [*[use.file.metres] * 3, 1])
                if len(visible) < len(matrices):
                    self._package.warnings.add(use.node.place, "a copy of no size is left out")
                if len(visible):
                    yield use, visible

    def _graph(self, top: Use) -> tuple[dict[Use, list[tuple[Use, Matrices]]], list[Use]]:
        """What each object holds, and an order in which each comes after all that hold it."""
        links, pending = {top: list(self._links(top, self._items()))}, [top]
        sorter: TopologicalSorter[Use] = TopologicalSorter({top: ()})
        for use in pending:
            for child, _ in links[use]:
                sorter.add(child, use)
                if child not in links:
                    components = child.node.all("components", "component")
                    links[child] = list(self._links(child, components))
                    pending.append(child)
        try:
            order = list(sorter.static_order())
        except CycleError as error:
            node: Node = error.args[1][0].node
            raise node.error("the object contains itself, directly or through others") from None
        copies, total = Counter([top]), 0
        for use in order:
            for child, _ in links[use]:
                copies[child] += copies[use]
                if (total := total + copies[use]) > MAX_INSTANCES:
                    raise child.node.error(f"a scene may have at most {MAX_INSTANCES:,} instances")
        return links, order

    def _items(self) -> list[Node]:
        tree = self._root.tree
        if items := tree.all("build", "item"):
            return items
        if self._root.objects:
            self._package.warnings.add(tree.place, "the build is empty, so every object is shown")
        components = tree.all("resources", "object", "components", "component")
        held = {node.integer("objectid") for node in components if "path" not in node.attributes}
        return [
            Node("item", {"objectid": str(key)}, node.file, node.line)
            for key, node in self._root.objects.items()
            if key not in held
        ]

    def _links(self, parent: Use, references: list[Node]) -> Iterator[tuple[Use, Matrices]]:
        inherited, is_object = parent.inherited, parent.id != _BUILD
        if is_object and references and (group := parent.node.integer("pid", "0")):
            if group not in parent.file.groups:
                raise parent.node.bad("pid", "the id of a group of materials or colours")
            inherited = parent.file, group, parent.node.integer("pindex", "0")
        volumes = self._project.components(parent.node) if is_object and parent.file.is_root else []
        for node, volume in zip(references, volumes or [Volume()] * len(references), strict=True):
            file, key = self._file_of(node, parent.file), node.integer("objectid")
            if key not in file.objects:
                raise node.bad("objectid", f"the id of an object in {file.member}")
            if not volume.is_printed:
                continue
            whole = self._project.whole(file.objects[key], file.is_root)
            if whole.is_printed:
                name = volume.name or whole.name or file.objects[key].attributes.get("name")
                filament = volume.filament or whole.filament or parent.filament
                matrix = np.eye(4)
                numbers = node.numbers("transform", 12, "1 0 0 0 1 0 0 0 1 0 0 0")
                matrix[:3] = np.reshape(numbers, (4, 3)).T * (1, 1, 1, parent.file.metres)
                yield Use(file, key, filament, name or parent.name, inherited), matrix

    def _file_of(self, node: Node, own: ModelFile) -> ModelFile:
        if not (reference := node.attributes.get("path")):
            return own
        if (member := self._package.find(reference, own.member)) is None:
            raise node.error(f"the model {reference!r} is not in the archive")
        if member not in self._files:
            self._files[member] = ModelFile(self._package, member)
        return self._files[member]


def _has_triangles(node: Node) -> bool:
    return any(b"<" in triangles.entries for triangles in node.all("mesh", "triangles"))
