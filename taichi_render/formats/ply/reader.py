"""What the elements of a PLY file mean."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from taichi_render.errors import SceneError, warn
from taichi_render.formats.options import ReadOptions
from taichi_render.formats.ply.faces import read_faces, read_strips
from taichi_render.formats.ply.header import Property
from taichi_render.formats.ply.records import Records, read_records
from taichi_render.formats.polygons import Integers, run_holding, run_indices, run_starts
from taichi_render.formats.surfaces import (
    Indexed,
    Triangles,
    cut_polygons,
    guess_full_scale,
    linear_colors,
    mesh_arrays,
)
from taichi_render.formats.texture_files import TextureFiles
from taichi_render.limits import MAX_COORDINATE
from taichi_render.rows import compact_positions
from taichi_render.scene import (
    Diffuse,
    ImageTexture,
    Material,
    Mesh,
    Points,
    Scene,
    Texture,
    TextureRef,
)

_UV_NAMES = ("u v", "s t", "texture_u texture_v", "texture_s texture_t")
_COLOR_NAMES = ("red green blue", "diffuse_red diffuse_green diffuse_blue", "r g b")
_LIKE_A_COLOR = re.compile(r"(^|[\W_])(red|green|blue|[rgb]|rgba?|dc)\d*($|[\W_])|colou?r", re.I)
_NOT_FINITE = f"has a value that is not a finite number within ±{MAX_COORDINATE:g}"


@dataclass(frozen=True)
class _Model:
    triangles: Triangles
    attributes: dict[str, Indexed]
    textures: list[tuple[str, str]]
    texture_numbers: Integers
    """Which of the textures each polygon has."""


def read_ply_mesh(path: Path) -> Mesh:
    """All the faces as one mesh, with no texture."""
    model = _read_model(path)
    if isinstance(model, Points):
        raise SceneError(f"{path}: this is a point cloud, where a mesh is needed")
    [(_, arrays)] = mesh_arrays(model.triangles, model.attributes)
    return Mesh(**arrays)


def read_ply(path: Path, options: ReadOptions) -> Scene:
    """One mesh, or one for each texture; with no faces, a cloud of points."""
    model, files = _read_model(path), TextureFiles()
    if isinstance(model, Points):
        return Scene(objects=[model])
    if model.textures and "uvs" not in model.attributes:
        warn(f"{model.textures[0][0]}: the texture is left out, since the file has no UVs")
    textures: dict[str, Texture] = {}
    materials: dict[str, Material] = {}
    meshes, colors_lost = [], False
    for polygon, keys in mesh_arrays(model.triangles, model.attributes, model.texture_numbers):
        number, pixels = int(model.texture_numbers[polygon]), None
        if number >= 0 and "uvs" in keys:
            pixels = files.pixels(*model.textures[number], path.parent)
        if pixels is not None:
            name = keys["material"] = f"texture_{number}"
            textures[name] = ImageTexture(pixels=pixels, filter="bilinear")
            materials[name] = Diffuse(color=TextureRef(texture=name))
            # Colours beside a texture are a default or a coarse copy of it, and would darken it.
            colors_lost |= "colors" in keys and _varies(keys.pop("colors"))
        meshes.append(Mesh(**keys))
    if colors_lost:
        warn(f"{path}: the file has both colours and a texture; the colours are left out")
    return Scene(objects=[*meshes], materials=materials, textures=textures)


def _read_points(path: Path, vertices: Records, others: dict[str, Records]) -> Points:
    """Scanners write NaN where they saw nothing."""
    positions = np.stack([vertices.column(item) for item in _properties(vertices, "x y z")], axis=1)
    with np.errstate(invalid="ignore"):
        is_seen = (np.abs(positions) <= np.float64(MAX_COORDINATE)).all(axis=1)
    if not is_seen.any():
        raise SceneError(f"{path}: there is no face or point to render")
    if not is_seen.all():
        warn(
            f"{path}: points with no finite position are left out ({np.count_nonzero(~is_seen):,})"
        )
    colors, radii = _colors(vertices), _rows(vertices, "radius")
    _warn_of_unread_colors(path, vertices)
    if vertices.find("scale_0") and vertices.find("opacity"):
        warn(f"{path}: its Gaussian splats are shown as plain points")
    # PCL adds a `camera` to every cloud.
    if names := [repr(name) for name, each in others.items() if name != "camera" and len(each)]:
        warn(f"{path}: these elements are left out: {', '.join(names)}")
    return Points(
        positions=compact_positions(positions[is_seen]),
        colors=None if colors is None else colors[is_seen],
        radius=None if radii is None or radii.max() <= 0 else np.abs(radii[is_seen, 0]),
    )


def _read_model(path: Path) -> _Model | Points:
    header, elements = read_records(path)
    vertices, faces, strips = (elements.pop(name, None) for name in ("vertex", "face", "tristrips"))
    if vertices is None:
        raise SceneError(f"{path}: the file has no vertices")
    if not _properties(vertices, "x y z"):
        raise SceneError(f"{vertices.element.place}: a vertex needs the properties x, y and z")
    if not faces and not strips:
        return _read_points(path, vertices, elements)
    positions = _rows(vertices, "x y z")
    assert positions is not None
    # Faces come first, so that their properties are those of the first polygons.
    kinds = ((read_faces, faces), (read_strips, strips))
    polygons = [read(records, len(vertices)) for read, records in kinds if records]
    counts, indices = (np.concatenate(arrays) for arrays in zip(*polygons, strict=True))

    attributes = {"vertices": Indexed(compact_positions(positions), indices)}
    triangles = cut_polygons(str(path), attributes["vertices"], counts)
    normals = _rows(vertices, "nx ny nz", "normal_x normal_y normal_z")
    if normals is not None and _are_usable(path, normals, indices):
        attributes["normals"] = Indexed(normals.astype(np.float32), indices)
    if (uvs := _rows(vertices, *_UV_NAMES)) is not None:
        attributes["uvs"] = Indexed(uvs.astype(np.float32), indices)
    if (colors := _colors(vertices)) is not None:
        attributes["colors"] = Indexed(colors, indices)
    texture_numbers = np.full(len(counts), 0 if header.textures else -1)
    if faces:
        _add_corner_uvs(attributes, faces, counts)
        _add_face_colors(attributes, faces, counts)
        if header.textures and (numbers := _rows(faces, "texnumber")) is not None:
            if (beyond := numbers[:, 0] >= len(header.textures)).any():
                raise faces.error(beyond.argmax(), "has a 'texnumber' that no TextureFile matches")
            texture_numbers[: len(faces)] = np.maximum(numbers[:, 0], -1)
    for records in filter(None, (vertices, faces)):
        _warn_of_unread_colors(path, records)
    if elements:
        warn(f"{path}: these elements are left out: {', '.join(map(repr, elements))}")
    return _Model(triangles, attributes, header.textures, texture_numbers)


def _properties(records: Records, *spellings: str) -> list[Property]:
    """The first of these sets of properties that is complete."""
    for names in map(str.split, spellings):
        found = [item for name in names if (item := records.find(name))]
        if len(found) == len(names):
            return found
    return []


def _rows(records: Records, *spellings: str) -> NDArray[Any] | None:
    columns = [records.column(item) for item in _properties(records, *spellings)]
    if not columns:
        return None
    rows = np.stack(columns, axis=1)
    if (item := _first_not_finite(rows)) is not None:
        raise records.error(item // len(columns), _NOT_FINITE)
    return rows


def _first_not_finite(values: NDArray[Any]) -> int | None:
    with np.errstate(invalid="ignore"):  # a signalling NaN
        usable = np.abs(values) <= np.float64(MAX_COORDINATE)
    return None if usable.all() else int(usable.argmin())


def _are_usable(path: Path, normals: NDArray[Any], indices: Integers) -> bool:
    """Programs that have no normals to write fill the columns with zeros."""
    usable = (normals[:, 0] != 0) | (normals[:, 1] != 0) | (normals[:, 2] != 0)
    used = usable[indices]
    if used.any() and not used.all():
        warn(f"{path}: some normals have no length, so all are computed from the faces")
    return bool(used.all())


def _warn_of_unread_colors(path: Path, records: Records) -> None:
    names = [item.name for item in records.element.properties if _LIKE_A_COLOR.search(item.name)]
    is_lone_letter = len("".join(names)) == 1
    if names and not is_lone_letter and not _properties(records, *_COLOR_NAMES):
        warn(
            f"{path}: the {records.element.name} properties {', '.join(map(repr, names))} look "
            "like a colour, but are left out; only 'red', 'green' and 'blue' together are read"
        )


def _colors(records: Records) -> NDArray[np.float32] | None:
    def fractions(*spellings: str) -> NDArray[Any] | None:
        if (rows := _rows(records, *spellings)) is None:
            return None
        dtype = _properties(records, *spellings)[0].dtype
        if dtype.kind == "f":
            return rows.astype(np.float32) / guess_full_scale(rows)
        return rows.astype(np.float32) / (65535 if dtype.itemsize > 1 and rows.max() > 255 else 255)

    colors = fractions(*_COLOR_NAMES)
    if colors is None:
        return None
    alpha = fractions("alpha", "diffuse_alpha", "a")
    # An alpha of 0 throughout is a column that was never filled in.
    if alpha is not None and alpha.min() < 1 and alpha.max() > 0:
        colors = np.concatenate([colors, alpha], axis=1)
    return linear_colors(colors)


def _varies(rows: NDArray[Any]) -> bool:
    return bool((rows != rows[0]).any())


def _add_face_colors(attributes: dict[str, Indexed], faces: Records, counts: Integers) -> None:
    """MeshLab writes colours for both vertices and faces; the set that is not in use is plain."""
    colors, at_vertices = _colors(faces), attributes.get("colors")
    if colors is None:
        return
    if at_vertices and _varies(at_vertices.rows):
        if _varies(colors):
            warn(f"{faces.element.place}: face colours are left out in favour of vertex colours")
    elif not at_vertices or _varies(colors) or at_vertices.rows.min() == 1:
        # Neighbours of one colour get one row, so that they can still share their vertices.
        changes = np.concatenate([[True], (colors[1:] != colors[:-1]).any(axis=1)])
        palette = np.concatenate([colors[changes], np.ones_like(colors[:1])])
        rows = np.full(len(counts), len(palette) - 1)
        rows[: len(faces)] = np.cumsum(changes) - 1
        attributes["colors"] = Indexed(palette, np.repeat(rows, counts))


def _add_corner_uvs(attributes: dict[str, Indexed], faces: Records, counts: Integers) -> None:
    if not (wanted := faces.find("texcoord", is_list=True)):
        return
    lengths, values = faces.lists(wanted)
    if (item := _first_not_finite(values)) is not None:
        raise faces.error(run_holding(lengths, item), _NOT_FINITE)
    face_counts = counts[: len(faces)]
    if (wrong := (lengths != 2 * face_counts) & (lengths != 0)).any():
        face = wrong.argmax()
        cause = f"has {lengths[face]} numbers in 'texcoord' for {face_counts[face]} corners"
        raise faces.error(face, cause)
    if len(values):
        uvs = np.zeros((counts.sum(), 2), dtype=np.float32)
        uvs[run_indices(run_starts(face_counts), lengths // 2)] = values.reshape(-1, 2)
        attributes["uvs"] = Indexed(uvs, _merge_at_vertices(uvs, attributes["vertices"]))


def _merge_at_vertices(uvs: NDArray[np.float32], positions: Indexed) -> Integers:
    """For each corner, a corner with its UV: one for a whole vertex, unless that is on a seam."""
    corners = np.arange(len(uvs))
    chosen = np.zeros(len(positions.rows), dtype=np.intp)
    chosen[positions.indices] = corners
    others, pairs = chosen[positions.indices], uvs.view(np.uint64)[:, 0]
    return np.where(pairs[others] == pairs, others, corners)
