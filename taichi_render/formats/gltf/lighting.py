"""Whether a model lights itself, and how brightly.

glTF models are made for viewers that bring their own environment and exposure. So a glowing part
is often mere decoration, and a lamp in real candela can be thousands of times too bright. Both
are judged from the direct light, without shadows, on points scattered over the surfaces.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from taichi_render.errors import warn
from taichi_render.formats.gltf.lights import Punctual
from taichi_render.imaging.color import luminance
from taichi_render.imaging.texels import linear_rgb
from taichi_render.rows import area_normals, unit_rows
from taichi_render.scene import DirectionalLight, ImageTexture, Mesh, Scene, SpotLight, TextureRef
from taichi_render.scene.values import floats

Values = NDArray[np.float64]

_POINTS = 512
_CANDIDATES = 16 * _POINTS
# Brightness is what a white matte surface would show. A room's lamps give its median point more
# than this, and a glowing part of an object, which faces away from the rest, gives less.
_LIT_BY_EMITTERS = 0.02
# The light meter reads the upper quartile of the lit points, which passes over the hot spots beside
# lamps. Within this range the author's exposure stands; outside it, the reading is brought to 1/2.
_WELL_EXPOSED = (1 / 16, 4.0)
_DARKEST_ALBEDO = 0.04  # black paint still has the reflection of its surface


class _Points(NamedTuple):
    positions: Values
    normals: Values
    materials: list[str]
    weight: float
    """The area that each stands for; on an emitter, times its radiance."""


def adjust_lighting(
    scene: Scene, lights: Sequence[Punctual], file: object, choose_exposure: bool
) -> None:
    """Turn on the studio light, or set the exposure, where the picture would be useless without."""
    meshes = [item for item in scene.objects if isinstance(item, Mesh)]
    radiances = {
        name: _mean(scene, material.emission) for name, material in scene.materials.items()
    }
    emitters = [mesh for mesh in meshes if radiances[str(mesh.material)] > 0]
    if not lights and not emitters:
        return
    random = np.random.default_rng(0)
    surface = _scatter(scene, meshes, dict.fromkeys(radiances, 1.0), random)
    if surface is None:
        return
    sources = _scatter(scene, emitters, radiances, random) if emitters else None
    glow = np.zeros(_POINTS) if sources is None else _from_emitters(scene, surface, sources)
    lamplight = sum((_from_lamp(surface, light) for light in lights), np.zeros(_POINTS))
    if not lamplight.any() and np.median(glow) < _LIT_BY_EMITTERS:
        scene._needs_studio = True
        return
    if not choose_exposure:
        return
    albedos = {name: _mean(scene, scene.materials[name].color) for name in set(surface.materials)}
    albedo_at_points = [max(albedos[name], _DARKEST_ALBEDO) for name in surface.materials]
    reflected = (lamplight + glow) * albedo_at_points
    level = float(np.quantile(reflected[reflected > 0], 0.75))
    if not _WELL_EXPOSED[0] <= level <= _WELL_EXPOSED[1]:
        stops = scene.film.exposure = float(np.clip(round(math.log2(0.5 / level)), -64, 64))
        warn(
            f"{file}: its lights make surfaces about {level:.3g} times as bright as white, so the "
            f"exposure is {stops:+g} stops; choose another with --set film.exposure=STOPS"
        )


def _mean(scene: Scene, color: object) -> float:
    """The mean luminance of a colour or a texture."""
    if not isinstance(color, TextureRef):
        return float(luminance(floats(color)))
    texture = scene.textures[color.texture]
    assert isinstance(texture, ImageTexture) and texture.pixels is not None
    step = max(1, min(texture.pixels.shape[:2]) // 256)
    texels = linear_rgb(texture.pixels[::step, ::step], texture.color_space == "srgb")
    # Never quite 0: a few bright texels may lie between those that were read.
    return max(float(luminance(texels.mean(axis=(0, 1)) * floats(color.factor))), 1e-12)


def _scatter(
    scene: Scene, meshes: list[Mesh], densities: dict[str, float], random: np.random.Generator
) -> _Points | None:
    """Points of equal weight, by area × the material's density; None if that is 0 everywhere."""
    if not meshes:
        return None
    share = max(_CANDIDATES // len(meshes), 4)
    corners, weights = [], []
    for mesh in meshes:
        triangles, stands_for = _some_triangles(mesh, share, random)
        corners.append(triangles)
        weights.append(stands_for * densities[str(mesh.material)])
    triangles = np.concatenate(corners)
    normals = area_normals(triangles)
    masses = np.repeat(weights, share) * np.linalg.norm(normals, axis=1)
    total = masses.sum()
    if not 0 < total < math.inf:
        return None
    chosen = random.choice(len(masses), _POINTS, p=masses / total)
    positions = np.einsum("nc,ncx->nx", random.dirichlet(np.ones(3), _POINTS), triangles[chosen])
    materials = [str(meshes[index].material) for index in chosen // share]
    return _Points(positions, unit_rows(normals[chosen]), materials, total / _POINTS)


def _some_triangles(mesh: Mesh, count: int, random: np.random.Generator) -> tuple[Values, float]:
    """Random triangles in world space, and for how many of the mesh's each stands."""
    faces, vertices = np.asarray(mesh.faces), np.asarray(mesh.vertices)
    copies = mesh.world_from_object()[None] if mesh.instances is None else mesh.instances
    matrices = copies[random.integers(len(copies), size=count), :3]
    corners = vertices[faces[random.integers(len(faces), size=count)]]
    placed = corners @ matrices[:, :, :3].transpose(0, 2, 1) + matrices[:, None, :, 3]
    mirrored = np.linalg.det(matrices[:, :, :3]) < 0
    placed[mirrored] = placed[mirrored, ::-1]
    return placed, len(faces) * len(copies) / count


def _from_emitters(scene: Scene, surface: _Points, sources: _Points) -> Values:
    offsets = sources.positions - surface.positions[:, None]
    squares, directions = (offsets**2).sum(axis=2), unit_rows(offsets)
    arriving = np.einsum("psx,px->ps", directions, surface.normals).clip(0)
    leaving = -np.einsum("psx,sx->ps", directions, sources.normals)
    two_sided = [scene.materials[name].emission_sides == "both" for name in sources.materials]
    leaving = np.where(two_sided, np.abs(leaving), leaving.clip(0))
    geometry = np.divide(arriving * leaving, squares, out=np.zeros_like(squares), where=squares > 0)
    return floats(geometry.sum(axis=1) * sources.weight / math.pi)


def _from_lamp(surface: _Points, light: Punctual) -> Values:
    strength = light.intensity * float(luminance(floats(light.color)))
    if isinstance(light, DirectionalLight):
        return strength * np.abs(surface.normals @ floats(light.direction))
    offsets = surface.positions - floats(light.position)
    distances, directions = np.linalg.norm(offsets, axis=1).clip(1e-12), unit_rows(offsets)
    reach = np.abs((directions * surface.normals).sum(axis=1)) / distances**2
    if light.range is not None:
        reach *= (1 - (distances / light.range) ** 4).clip(0)
    if isinstance(light, SpotLight):
        reach *= directions @ light.axis() > math.cos(math.radians(light.cutoff))
    return floats(strength * reach)
