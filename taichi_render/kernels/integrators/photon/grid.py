"""The photons of one pass, and the hash grid that finds those near a point.

Each path owns SLOTS photons, so memory is fixed and tracing takes no locks. A counting sort then
lists the photons bucket by bucket.
"""

import taichi as ti

from taichi_render.kernels.jobs import Single, job
from taichi_render.kernels.lang.records import Record
from taichi_render.kernels.lang.types import Ref, f32, i32, ivec3, u32, vec3
from taichi_render.kernels.lang.vectors import max_component, maximum
from taichi_render.kernels.lights.emission import EMISSION_BUFFERS
from taichi_render.kernels.sampling.hashing import mix_bits, unit_float

SLOTS = 4
BUCKETS_AT_ONCE = 64
_MOST_IN_BUCKET = 128
"""A fuller bucket is thinned at random, so that the focus of a lens takes a bounded time."""
_MOST_CELLS_ACROSS = 2.0**20


class PhotonMap(Record):
    paths: i32
    bucket_count: i32  # a power of two, and at least BUCKETS_AT_ONCE
    listed: i32  # how much of the list has been given to buckets


class Photon(Record):
    position: vec3
    normal: vec3  # of the true surface, on the side that it came from
    wi: vec3  # back to where it came from
    flux: vec3
    bounces: i32  # before it landed
    from_lamp: i32  # by delta bounces alone, so that no ray from the camera can find this light


class Bucket(Record):
    count: i32  # before thinning
    first: i32  # in the list
    kept: i32


PHOTON_BUFFERS = EMISSION_BUFFERS | {
    "photon_map": Single(PhotonMap),
    "photons": Photon,
    "photon_counts": i32,  # how many of its slots each path has filled
    "buckets": Bucket,
    "photon_list": i32,
}
photon_job = job(PHOTON_BUFFERS, radius=f32)


@ti.func
def grid_place(scene: Ref, point: vec3) -> vec3:
    """In cells. They are as wide as the ball that gathers, which so touches eight at most."""
    box = scene.sources
    width = maximum(
        2.0 * scene.launch.radius, max_component(box.high - box.low) / _MOST_CELLS_ACROSS
    )
    return (point - box.low) / width + 1.0


@ti.func
def bucket_of(scene: Ref, cell: ivec3) -> i32:
    """The low bits are the cell's parities, so the eight round a corner never share a bucket."""
    block = mix_bits(mix_bits(mix_bits(u32(cell.x >> 1)) + u32(cell.y >> 1)) + u32(cell.z >> 1))
    parities = (cell.x & 1) | (cell.y & 1) << 1 | (cell.z & 1) << 2
    return (i32(block) << 3 | parities) & (scene.photon_map.bucket_count - 1)


@ti.func
def bucket_holding(scene: Ref, point: vec3) -> i32:
    return bucket_of(scene, ti.cast(grid_place(scene, point), i32))


@ti.func
def kept_fraction(bucket: Ref) -> f32:
    return _MOST_IN_BUCKET / f32(ti.max(bucket.count, _MOST_IN_BUCKET))


@photon_job
@ti.func
def empty_buckets(scene: Ref, group: i32) -> None:
    if group == 0:
        scene.photon_map.listed = 0
    for index in range(group * BUCKETS_AT_ONCE, (group + 1) * BUCKETS_AT_ONCE):
        bucket = scene.buckets[index]
        bucket.count, bucket.kept = 0, 0


@photon_job
@ti.func
def place_buckets(scene: Ref, group: i32) -> None:
    """Give each bucket its stretch of the list."""
    needed = 0
    for index in range(group * BUCKETS_AT_ONCE, (group + 1) * BUCKETS_AT_ONCE):
        needed += scene.buckets[index].count
    first = ti.atomic_add(scene.photon_map.listed, needed)
    for index in range(group * BUCKETS_AT_ONCE, (group + 1) * BUCKETS_AT_ONCE):
        bucket = scene.buckets[index]
        bucket.first = first
        first += bucket.count


@photon_job
@ti.func
def list_photons(scene: Ref, path: i32) -> None:
    of_pass = mix_bits(mix_bits(u32(scene.settings.seed)) + u32(scene.launch.first_sample))
    for index in range(path * SLOTS, path * SLOTS + scene.photon_counts[path]):
        bucket = scene.buckets[bucket_holding(scene, scene.photons[index].position)]
        if unit_float(mix_bits(mix_bits(of_pass) ^ u32(index))) < kept_fraction(bucket):
            place = ti.atomic_add(bucket.kept, 1)
            scene.photon_list[bucket.first + place] = index
