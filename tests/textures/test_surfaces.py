"""Mappings, bump and normal maps, and ray differentials, as a camera ray finds them."""

import numpy as np
import pytest
import taichi as ti
from support.rendering import on_device, run_job
from support.texturing import textured_scene

from taichi_render.kernels.camera import camera_ray
from taichi_render.kernels.cast import Purpose, cast
from taichi_render.kernels.geometry.differentials import deflect
from taichi_render.kernels.geometry.frame import reflect
from taichi_render.kernels.geometry.surface import spawn_ray
from taichi_render.kernels.lang.types import Ref, i32, u32, vec3
from taichi_render.kernels.lang.vectors import dot
from taichi_render.kernels.materials.kinds import is_kind
from taichi_render.kernels.media.medium import Medium
from taichi_render.kernels.sampling.sampler import start_sample

SIDE = 24
FIELDS = ("position", "normal", "color", "dx", "dy")
_STEPS = (np.arange(256) + 0.5) / 256
PLACES = {"pixels": np.dstack([*np.meshgrid(_STEPS, _STEPS[::-1]), np.zeros((256, 256))])}
"""Its red is s, and its green t."""
PLACES["filter"] = "bilinear"
FRONT = {"position": (0, 0, 5), "look_at": (0, 0, 0), "projection": "orthographic", "height": 1.8}
ASIDE = {"position": (1, 2, 5), "look_at": (0, 0, 0), "fov": 15}


@ti.func
def follow_ray(scene: Ref, pixel: i32):
    """Through mirrors and glass, to the first other surface."""
    sampler = start_sample(scene, pixel, scene.launch.first_sample)
    ray, differentials = camera_ray(scene, pixel, sampler)
    random_state = u32(0)
    for _ in range(4):
        medium, weight = Medium(), vec3(1.0)
        stopped, vertex = cast(
            scene, ray, differentials, Purpose.CAMERA, random_state, medium, weight
        )
        surface, material, spread = vertex.surface, vertex.material, vertex.differentials
        if not stopped:
            break
        if is_kind(scene.features, material, "diffuse"):
            normal = surface.shading_normal
            found = [surface.position, normal, material.color, spread.origin_dx, spread.origin_dy]
            for field, axis in ti.static(ti.ndrange(len(FIELDS), 3)):
                scene.rows[(pixel * len(FIELDS) + field) * 3 + axis] = found[field][axis]
            break
        wo, n = -ray.direction, surface.shading_normal
        wi, eta = reflect(wo, n), ti.select(surface.front, material.ior, 1 / material.ior)
        if is_kind(scene.features, material, "dielectric"):
            c = dot(wo, n)
            wi = (c / eta - ti.sqrt(1 - (1 - c * c) / (eta * eta))) * n - wo / eta
        differentials = deflect(scene, spread, surface, wo, wi, eta)
        ray = spawn_ray(surface, wi)


def seen(objects, texture=PLACES, material=None, camera=FRONT, side=SIDE, index=0, **tables):
    """For each of FIELDS, (side, side, 3). Every pixel must meet a matte surface."""
    materials = {
        "it": material or {"color": {"texture": "it"}},
        "mirror": {"type": "conductor"},
        "glass": {"type": "dielectric", "ior": 1.4},
    }
    objects = [{"material": "it"} | item for item in objects]
    film = {"width": side, "height": side}
    scene = textured_scene({"it": texture}, materials, objects, camera=camera, film=film, **tables)
    rows = np.full((side * side, 3 * len(FIELDS)), np.nan)
    rows = run_job(on_device(scene), follow_ray, rows, first_sample=index).astype(float)
    assert np.isfinite(rows).all()
    return dict(zip(FIELDS, np.moveaxis(rows.reshape(side, side, -1, 3), 2, 0), strict=True))


def assert_places(found, expected):
    """Away from the texture's seams."""
    expected = np.stack(expected, axis=-1) % 1
    clear = (np.abs(expected - 0.5) < 0.497).all(axis=-1)
    assert clear.mean() > 0.8
    np.testing.assert_allclose(found["color"][clear, :2], expected[clear], atol=2e-5)


def unit(vectors):
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)


def quad(**keys):
    vertices = [(-2, -2, 0), (2, -2, 0), (2, 2, 0), (-2, 2, 0)]
    uvs = [(0, 0), (1, 0), (1, 1), (0, 1)]
    return {"type": "mesh", "vertices": vertices, "faces": [(0, 1, 2, 3)], "uvs": uvs} | keys


@pytest.mark.parametrize("shape", ["rectangle", "disk", "box"])
def test_uv_starts_at_the_bottom_left(shape):
    found = seen([{"type": shape, "scale": 2}])
    x, y, _ = np.moveaxis(found["position"], -1, 0)
    assert_places(found, (0.5 + x / 4, 0.5 + y / 4))


def test_a_texture_can_read_the_second_uvs():
    found = seen([quad(uvs2=[(0, 1), (0, 0), (1, 0), (1, 1)])], PLACES | {"uv_set": 1})
    x, y, _ = np.moveaxis(found["position"], -1, 0)
    assert_places(found, (0.5 + y / 4, 0.5 - x / 4))


@pytest.mark.parametrize(
    "keys",
    [
        {"scale": (2, 3), "rotation": 90, "offset": (0.1, 0.3)},
        {"matrix": [(0, -3, 0.1), (2, 0, 0.3)]},
    ],
)
def test_coordinates_are_scaled_then_turned_then_moved(keys):
    found = seen([quad()], PLACES | keys)
    u, v, _ = np.moveaxis(0.5 + found["position"] / 4, -1, 0)
    assert_places(found, (0.1 - 3 * v, 0.3 + 2 * u))


@pytest.mark.parametrize("shape", ["sphere", "box"])
@pytest.mark.parametrize("mapping", ["planar", "cylindrical", "spherical"])
def test_projections_stick_to_the_object(shape, mapping):
    item = {"type": shape, "scale": (2, 3, 2), "rotate": (0, 90, 0), "translate": (0.3, 0.4, -1)}
    found = seen([item], PLACES | {"mapping": mapping}, camera=ASIDE)
    across, up, towards = np.moveaxis(found["position"] - item["translate"], -1, 0)
    x, y, z = -towards / 2, up / 3, across / 2
    if mapping == "planar" and shape == "box":
        x = np.full_like(x, -0.5)  # this face lies on the seam, so move the texture by a quarter
        found = seen([item], PLACES | {"mapping": mapping, "offset": (0.25, 0)}, camera=ASIDE)
    s = 0.5 + (x / 2 if mapping == "planar" else np.arctan2(x, z) / (2 * np.pi))
    t = 0.5 + (np.arctan2(y, np.hypot(x, z)) / np.pi if mapping == "spherical" else y / 2)
    assert_places(found, (s, t))


@pytest.mark.parametrize("camera", [FRONT, ASIDE, ASIDE | {"mirrored": True}])
def test_screen_mapping_is_the_place_in_the_picture(camera):
    found = seen([{"type": "sphere", "radius": 2}], PLACES | {"mapping": "screen"}, camera=camera)
    centers = (np.arange(SIDE) + 0.5) / SIDE
    assert_places(found, np.meshgrid(centers, centers[::-1]))


@pytest.mark.parametrize("side", [1, -1])
@pytest.mark.parametrize("name", ["bilinear", "trilinear", "area", "summed_area", "stochastic"])
def test_a_bump_tilts_the_normal_by_the_heights_gradient(name, side):
    ramp = {"pixels": PLACES["pixels"] @ (1, 2, 0), "filter": name, "wrap": "clamp"}
    # A pixel spans five texels: over a box of any other width, a staircase is not quite a ramp.
    camera = FRONT | {"position": (0, 0, 5 * side), "height": 4 * SIDE * 5 / 256}
    found = seen([quad()], ramp, {"bump": {"texture": "it", "strength": 0.8}}, camera)
    expected = side * unit(np.array([-0.8 / 4, -2 * 0.8 / 4, 1]))
    np.testing.assert_allclose(found["normal"] - expected, 0, atol=2e-3)


@pytest.mark.parametrize("mapping", ["uv", "planar", "cylindrical", "spherical", "screen"])
def test_a_bump_follows_each_mappings_gradient(mapping):
    """Against finite differences of the height between neighbouring pixels."""
    noise = {"type": "noise", "mapping": mapping, "octaves": 1, "rotation": 30}
    noise["scale"] = (0.6, 0.4) if mapping == "screen" else (6, 3)
    material = {"color": {"texture": "it"}, "bump": {"texture": "it", "strength": 0.1}}
    egg = {"type": "sphere", "scale": (2, 1.5, 1.7), "rotate": (10, 20, 30)}
    camera = ASIDE | {"fov": 8}
    found, smooth = (seen([egg], noise, m, camera, side=48) for m in (material, None))
    slope = (
        smooth["normal"] - found["normal"] / np.vecdot(found["normal"], smooth["normal"])[..., None]
    )
    for axis in (0, 1):
        rises = 0.1 * np.gradient(found["color"][..., 0], axis=axis)[1:-1, 1:-1]
        along = np.vecdot(slope, np.gradient(found["position"], axis=axis))[1:-1, 1:-1]
        assert np.abs(along - rises).max() < 0.02 * np.abs(rises).max()


@pytest.mark.parametrize(
    ("keys", "tangent", "bitangent"),
    [
        ({}, (1, 0, 0), (0, 1, 0)),
        ({"rotate": (0, 0, 90)}, (0, 1, 0), (-1, 0, 0)),
        ({"uvs": [(1, 0), (0, 0), (0, 1), (1, 1)]}, (-1, 0, 0), (0, 1, 0)),
        ({"scale": (-1, 1, 1)}, (-1, 0, 0), (0, 1, 0)),
        ({"tangents": [(0, 1, 0, -1)] * 4}, (0, 1, 0), (1, 0, 0)),
        ({"tangents": [(1, 0, 0, 1)] * 4, "scale": (-1, 1, 1)}, (-1, 0, 0), (0, 1, 0)),
    ],
)
@pytest.mark.parametrize("side", [1, -1])
@pytest.mark.parametrize("moves", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_a_normal_map_has_red_along_u_and_green_along_v(keys, tangent, bitangent, side, moves):
    keys = keys | ({"end": {"translate": (0.1, 0, 0)}} if moves else {})  # so it is an instance
    texture = {"pixels": np.array([[(204, 153, 230)]], np.uint8)}
    material = {"normal_map": {"texture": "it", "strength": 0.5}}
    found = seen([quad(**keys)], texture, material, FRONT | {"position": (0, 0, 5 * side)})
    expected = unit(0.5 * np.dot((0.6, 0.2), (tangent, bitangent)) + (0, 0, 460 / 255 - 1))
    np.testing.assert_allclose(found["normal"] - side * expected, 0, atol=1e-5)


ROOM = {"type": "sphere", "radius": 20}
LENS = {"type": "sphere", "scale": (2, 2.5, 1.8), "rotate": (10, 20, 30)}
_BENT = [(-0.2, -0.3, 1), (0.2, -0.3, 1), (0.2, 0.3, 1), (-0.2, 0.3, 1)]


@pytest.mark.parametrize(
    "objects",
    [
        [quad(scale=9, rotate=(-70, 0, 20))],
        [quad(material="mirror", rotate=(20, 30, 0)), ROOM],
        [quad(material="mirror", normals=_BENT, scale=(2, 1, 1)), ROOM],
        [quad(material="mirror", normals=_BENT, scale=(-1, 2, 1), rotate=(0, 180, 0)), ROOM],
        [LENS | {"material": "mirror"}, ROOM],
        [LENS | {"material": "glass"}, ROOM],
        [{"type": "box", "material": "glass", "scale": (4, 4, 0.5)}, ROOM],
    ],
    ids=["plane", "mirror", "smooth mesh", "its back", "ellipsoid", "lens", "slab"],
)
@pytest.mark.parametrize("camera", [FRONT | {"height": 0.5}, ASIDE | {"fov": 6}])
def test_differentials_are_the_steps_to_the_next_pixels(objects, camera):
    found = seen(objects, camera=camera)
    for name, axis in (("dx", 1), ("dy", 0)):
        steps = np.gradient(found["position"], axis=axis)[1:-1, 1:-1]
        assert np.abs(found[name][1:-1, 1:-1] - steps).max() < 0.01 * np.abs(steps).max()


@pytest.mark.parametrize(("spp", "index", "share"), [(1, 0, 1), (16, 3, 1 / 4), (16, 99, 1 / 10)])
def test_the_footprint_narrows_as_samples_rise(spp, index, share):
    found = seen([quad()], index=index, render={"spp": spp})
    np.testing.assert_allclose(found["dx"][..., 0], 1.8 / SIDE * share, rtol=1e-5)
