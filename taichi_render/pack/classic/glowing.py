"""Glowing objects and area lights, each as one light with a centre and a solid angle."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from taichi_render.errors import SceneError, warn
from taichi_render.imaging.texels import linear_rgb
from taichi_render.kernels.layouts import Emitter, EmitterKind
from taichi_render.pack.geometry.meshes import TriangleMesh
from taichi_render.pack.geometry.placed import Placed
from taichi_render.pack.packing import PackedScene
from taichi_render.pack.sampling.distributions import pmf
from taichi_render.pack.textures.records import is_srgb, transform_of
from taichi_render.rows import unit_rows
from taichi_render.scene import ImageTexture, Texture, TextureRef
from taichi_render.scene.classic_advice import listed
from taichi_render.scene.transforms import transformed
from taichi_render.scene.values import floats

MOST_EXACT_PIECES = 256
"""Each costs an arctangent at every point that is lit."""

_TAPS = 1 << 14
# By `EmitterKind`: the area over that of edge1 × edge2, and the centroid in those edges.
_AREAS = np.array([0.5, 1, np.pi, np.pi])
_CENTROIDS = np.array([1 / 3, 0.5, 0, 0])
_STEPS = 5
"""Normals are sorted by rounding each coordinate to one of so many values."""
_DIRECTIONS = _STEPS**3


@dataclass
class Glow:
    """The copies of one object. Each array has a row for each."""

    centers: NDArray[Any]
    pieces: NDArray[np.void]
    """Whose solid angles add up to the object's."""
    pmfs: NDArray[Any]
    """Of sampling each of its emitters."""
    mean_radiance: NDArray[Any]


def _face_colors(texture: Texture, mesh: TriangleMesh | None) -> NDArray[Any]:
    """A texture's mean over each triangle; over the whole of it, where UVs do not say."""
    if not isinstance(texture, ImageTexture):
        return floats([floats(texture.colors).mean(axis=0)])
    assert texture.pixels is not None
    pixels, srgb = texture.pixels[::-1], is_srgb(texture, for_color=True)
    uvs = mesh.attributes.get("uvs2" if texture.uv_set else "uvs") if mesh else None
    if mesh is None or uvs is None or texture.mapping != "uv":
        step = max(max(pixels.shape[:2]) // 512, 1)
        return floats(linear_rgb(pixels[::step, ::step], srgb).mean(axis=(0, 1), dtype=float)[None])

    count = max(_TAPS // len(mesh.faces), 4)
    reach, across = np.sqrt((np.arange(count) + 0.5) / count), np.arange(0.5, count) * 0.618034 % 1
    barycentrics = np.column_stack([1 - reach, reach * across, reach * (1 - across)])
    transform = transform_of(texture)
    places = barycentrics @ (uvs @ transform[:, :2].T + transform[:, 2])[mesh.faces]
    wraps = (texture.wrap,) * 2 if isinstance(texture.wrap, str) else texture.wrap
    column, row = (
        np.minimum(_wrapped(places[..., axis], wraps[axis]) * size, size - 1).astype(np.intp)
        for axis, size in enumerate(pixels.shape[1::-1])
    )
    return floats(linear_rgb(pixels[row, column], srgb).mean(axis=1, dtype=float))


def _wrapped(place: NDArray[Any], wrap: str) -> NDArray[Any]:
    if wrap == "clamp":
        return floats(np.clip(place, 0, 1))
    return floats(place % 1 if wrap == "repeat" else 1 - np.abs(place % 2 - 1))


def _radiance(packed: PackedScene, group: Placed, count: int) -> NDArray[Any]:
    """The mean radiance of each of the emitters of one copy, where that varies."""
    scene, material = packed.scene, packed.materials[group]
    emission, opacity = material.emission, material.opacity
    if isinstance(emission, TextureRef):
        by_face = np.maximum(_face_colors(scene.textures[emission.texture], group.mesh), 0)
        if emission.channel in ("r", "g", "b"):
            by_face = by_face[:, ["rgb".index(emission.channel)]]
        colors = by_face * floats(emission.factor)
    else:
        colors = floats(emission)[None]
    if len(colors) > count:  # two triangles to a parallelogram
        colors = colors.reshape(count, -1, 3).mean(axis=1)
    if not isinstance(opacity, TextureRef):
        cutoff = material.opacity_cutoff
        colors = colors * (opacity if cutoff is None else opacity >= cutoff)
    return np.broadcast_to(colors, (count, 3))


def _merged(
    pieces: NDArray[np.void], area_normals: NDArray[Any], centroids: NDArray[Any]
) -> NDArray[np.void]:
    """For each copy, a disk in the place of all the pieces that face about the same way."""
    copies = len(pieces)
    facing = ((unit_rows(area_normals) * 0.499 + 0.5) * _STEPS).astype(np.intp)
    bins = (np.arange(copies)[:, None] * _DIRECTIONS + facing @ _STEPS ** np.arange(3)).ravel()
    areas = np.linalg.norm(area_normals, axis=-1, keepdims=True)

    def sums(values: NDArray[Any]) -> NDArray[Any]:
        columns = values.reshape(len(bins), -1).T
        return np.stack([np.bincount(bins, c, copies * _DIRECTIONS) for c in columns], axis=1)

    normals, total_areas = sums(area_normals), np.maximum(sums(areas), 1e-300)
    radii = np.sqrt(np.linalg.norm(normals, axis=1, keepdims=True) / np.pi)
    across = unit_rows(np.cross(normals, np.eye(3)[np.abs(normals).argmin(axis=1)]))
    disks = Emitter.zeros(len(normals))
    disks["kind"], disks["winding"] = EmitterKind.DISK, 1
    disks["origin"] = sums(centroids * areas) / total_areas
    disks["radiance"] = sums(pieces["radiance"] * areas) / total_areas
    disks["edge1"], disks["edge2"] = across * radii, np.cross(unit_rows(normals), across) * radii
    for key in ("object", "two_sided"):
        disks[key] = np.repeat(pieces[key][:, 0], _DIRECTIONS)
    return disks.reshape(copies, _DIRECTIONS)


def glow_of(packed: PackedScene, group: Placed) -> Glow:
    """Radiance is relative to the light's colour, which is white where `varies`."""
    rows, emitters = packed.geometry.rows[group], packed.arrays["emitters"]
    first, stop = np.searchsorted(emitters["object"], (rows.start, rows.stop))
    pieces = emitters[first:stop].copy().reshape(len(group.matrices), -1)
    count, varies = pieces.shape[1], bool(pieces["varies"].any())
    pieces["radiance"] = _radiance(packed, group, count) if varies else 1

    edge1, edge2 = floats(pieces["edge1"]), floats(pieces["edge2"])
    area_normals = np.cross(edge1, edge2) * (_AREAS[pieces["kind"]] * pieces["winding"])[..., None]
    centroids = pieces["origin"] + (edge1 + edge2) * _CENTROIDS[pieces["kind"], None]
    areas = np.linalg.norm(area_normals, axis=-1)
    powers = pmf(areas * pieces["radiance"].sum(axis=-1))
    mean_radiance = np.einsum("cp,cpi->ci", pmf(areas), pieces["radiance"])
    # 5% goes by area, in case the estimate of a texture has missed a bright spot.
    pmfs = 0.95 * powers + 0.05 * pmf(areas)

    if group.cloud is not None:
        if count > MOST_EXACT_PIECES and packed.scene.render.integrator != "distributed":
            raise SceneError(
                f"objects.{group.source}: more than {MOST_EXACT_PIECES} glowing points cannot "
                "be taken as one point light; use the integrator 'distributed' or 'path'"
            )
        centroids = centroids if group.movement else transformed(centroids, group.matrices)
    elif count > MOST_EXACT_PIECES:
        pieces = _merged(pieces, area_normals, centroids)
    return Glow(np.einsum("cp,cpi->ci", powers, centroids), pieces, pmfs, mean_radiance)


def warn_of_approximations(packed: PackedScene, glows: dict[Placed, Glow]) -> None:
    """Those of taking each object as a point."""
    merged = [group for group, glow in glows.items() if glow.pmfs.shape[1] > MOST_EXACT_PIECES]
    textured = [
        group
        for group in glows
        if any(key in ("emission", "opacity") for key, _ in packed.materials[group].texture_uses())
    ]
    for groups, what in (
        (merged, f"a glow of over {MOST_EXACT_PIECES} faces has an approximate solid angle"),
        (textured, "a glow through a texture lights other things with about its mean"),
    ):
        if groups:
            warn(f"{listed(f'objects.{group.source}' for group in groups)}: {what}")
