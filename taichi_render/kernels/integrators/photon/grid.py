"""The photons of one pass, and the hash grid that finds those near a point.

Each path owns SLOTS photons, so memory is fixed and tracing takes no locks. A counting sort then
lists the photons bucket by bucket. `scene.launch.parameter` is the pass's radius.
"""

import taichi as ti

from taichi_render.kernels.lang.compiler import Expression
from taichi_render.kernels.lang.records import Record
from taichi_render.kernels.lang.vectors import (
    Ref,
    f32,
    i32,
    ivec3,
    max_component,
    maximum,
    u32,
    vec3,
)
from taichi_render.kernels.lights.emission import Sources
from taichi_render.kernels.sampling.hashing import mix_bits, unit_float
from taichi_render.kernels.workspace import record_at

SLOTS = 4
BUCKETS_AT_ONCE = 64
_MOST_IN_BUCKET = 128
"""A fuller bucket is thinned at random, so that the focus of a lens takes a bounded time."""
_MOST_CELLS_ACROSS = 2.0**20


class PhotonMap(Record):
    paths: i32
    bucket_count: i32  # a power of two, and at least BUCKETS_AT_ONCE
    listed: i32  # how much of the list has been given to buckets
    # Where these start in `scene.integers`:
    photons: i32
    stored: i32  # how many of its slots each path has filled
    buckets: i32
    list: i32


class Photon(Record):
    position: vec3
    normal: vec3  # of the true surface, on the side that it came from
    wi: vec3  # back to where it came from
    flux: vec3
    bounces: i32  # before it landed
    from_lamp: i32  # by sharp bounces alone, so that no ray from the camera can find this light


class Bucket(Record):
    count: i32  # before thinning
    first: i32  # in the list
    kept: i32


def photon_map(scene: Expression) -> Expression:
    return record_at(scene, PhotonMap, Sources.size)


def photon_at(scene: Expression, index: Expression) -> Expression:
    return record_at(scene, Photon, photon_map(scene).photons, index)


def bucket_at(scene: Expression, index: Expression) -> Expression:
    return record_at(scene, Bucket, photon_map(scene).buckets, index)


@ti.func
def grid_place(scene: Ref, point: vec3) -> vec3:
    """In cells. They are as wide as the ball that gathers, which so touches eight at most."""
    box = record_at(scene, Sources, 0)
    width = maximum(
        2.0 * scene.launch.parameter, max_component(box.high - box.low) / _MOST_CELLS_ACROSS
    )
    return (point - box.low) / width + 1.0


@ti.func
def bucket_of(scene: Ref, cell: ivec3) -> i32:
    """The low bits are the cell's parities, so the eight round a corner never share a bucket."""
    block = mix_bits(mix_bits(mix_bits(u32(cell.x >> 1)) + u32(cell.y >> 1)) + u32(cell.z >> 1))
    parities = (cell.x & 1) | (cell.y & 1) << 1 | (cell.z & 1) << 2
    return (i32(block) << 3 | parities) & (photon_map(scene).bucket_count - 1)


@ti.func
def bucket_holding(scene: Ref, point: vec3) -> i32:
    return bucket_of(scene, ti.cast(grid_place(scene, point), i32))


@ti.func
def kept_fraction(bucket: Ref) -> f32:
    return _MOST_IN_BUCKET / f32(ti.max(bucket.count, _MOST_IN_BUCKET))


@ti.func
def empty_buckets(scene: Ref, group: i32) -> None:
    if group == 0:
        photon_map(scene).listed = 0
    for index in range(group * BUCKETS_AT_ONCE, (group + 1) * BUCKETS_AT_ONCE):
        bucket = bucket_at(scene, index)
        bucket.count, bucket.kept = 0, 0


@ti.func
def place_buckets(scene: Ref, group: i32) -> None:
    """Give each bucket its stretch of the list."""
    needed = 0
    for index in range(group * BUCKETS_AT_ONCE, (group + 1) * BUCKETS_AT_ONCE):
        needed += bucket_at(scene, index).count
    first = ti.atomic_add(photon_map(scene).listed, needed)
    for index in range(group * BUCKETS_AT_ONCE, (group + 1) * BUCKETS_AT_ONCE):
        bucket = bucket_at(scene, index)
        bucket.first = first
        first += bucket.count


@ti.func
def list_photons(scene: Ref, path: i32) -> None:
    layout = photon_map(scene)
    of_pass = mix_bits(mix_bits(u32(scene.settings.seed)) + u32(scene.launch.first_sample))
    for index in range(path * SLOTS, path * SLOTS + scene.integers[layout.stored + path]):
        bucket = bucket_at(scene, bucket_holding(scene, photon_at(scene, index).position))
        if unit_float(mix_bits(mix_bits(of_pass) ^ u32(index))) < kept_fraction(bucket):
            place = ti.atomic_add(bucket.kept, 1)
            scene.integers[layout.list + bucket.first + place] = index
