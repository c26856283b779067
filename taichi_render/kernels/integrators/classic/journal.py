"""The record that `probe` reads: what the kernel worked out for one sample, in order.

The entries that a ray causes come first, and its own `RayEntry` closes them.
"""

from enum import IntEnum

import taichi as ti

from taichi_render.kernels.lang.compiler import Expression, assign, variable
from taichi_render.kernels.lang.records import Record, Records
from taichi_render.kernels.lang.types import f32, i32, vec3

ENTRY_SIZE = 32


class Lobe(IntEnum):
    """Why a surface sends a ray on."""

    MIRROR = 0
    TRANSMITTED = 1
    COAT = 2
    CUT_OUT = 3


class RayEntry(Record, size=ENTRY_SIZE):
    kind: i32
    spawn: i32  # the index of its `SpawnEntry`; NONE for the camera's ray
    origin: vec3
    direction: vec3
    object: i32  # NONE if it missed
    triangle: i32
    front: i32
    distance: f32
    position: vec3
    normal: vec3
    emitted: vec3  # or the environment's radiance
    own_color: vec3  # all but what its secondary rays bring
    unabsorbed: vec3  # the share of everything that Beer's law leaves


class SiteEntry(Record, size=ENTRY_SIZE):
    """A place at which the surface was lit."""

    kind: i32
    position: vec3
    normal: vec3
    to_viewer: vec3
    weight: f32


class AmbientEntry(Record, size=ENTRY_SIZE):
    kind: i32
    ambient: vec3
    unoccluded: f32


class ArrivalEntry(Record, size=ENTRY_SIZE):
    """A light at one site. One for each site comes before the `LightEntry`."""

    kind: i32
    to_light: vec3
    strength: vec3


class CookTorranceEntry(Record, size=ENTRY_SIZE):
    """The terms of a highlight. It follows the `ArrivalEntry` of its light and site."""

    kind: i32
    D: f32
    G: f32
    F: vec3


class LightEntry(Record, size=ENTRY_SIZE):
    kind: i32
    light: i32
    tested: i32  # whether a shadow was looked for
    visibility: vec3
    ambient: vec3
    diffuse: vec3
    specular: vec3


class SpawnEntry(Record, size=ENTRY_SIZE):
    kind: i32
    lobe: i32
    direction: vec3
    factor: vec3


ENTRY_KINDS = (
    RayEntry,
    SiteEntry,
    AmbientEntry,
    ArrivalEntry,
    CookTorranceEntry,
    LightEntry,
    SpawnEntry,
)


def note(scene: Expression, layout: type[Record], **fields: Expression) -> Expression:
    """Add an entry and return its index, if this kernel probes. A full journal only counts."""
    if not scene.variant.probing:
        return 0
    index = variable(scene.classic.journal_length)
    assign(scene.classic.journal_length, index + 1)
    entry = Records(layout, scene.journal)[ti.min(index, scene.classic.journal_capacity)]
    for name, value in (fields | {"kind": ENTRY_KINDS.index(layout)}).items():
        entry.store(name, value)
    return index
