"""The shown gprims as objects, each with its material and its copies."""

from collections.abc import Hashable, Iterator
from typing import Any

from taichi_render.formats.placing import Matrices, placement_keys
from taichi_render.formats.quadrics import Arrays
from taichi_render.formats.usd.hierarchy import Copies, Shown, children_of
from taichi_render.formats.usd.lights import glow_of
from taichi_render.formats.usd.materials import Look, Materials
from taichi_render.formats.usd.meshes import Polygons, point_arrays
from taichi_render.formats.usd.prims import Prim
from taichi_render.formats.usd.shapes import SHAPES, read_shape
from taichi_render.formats.usd.skinning import Skins
from taichi_render.formats.usd.smoothing import choose_levels
from taichi_render.limits import MAX_TRIANGLES
from taichi_render.scene import Mesh, Object, Points

GPRIMS = ("Mesh", "Points", *SHAPES)

_MOST_BLURRED_COPIES = 10_000
Parts = list[tuple[int, Arrays]]


class Objects:
    """Keeps the meshes that do not change, for the next moment of an animation."""

    def __init__(self) -> None:
        self._lasting: dict[Hashable, Parts] = {}

    def read(self, copies: Copies, materials: Materials, skins: Skins) -> Iterator[Object]:
        polygons = _all_polygons(copies, skins)
        levels = _levels(list(dict.fromkeys(polygons.values())))
        passing: dict[Hashable, Parts] = {}
        for shown, matrices in copies.items():
            prim = shown.prim
            with prim.being_read():
                glow = glow_of(prim)
                subsets = _subsets(prim) if prim.kind == "Mesh" else []
                looks = [materials.look(at, prim, shown.primvars, glow) for at in (prim, *subsets)]
                if prim.kind == "Mesh":
                    mesh, needs = polygons[shown], tuple(look.needs for look in looks)
                    key = _shared_path(prim, skins), levels[mesh], needs
                    changes = mesh.skin or any(map(_is_animated, (prim, *subsets)))
                    known = passing if changes else self._lasting
                    if key not in known:
                        known[key] = list(mesh.parts(levels[mesh], subsets, needs))
                    for number, arrays in known[key]:
                        yield from _placed(prim, Mesh, arrays, looks[number], matrices)
                elif prim.kind == "Points":
                    if cloud := point_arrays(prim, skins.of_prims.get(prim.path), looks[0].needs):
                        yield from _placed(prim, Points, cloud, looks[0], matrices)
                else:
                    kind, arrays, own = read_shape(prim)
                    if kind is not Mesh or len(arrays["faces"]):
                        yield from _placed(prim, kind, arrays, looks[0], matrices @ own)


def _shared_path(prim: Prim, skins: Skins) -> str:
    """The same for all the instances of one mesh, unless skeletons pose them."""
    original = prim.usd.GetPrimInPrototype() if prim.path not in skins.of_prims else None
    return str(original.GetPath()) if original else prim.path


def _all_polygons(copies: Copies, skins: Skins) -> dict[Shown, Polygons]:
    by_path: dict[str, Polygons] = {}
    polygons, triangles = {}, 0
    for shown in (each for each in copies if each.prim.kind == "Mesh"):
        prim = shown.prim
        if (path := _shared_path(prim, skins)) not in by_path:
            with prim.being_read():
                by_path[path] = Polygons(prim, skins.of_prims.get(prim.path))
            triangles += by_path[path].triangles(0)
            if triangles > MAX_TRIANGLES:
                raise prim.error(f"a scene may have at most {MAX_TRIANGLES:,} triangles")
        polygons[shown] = by_path[path]
    return polygons


def _levels(meshes: list[Polygons]) -> dict[Polygons, int]:
    smooth = [mesh for mesh in meshes if mesh.scheme]
    levels = dict(zip(smooth, choose_levels([mesh.triangles for mesh in smooth]), strict=True))
    if coarse := [mesh for mesh in smooth if levels[mesh] == 0]:
        coarse[0].prim.warn(
            "there are too many faces to subdivide them all; some are only smoothed"
        )
    return dict.fromkeys(meshes, 0) | levels


def _subsets(prim: Prim) -> list[Prim]:
    """Exporters often leave out the family that marks a subset as one for materials."""
    children = (prim.other(child) for child in children_of(prim.usd))
    return [
        child
        for child in children
        if child.kind == "GeomSubset"
        and child.value("elementType") == "face"
        and any(name.startswith("material:binding") for name in child.usd.GetPropertyNames())
    ]


def _is_animated(prim: Prim) -> bool:
    shaping = (a for a in prim.usd.GetAuthoredAttributes() if not a.GetName().startswith("xformOp"))
    return prim.has("velocities") or any(each.ValueMightBeTimeVarying() for each in shaping)


def _placed(prim: Prim, kind: Any, arrays: Arrays, look: Look, moments: Matrices) -> list[Object]:
    starts, ends = moments[0], moments[-1]
    if (starts != ends).any(axis=(1, 2)).sum() > _MOST_BLURRED_COPIES:
        prim.warn(f"more than {_MOST_BLURRED_COPIES:,} moving instances are not blurred")
        ends = starts
    keys = arrays | {"name": prim.usd.GetName(), "material": look.name}
    return [kind(**keys, **placement) for placement in placement_keys(starts, ends)]
