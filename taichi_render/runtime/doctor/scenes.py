"""The scenes, each with the value that theory gives for every pixel."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from taichi_render.imaging.color import srgb_to_linear
from taichi_render.scene import (
    Box,
    Camera,
    Dielectric,
    Diffuse,
    Environment,
    Film,
    ImageTexture,
    Mesh,
    Rectangle,
    RenderSettings,
    Scene,
    Sphere,
    TextureRef,
    Unlit,
)

SIDE = 32
_FROM_INSIDE = Camera(position=(0.1, 0.2, 0.3), look_at=(1, 0, 0), fov=100)
_HEAD_ON = Camera(position=(0, 0, 9), look_at=(0, 0, 0), projection="orthographic", height=2)


class KnownScene(NamedTuple):
    scene: Scene
    truth: NDArray[Any]
    is_noisy: bool
    """Then only its mean is held to the truth."""


def _scene(camera: Camera, bounces: int, **tables: Any) -> Scene:
    render = RenderSettings(spp=16, bounces=bounces)
    return Scene(camera=camera, film=Film(width=SIDE, height=SIDE), render=render, **tables)


def furnace() -> KnownScene:
    """Within walls of emission 1 and albedo ρ, radiance is 1 + ρ + ρ² + ..."""
    albedo = np.array([0.2, 0.4, 0.6])
    materials = {"wall": Diffuse(color=tuple(albedo), emission=1.0)}
    scene = _scene(
        _FROM_INSIDE, 4, materials=materials, objects=[Box(material="wall", flip_normals=True)]
    )
    return KnownScene(scene, (1 - albedo**5) / (1 - albedo), is_noisy=True)


def edges() -> KnownScene:
    """Every ray goes through a vertex or an edge of a glowing grid. One that leaks sees black."""
    steps = 4 * SIDE
    x, y = np.mgrid[-1 : 1 : (steps + 1) * 1j, -1 : 1 : (steps + 1) * 1j].reshape(2, -1)
    corners = np.arange(len(x)).reshape(steps + 1, -1)
    quads = np.stack([corners[:-1, :-1], corners[1:, :-1], corners[1:, 1:], corners[:-1, 1:]], -1)
    # Moving a vertex along its own ray keeps it on that ray, and makes the arithmetic untidy.
    depths = np.random.default_rng(0).uniform(2.99, 3.01, (len(x), 1))
    vertices = np.column_stack([x, y, -np.ones_like(x)]) * depths
    grid = Mesh(vertices=vertices, faces=quads.reshape(-1, 4), material="glow", smooth=False)
    camera = Camera(position=(0, 0, 0), look_at=(0, 0, -1), fov=90)
    scene = _scene(
        camera, 0, materials={"glow": Unlit()}, objects=[grid], environment=Environment(color=0.0)
    )
    scene.render.sampler, scene.render.spp = "regular", 4
    return KnownScene(scene, np.ones(3), is_noisy=False)


def glass() -> KnownScene:
    """A slab in even light, with Fresnel's and Beer's laws and every bounce between its faces."""
    absorption, f = np.array([0.1, 1, 2]), 0.04
    materials = {"glass": Dielectric(absorption=tuple(absorption))}
    slab = Box(material="glass", scale=(5, 5, 0.25))
    scene = _scene(
        _HEAD_ON, 12, materials=materials, objects=[slab], environment=Environment(color=1.0)
    )
    left = np.exp(-0.5 * absorption)
    return KnownScene(scene, f + (1 - f) ** 2 * left / (1 - f * left), is_noisy=True)


def textures() -> KnownScene:
    """An sRGB image with a texel for each pixel."""
    pixels = np.random.default_rng(1).integers(30, 256, (SIDE, SIDE, 3), np.uint8)
    scene = _scene(
        _HEAD_ON,
        1,
        textures={"image": ImageTexture(pixels=pixels, filter="nearest")},
        materials={"card": Diffuse(color=TextureRef(texture="image"))},
        objects=[Rectangle(material="card")],
        environment=Environment(color=1.0),
    )
    scene.render.sampler = "regular"
    return KnownScene(scene, srgb_to_linear(pixels / 255), is_noisy=False)


def instances() -> KnownScene:
    """Sixty-four black balls, too many triangles to copy, hide π/4 of a white sky."""
    matrices = np.tile(np.diag([0.125, 0.125, 0.125, 1]), (64, 1, 1))
    matrices[:, :2, 3] = (np.mgrid[0:8, 0:8].reshape(2, -1).T - 3.5) / 4
    balls = Sphere(segments=128, instances=matrices, material="black")
    materials = {"black": Diffuse(color=0.0)}
    scene = _scene(
        _HEAD_ON, 1, materials=materials, objects=[balls], environment=Environment(color=1.0)
    )
    return KnownScene(scene, np.full(3, 1 - np.pi / 4), is_noisy=True)


SCENES = {make.__name__: make for make in (furnace, edges, glass, textures, instances)}
