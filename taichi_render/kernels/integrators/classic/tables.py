"""What the classic integrators know beyond the packed scene."""

from dataclasses import dataclass, replace
from enum import IntEnum
from typing import Any

import taichi as ti

from taichi_render.kernels.integrators.classic.journal import ENTRY_SIZE
from taichi_render.kernels.jobs import Single
from taichi_render.kernels.lang.compiler import Changed
from taichi_render.kernels.lang.records import Record
from taichi_render.kernels.lang.types import f32, i32, mat3, vec2, vec3, vec4
from taichi_render.kernels.layouts import Emitter, Filter, Lamp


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


class ClassicSettings(Record):
    # Kernels set these two, so that the user can be told.
    tree_was_cut: i32
    polygon_is_behind_camera: i32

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
    backdrop_limit: f32  # radiance above this belongs to the studio's lamps
    journal_capacity: i32
    journal_length: i32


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
    emitter_cdf: i32  # in `emitter_pmfs`
    mean_radiance: vec3  # over the object; 1 unless it varies


class PolygonPart(Record):
    """One for each triangle. The triangles of a polygon stand together."""

    first_triangle: i32
    triangle_count: i32
    outline: i32  # bit i is set if the edge from corner i to the next bounds the polygon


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
    first_depth: i32  # in `shadow_depths`


CLASSIC_BUFFERS = {
    "classic": Single(ClassicSettings),
    "classic_lights": Light,
    "classic_lamps": Lamp,
    "pieces": Emitter,
    "emitter_pmfs": f32,  # of each emitter within its object, and then their CDFs
    "polygons": PolygonPart,
    "shadings": i32,  # each object's `ShadingMode`
    "shadow_maps": ShadowMap,
    "shadow_depths": f32,
    "journal": ti.types.vector(ENTRY_SIZE, i32),
}


def classic_view(scene: Any, variant: Variant) -> Any:
    has_footprints = scene.features.footprints or scene.features.environment_map
    return Changed(scene, variant=variant, has_footprints=has_footprints)


def camera_view(scene: Any) -> Any:
    """The scene as the camera must see it, to give rays differentials for an environment map."""
    if not scene.has_footprints:
        return scene
    filters = frozenset({Filter.TRILINEAR})
    return Changed(scene, features=replace(scene.features, area_filters=filters))
