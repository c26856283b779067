"""A 3MF file as a `Scene`: a mesh for each object, or one for each finish and texture on it."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from taichi_render.errors import SceneError, errors_in
from taichi_render.formats.importing import Named
from taichi_render.formats.options import ReadOptions
from taichi_render.formats.threemf.build import Build, Use
from taichi_render.formats.threemf.package import Package
from taichi_render.formats.threemf.properties import Finish, Group
from taichi_render.formats.threemf.slicers import Project
from taichi_render.limits import MAX_TRIANGLES
from taichi_render.rows import number_rows, rank_rows, split_rows
from taichi_render.scene import ImageTexture, Mesh, Principled, Scene, TextureRef
from taichi_render.scene.provenance import FileFacts

_WHITE = (1.0, 1.0, 1.0)


def read_threemf(path: Path, options: ReadOptions) -> Scene:
    package = Package(path)
    project = Project(package)
    meshes, objects = _Meshes(project), []
    # Transforms that overflow become infinite, and are then refused by name.
    with np.errstate(all="ignore"):
        for use, matrices in Build(package, project).placed_meshes():
            placement = {"matrix": matrices[0]} if len(matrices) == 1 else {"instances": matrices}
            with errors_in(use.node.place, keys_only=True):
                objects += [Mesh(name=use.name or None, **k | placement) for k in meshes.of(use)]
    if not objects:
        raise SceneError(f"{path}: there is no triangle to render")
    with errors_in(path, keys_only=True):
        scene = Scene(
            objects=[*objects],
            materials={**meshes.materials.entries},
            textures={**meshes.textures.entries},
        )
    scene._file = FileFacts(up="z")
    return scene


class _Piece(NamedTuple):
    group: Group
    faces: NDArray[np.int32]
    entries: NDArray[np.int64]
    """Of each corner, in the group."""


class _Meshes:
    def __init__(self, project: Project) -> None:
        self.materials: Named[Principled] = Named()
        self.textures: Named[ImageTexture] = Named()
        self._project, self._triangles = project, 0
        self._material_names: dict[object, str] = {}
        self._texture_names: dict[int, str] = {}

    def of(self, use: Use) -> Iterator[dict[str, Any]]:
        """The keys of an object's meshes."""
        geometry, filaments = use.file.lists.geometry(use.id), self._project.filaments
        numbers = self._project.filaments_of(
            use.node, geometry.numbers, use.filament, use.file.is_root
        )
        printed = np.flatnonzero(numbers)
        self._triangles += len(printed)
        if self._triangles > MAX_TRIANGLES:
            raise use.node.error(f"a scene may have at most {MAX_TRIANGLES:,} triangles")
        looks: dict[tuple[int, Finish], list[_Piece]] = {}
        for key, chosen in _by_label(printed, geometry.groups[printed]):
            group, entries = filaments, geometry.entries[chosen]
            if key:
                group = use.file.properties.group(key)
            elif use.inherited:
                file, key, entry = use.inherited
                group, entries = file.properties.group(key), np.full_like(entries, entry)
            elif filaments:  # slicers print in the first where a filament does not exist
                known = np.where(numbers[chosen] > len(filaments.colors), 1, numbers[chosen])
                entries = (known - 1)[:, None].repeat(3, axis=1)
            if group is None:
                yield _indexed(geometry.vertices, geometry.faces[chosen])
                continue
            if entries.min() < 0 or entries.max() >= len(group.colors):
                raise use.node.error(f"a triangle names an entry that group {key} does not have")
            for finish, some in _by_finish(group, entries[:, 0]):
                piece = _Piece(group, geometry.faces[chosen[some]], entries[some])
                looks.setdefault((id(group.texture), finish), []).append(piece)
        for (_, finish), pieces in looks.items():
            yield self._colored(geometry.vertices, finish, pieces)

    def _colored(
        self, vertices: NDArray[Any], finish: Finish, pieces: list[_Piece]
    ) -> dict[str, Any]:
        """One colour goes into the material; several go to the faces, or to the vertices."""
        first, faces = pieces[0].group, np.concatenate([piece.faces for piece in pieces])
        colors = np.concatenate([p.group.colors[:, :3].take(p.entries, axis=0) for p in pieces])
        is_plain = bool((colors == colors[0, 0]).all())
        at_corners = {}
        if first.texture:
            at_corners["uvs"] = np.concatenate([np.asarray(p.group.uvs)[p.entries] for p in pieces])
        if not is_plain and (colors != colors[:, :1]).any():
            at_corners["colors"] = colors
        keys = _indexed(vertices, faces, **at_corners)
        if not is_plain and "colors" not in keys:
            keys["face_colors"] = colors[:, 0].copy()
        name = first.names[pieces[0].entries[0, 0]] if first.names and is_plain else ""
        color = tuple(colors[0, 0].tolist()) if is_plain else _WHITE
        return keys | {"material": self._material(name, color, finish, first.texture)}

    def _material(
        self, name: str, color: tuple[float, ...], finish: Finish, texture: ImageTexture | None
    ) -> str:
        key = name, color, finish, id(texture)
        if key not in self._material_names:
            keys: dict[str, Any] = {"color": color}
            if texture:
                if id(texture) not in self._texture_names:
                    self._texture_names[id(texture)] = self.textures.add("texture", texture)
                keys["color"] = TextureRef(texture=self._texture_names[id(texture)], factor=color)
            material = Principled(**keys | dict(finish))
            self._material_names[key] = self.materials.add(name or "material", material)
        return self._material_names[key]


def _by_label(items: NDArray[Any], labels: NDArray[Any]) -> Iterator[tuple[int, NDArray[Any]]]:
    distinct, counts = np.unique(labels, return_counts=True)
    runs = split_rows(items[np.argsort(labels, kind="stable")], counts)
    return zip(distinct.tolist(), runs, strict=True)


def _by_finish(group: Group, entries: NDArray[Any]) -> Iterator[tuple[Finish, NDArray[Any]]]:
    if not group.finishes:
        yield (), np.arange(len(entries))
        return
    used, places = np.unique(entries, return_inverse=True)
    numbers: dict[Finish, int] = {}
    labels = np.array([numbers.setdefault(group.finishes[entry], len(numbers)) for entry in used])
    finishes = list(numbers)
    for label, some in _by_label(np.arange(len(entries)), labels[places]):
        yield finishes[label], some


def _indexed(vertices: NDArray[Any], faces: NDArray[Any], **at_corners: Any) -> dict[str, Any]:
    """With only the vertices in use. Corners share one where their other values agree too."""
    corners = faces.ravel()
    values = {key: rows.reshape(len(corners), -1) for key, rows in at_corners.items()}
    places, numbers = rank_rows(corners)
    if any((rows[places].take(numbers, axis=0) != rows).any() for rows in values.values()):
        columns = [column for rows in values.values() for column in rows.T]
        places, numbers = number_rows(corners, *columns)
    arrays = {key: rows[places] for key, rows in values.items()}
    faces = numbers.astype(np.int32).reshape(-1, 3)
    return {"vertices": vertices[corners[places]], "faces": faces, **arrays}
