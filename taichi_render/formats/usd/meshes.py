"""A Mesh prim's polygons and primvars, as the keys of our meshes."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from taichi_render.formats.polygons import Integers, triangulate_corners
from taichi_render.formats.quadrics import Arrays
from taichi_render.formats.surfaces import Indexed, Triangles, mesh_arrays
from taichi_render.formats.usd.materials import Needs
from taichi_render.formats.usd.prims import Prim, Primvar
from taichi_render.formats.usd.skinning import Skin, points_of
from taichi_render.formats.usd.smoothing import Surface, scheme_of
from taichi_render.rows import compact_positions, rank_rows, unit_rows


class Polygons:
    """As the file has them. Those with fewer than three corners are left out."""

    def __init__(self, prim: Prim, skin: Skin | None) -> None:
        self.prim, self.skin = prim, skin
        self._moments = points_of(prim, skin)
        counts = prim.integers("faceVertexCounts")
        indices = prim.integers("faceVertexIndices", len(self._moments[0]) or None)
        if len(indices) and len(self._moments[0]) == 0:
            prim.warn("a mesh with no points is left out")
            counts = indices = indices[:0]
        if counts.sum() != len(indices):
            raise prim.error(f"its faces have {counts.sum()} corners, but {len(indices)} indices")
        self._face_count, self._corner_count = len(counts), len(indices)
        self._faces = np.flatnonzero(counts >= 3)
        self._corners = np.flatnonzero(np.repeat(counts >= 3, counts))
        if len(self._faces) < len(counts):
            prim.warn("faces with fewer than three corners are left out")
        self.counts = counts[self._faces]
        self._positions = Indexed(np.hstack(self._moments), indices[self._corners])
        self.scheme = scheme_of(prim, self.counts, self._positions) if len(self.counts) else None

    def triangles(self, level: int) -> int:
        if level == 0:
            return int((self.counts - 2).sum())
        at_first = 4 * len(self.counts) if self.scheme == "loop" else 2 * int(self.counts.sum())
        return at_first << 2 * (level - 1)

    def parts(
        self, level: int, subsets: Sequence[Prim], needs: Sequence[Needs]
    ) -> Iterator[tuple[int, Arrays]]:
        """Each with its number in `needs`, which are those of the mesh and then of its subsets."""
        if len(self.counts) == 0:
            return
        labels = np.zeros(self._face_count, np.int32)
        for number, subset in enumerate(subsets, 1):
            labels[self._listed_faces(subset, "indices")] = number
        labels[self._listed_faces(self.prim, "holeIndices")] = -1
        surface = Surface(self.prim, self.scheme, level, self.counts, self._positions)
        labels = np.where(surface.is_hole, -1, labels[self._faces])[surface.parents]

        rows, indices = surface.positions.rows, surface.positions.indices
        shape = {"vertices": Indexed(compact_positions(rows[:, :3]), indices)}
        if rows.shape[1] > 3:
            shape["end_vertices"] = Indexed(compact_positions(rows[:, 3:]), indices)
        if normals := surface.normals or self._normals():
            shape["normals"] = normals
        corners, polygons = triangulate_corners(rows[:, :3], surface.counts, indices)
        if self.prim.value("orientation") == "leftHanded":
            corners = corners[:, ::-1]
        for wanted in dict.fromkeys(needs):
            # The last is for the holes.
            is_kept = np.array([*(each == wanted for each in needs), False])[labels[polygons]]
            if is_kept.any():
                attributes = shape | self._attributes(wanted, surface)
                triangles = Triangles(corners[is_kept], polygons[is_kept])
                for polygon, arrays in mesh_arrays(triangles, attributes, labels):
                    yield int(labels[polygon]), arrays | ({} if normals else {"smooth": False})

    def _listed_faces(self, owner: Prim, name: str) -> Integers:
        faces = owner.integers(name)
        if (faces >= self._face_count).any():
            owner.warn(f"faces in '{name}' that the mesh does not have are ignored")
        return faces[faces < self._face_count]

    def _at_corners(self, name: str, width: int) -> tuple[Indexed, str] | None:
        """A primvar, and its interpolation."""
        primvar = self.prim.primvar(name)
        if primvar is None:
            return None
        given = len(primvar.rows if primvar.indices is None else primvar.indices)
        for interpolation in primvar.interpolation, "vertex", "faceVarying", "uniform":
            elements, count = self._elements(interpolation)
            if given == count and primvar.rows.shape[1] >= width:
                if interpolation != primvar.interpolation:
                    self.prim.warn(f"by its length, '{name}' is read as '{interpolation}'")
                indices = elements if primvar.indices is None else primvar.indices[elements]
                return Indexed(primvar.rows[:, :width], indices), interpolation
        self.prim.warn(f"'{name}' does not fit the mesh, and is left out")
        return None

    def _elements(self, interpolation: str) -> tuple[Integers, int]:
        """Which of a primvar's elements each corner takes, and how many there must be."""
        if interpolation == "faceVarying":
            return self._corners, self._corner_count
        if interpolation == "uniform":
            return np.repeat(self._faces, self.counts), self._face_count
        if interpolation == "constant":
            return np.zeros_like(self._corners), 1
        return self._positions.indices, len(self._positions.rows)

    def _normals(self) -> Indexed | None:
        found = self._at_corners("primvars:normals", 3) or self._at_corners("normals", 3)
        if found is None or self.skin is None:
            return found and found[0]
        normals, points = found[0], self._positions.indices
        at_rest = self.prim.checked("points", self.prim.value("points"), 3)
        places, indices = rank_rows(points, normals.indices)
        matrices = self.skin.normal_matrices(at_rest, self.prim.time)[points[places]]
        turned = np.einsum("nij,nj->ni", matrices, normals.rows[normals.indices[places]])
        return Indexed(unit_rows(turned).astype(np.float32), indices)

    def _attributes(self, needs: Needs, surface: Surface) -> dict[str, Indexed]:
        def read(name: str | None, width: int) -> Indexed | None:
            found = self._at_corners(f"primvars:{name}", width) if name else None
            return found and surface.refine(*found)

        attributes = {}
        for key, name in zip(("uvs", "uvs2"), needs.uvs or ("",), strict=False):
            if uvs := read(self._uv_name(name, is_needed=bool(needs.uvs)), 2):
                attributes[key] = uvs
        colors, alphas = read(needs.color, 3), read(needs.opacity, 1)
        if alphas:
            colors = colors or Indexed(np.ones((1, 3), np.float32), np.zeros_like(alphas.indices))
            places, indices = rank_rows(colors.indices, alphas.indices)
            both = [each.rows[each.indices[places]] for each in (colors, alphas)]
            colors = Indexed(np.hstack(both), indices)
        if colors:
            attributes["colors"] = Indexed(colors.rows.clip(0, 1), colors.indices)
        return attributes

    def _uv_name(self, wanted: str, is_needed: bool) -> str | None:
        """Where a material names none, or one that is missing, the mesh's first set stands in."""
        if self.prim.has(f"primvars:{wanted or 'st'}"):
            return wanted or "st"
        pairs = [
            attribute.GetName().removeprefix("primvars:")
            for attribute in self.prim.usd.GetAuthoredAttributes()
            if attribute.GetName().startswith("primvars:")
            and str(attribute.GetTypeName()).startswith(("texCoord2", "float2"))
        ]
        if is_needed and wanted:
            instead = f"; '{pairs[0]}' is used" if pairs else ""
            self.prim.warn(f"a material's textures need '{wanted}', which its mesh lacks{instead}")
        return next(iter(pairs), None)


def point_arrays(prim: Prim, skin: Skin | None, needs: Needs) -> Arrays | None:
    """The keys of `Points`, for a prim of that type."""
    positions, *later = points_of(prim, skin)
    if len(positions) == 0:
        return None
    if later:
        prim.warn("points that move one by one are not blurred")

    def for_each(primvar: Primvar | None, width: int) -> NDArray[Any] | None:
        rows = primvar.flattened() if primvar else None
        if rows is None or len(rows) not in (1, len(positions)) or rows.shape[1] != width:
            if primvar:
                prim.warn("a primvar that does not fit the points is left out")
            return None
        return np.broadcast_to(rows, (len(positions), width))

    arrays: Arrays = {"positions": positions}
    if (
        widths := for_each(prim.primvar("primvars:widths") or prim.primvar("widths"), 1)
    ) is not None:
        arrays["radius"] = np.abs(widths[:, 0]) / 2
    if needs.color or needs.opacity:
        arrays["colors"] = colors = np.ones((len(positions), 3 + bool(needs.opacity)), np.float32)
        for name, part in (needs.color, colors[:, :3]), (needs.opacity, colors[:, 3:]):
            rows = for_each(prim.primvar(f"primvars:{name}"), part.shape[1]) if name else None
            part[:] = 1 if rows is None else rows.clip(0, 1)
    return arrays
