"""Shapes and their instances as objects."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from taichi_render.errors import errors_in
from taichi_render.formats.pbrt.curves import curve_mesh, is_ribbon
from taichi_render.formats.pbrt.entities import Entity
from taichi_render.formats.pbrt.geometry import Solid, Solids
from taichi_render.formats.pbrt.interpreter import Group, Motion, State
from taichi_render.formats.pbrt.lights import glow
from taichi_render.formats.pbrt.materials import Materials
from taichi_render.formats.pbrt.media import Media
from taichi_render.formats.pbrt.textures import Textures
from taichi_render.formats.quadrics import SPHERE_TURN, Arrays
from taichi_render.limits import MAX_INSTANCES
from taichi_render.scene import Disk, Mesh, Object, Sphere
from taichi_render.scene.materials import Anisotropic, MaterialBase, NoSurface
from taichi_render.scene.objects import Pose
from taichi_render.scene.transforms import Matrix4, affine
from taichi_render.scene.values import floats

# Each is an object of its own, which takes far longer to read than a row of `instances`.
MAX_MOVING_INSTANCES = 100_000


def _is_still(motion: Motion) -> bool:
    return motion[0] is motion[1] or np.array_equal(*motion)


class Shapes:
    def __init__(self, textures: Textures, materials: Materials, media: Media) -> None:
        self._textures, self._materials, self._media = textures, materials, media
        self._solids = Solids()
        self._copies: dict[Group, tuple[Any, list[Motion]]] = {}
        self._uses: dict[int, list[str]] = {}
        self._instances = self._moving_instances = 0

    def objects(self, shapes: list[tuple[Entity, State]]) -> Iterator[Object]:
        curves: dict[tuple[object, ...], tuple[State, list[Entity]]] = {}
        for shape, state in shapes:
            if state.group is not None and not state.group.copies:
                continue
            if shape.type == "curve":
                look = (*map(id, state.motion), state.material, state.area_light, state.group)
                curves.setdefault((*look, is_ribbon(shape)), (state, []))[1].append(shape)
            elif solid := self._solids.of_shape(shape):
                yield from self._placed(shape, state, solid)
        for state, alike in curves.values():
            solid = Solid(partial(curve_mesh, alike), pieces=len(alike))
            yield from self._placed(alike[0], state, solid)

    def _placed(self, shape: Entity, state: State, solid: Solid) -> Iterator[Object]:
        if not solid.exact and not len(solid.arrays["faces"]):
            shape.replace("it has no area, and is left out")
            return
        area = partial(solid.area_of_a_piece, shape.to_world)
        emission = glow(state.area_light, area, self._textures)
        name = self._materials.of_shape(shape, state.material, emission)
        material = self._materials.named.entries[name]
        keys: dict[str, Any] = {"material": name, "flip_normals": state.is_reversed}
        if interior := self._interior(shape, state, solid, material):
            keys["interior"] = interior
        elif isinstance(material, NoSurface):
            return
        model, arrays, own = self._model(shape, solid, material)
        for (start, end), copies in self._placements(shape, state):
            pose = {"matrix": start @ own}
            if end is not start:
                pose["end"] = end @ own
            if not all(abs(np.linalg.det(matrix)) > 0 for matrix in pose.values()):
                shape.warn("a transform with a scale of 0 leaves nothing to see")
                continue
            with errors_in(shape.place, keys_only=True):
                ending = Pose(matrix=pose["end"]) if "end" in pose else None
                item = model(**arrays, **keys, matrix=pose["matrix"], end=ending, instances=copies)
            yield item

    def _model(
        self, shape: Entity, solid: Solid, material: MaterialBase
    ) -> tuple[type[Sphere | Disk | Mesh], Arrays, Matrix4]:
        """The class of the object, the keys of its geometry, and its own transform."""
        if id(material) not in self._uses:
            self._uses[id(material)] = [use.texture for _, use in material.texture_uses()]
        textures = self._uses[id(material)]
        projections = list(
            dict.fromkeys(filter(None, map(self._textures.projections.get, textures)))
        )
        is_brushed = isinstance(material, Anisotropic) and material.anisotropy
        if solid.exact is Sphere and not projections:
            return Sphere, {}, solid.matrix @ affine(SPHERE_TURN)
        if solid.exact is Disk and not textures and not is_brushed:
            return Disk, {}, solid.matrix
        arrays = solid.with_uvs if textures or is_brushed else solid.arrays
        if material.normal_map:
            arrays = solid.with_tangents
        if projections:
            if len(projections) > 1:
                shape.warn("of several mappings from space, the first serves for all")
            arrays = projections[0].onto(arrays, shape.to_world @ solid.matrix)
        return Mesh, arrays, solid.matrix

    def _interior(
        self, shape: Entity, state: State, solid: Solid, material: MaterialBase
    ) -> str | None:
        """For pbrt the inside is behind the surface, which need not be within it."""
        inside, outside = state.media
        if inside == outside:
            return None
        traits, is_clear = material.traits(), isinstance(material, NoSurface)
        if not (is_clear or traits.transmits or traits.translucent):
            return None
        if state.is_reversed != solid.faces_inward:
            inside, outside = outside, inside
        name = self._media.name(shape, inside)
        if name is None and (is_clear or traits.has_body) and self._media.name(shape, outside):
            return self._media.vacuum()
        return name

    def _placements(self, shape: Entity, state: State) -> Iterator[tuple[Motion, Any]]:
        """The motion of each object that the shape needs, and its `instances`."""
        start, end = state.motion
        own = (start, start) if _is_still(state.motion) else state.motion
        if state.group is None:
            yield own, None
            return
        if state.group not in self._copies:
            self._copies[state.group] = _sorted_copies(shape, state.group)
        still, moving = self._copies[state.group]
        self._instances += len(still)
        self._moving_instances += len(moving)
        if self._instances > MAX_INSTANCES or self._moving_instances > MAX_MOVING_INSTANCES:
            most = f"{MAX_INSTANCES:,} instances, and {MAX_MOVING_INSTANCES:,} that move"
            raise shape.error(f"a scene may have at most {most}")
        if len(still):
            yield own, still
        for first, last in moving:
            yield (first @ start, last @ end), None


def _sorted_copies(shape: Entity, group: Group) -> tuple[Any, list[Motion]]:
    """The matrices of those that stand still, and the motions of the others."""
    still = floats([motion[0] for motion in group.copies if _is_still(motion)]).reshape(-1, 4, 4)
    if not (has_volume := np.abs(np.linalg.det(still)) > 0).all():
        shape.warn("a transform with a scale of 0 leaves nothing to see")
    return still[has_volume], [motion for motion in group.copies if not _is_still(motion)]
