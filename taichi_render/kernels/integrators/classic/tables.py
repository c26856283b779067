"""What the classic integrators know beyond the packed scene.

`scene.integers` holds `ClassicSettings` and then the tables that it points to. `scene.floats` holds
the chances of the emitters, and the depths of the shadow maps.
"""

import copy
from dataclasses import dataclass, replace
from enum import IntEnum
from typing import Any

from taichi_render.kernels.lang.compiler import CompileTimeObject, Expression
from taichi_render.kernels.lang.records import Record
from taichi_render.kernels.lang.vectors import f32, i32, mat3, vec2, vec3, vec4
from taichi_render.kernels.layouts import Emitter, Filter, Image, Lamp
from taichi_render.kernels.workspace import record_at


@dataclass(frozen=True)
class Variant:
    """What a classic kernel is specialised to, beside the scene's `Features`."""

    sampled: bool
    """Distributed ray tracing."""
    secondary_rays: bool
    pending_rays: int
    """How many may wait at once."""
    lamps: bool
    polygons: bool
    """Flat or Gouraud shading, or interpolation on the screen."""
    shadow_maps: bool
    occlusion: bool
    probing: bool = False


class ShadingMode(IntEnum):
    PHONG = 0
    GOURAUD = 1
    FLAT = 2


class ShadowMode(IntEnum):
    NONE = 0
    RAYS = 1
    BUFFER = 2
    PLANAR = 3


class Notice(IntEnum):
    """What only a kernel can find out and the user must be told: a word of `notices` for each."""

    TREE_CUT = 0
    BEHIND_CAMERA = 1


class ClassicSettings(Record):
    notices: vec2
    levels: i32  # of the tree of rays
    distant_viewer: i32
    flat_at_first_vertex: i32
    screen_interpolation: i32

    ambient: vec3  # I_a = ambient + ambient_slope·N, which holds any number of hemisphere lights
    ambient_slope: mat3
    occlusion_distance: f32
    occlusion_rays: i32

    shadows: i32
    ground_plane: vec4  # with a normal of unit length
    paints_shadows: i32
    shadow_color: vec3
    map_resolution: i32
    map_filter: i32
    map_bias: f32  # negative if it is to follow the texels

    cue_color: vec3
    cue_depths: vec2  # front and back
    cue_scales: vec2

    light_count: i32
    environment_levels: i32  # those of its mip map beyond the map itself
    backdrop_limit: f32  # radiance above this belongs to the studio's lamps
    journal_capacity: i32
    journal_length: i32

    # Where each table starts in `scene.integers`.
    lights: i32
    lamps: i32
    pieces: i32
    polygons: i32
    shadings: i32
    shadow_maps: i32
    environment_images: i32
    journal: i32


class Light(Record):
    """A lamp, or a whole glowing object."""

    diffuse: vec3  # colours are multiplied by the intensity, but for the ambient one
    specular: vec3
    ambient: vec3
    lamp: i32  # in `classic_lamps`; NONE for an object
    in_environment: i32  # a lamp of the studio, which rays that miss can see
    object: i32  # NONE for a lamp
    center: vec3  # in object space if the object moves
    first_piece: i32
    piece_count: i32
    emitter_count: i32
    emitter_cdf: i32  # in `scene.floats`
    mean_radiance: vec3  # over the object; 1 unless it varies


class PolygonPart(Record):
    """One for each triangle. The triangles of a polygon stand together."""

    first_triangle: i32
    triangle_count: i32
    outline: i32  # bit i is set if the edge from corner i to the next bounds the polygon


class ObjectShading(Record):
    mode: i32


class MapKind(IntEnum):
    PARALLEL = 0
    PERSPECTIVE = 1
    CUBE = 2


class ShadowMap(Record):
    """One for each light: a camera that stands there."""

    kind: i32
    origin: vec3
    world_from_map: mat3  # its columns point right, up and forward
    half_view: vec2  # at depth 1, or in metres if parallel
    near: f32
    first_depth: i32  # in `scene.floats`


class Table(CompileTimeObject):
    """Records that lie end to end in `scene.integers`."""

    def __init__(self, scene: Expression, layout: type[Record], start: Expression) -> None:
        self.scene, self.layout, self.start = scene, layout, start

    def __getitem__(self, index: Expression) -> Any:
        return record_at(self.scene, self.layout, self.start, index)


def changed(view: Any, **attributes: object) -> Any:
    """A copy of a compile-time object, with these attributes added or replaced."""
    other = copy.copy(view)
    vars(other).update(attributes)
    return other


def classic_view(scene: Any, variant: Variant) -> Any:
    """The scene, with the variant and the tables above."""
    classic = record_at(scene, ClassicSettings, 0)
    return changed(
        scene,
        variant=variant,
        classic=classic,
        classic_lights=Table(scene, Light, classic.lights),
        classic_lamps=Table(scene, Lamp, classic.lamps),
        pieces=Table(scene, Emitter, classic.pieces),
        polygons=Table(scene, PolygonPart, classic.polygons),
        shadings=Table(scene, ObjectShading, classic.shadings),
        shadow_maps=Table(scene, ShadowMap, classic.shadow_maps),
        environment_images=Table(scene, Image, classic.environment_images),
        has_footprints=scene.features.footprints or scene.features.environment_map,
    )


def camera_view(scene: Any) -> Any:
    """The scene as the camera must see it, to give rays differentials for an environment map."""
    if not scene.has_footprints:
        return scene
    filters = frozenset({Filter.TRILINEAR})
    return changed(scene, features=replace(scene.features, area_filters=filters))


def notice_word(notice: Notice) -> int:
    """Its index in `scene.integers`."""
    return ClassicSettings.offset("notices") + notice
