"""A light meter: the direct light, without shadows, on points scattered over a scene's meshes."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from taichi_render.imaging.color import luminance
from taichi_render.imaging.texels import linear_rgb
from taichi_render.rows import area_normals, unit_rows
from taichi_render.scene.extent import triangles_in
from taichi_render.scene.lights import DirectionalLight, Light, Punctual, SpotLight
from taichi_render.scene.motion import placements_of
from taichi_render.scene.objects import Mesh, Object
from taichi_render.scene.root import Scene
from taichi_render.scene.textures import ImageTexture
from taichi_render.scene.transforms import each_transformed
from taichi_render.scene.values import TextureRef, floats, grey

Values = NDArray[np.float64]

_POINTS = 512
_CANDIDATES = 16 * _POINTS


class Reading(NamedTuple):
    """For each point. Light is given as what a white matte surface would show."""

    lamplight: Values
    glow: Values
    materials: list[str]

    @property
    def light(self) -> Values:
        return self.lamplight + self.glow


class _Points(NamedTuple):
    positions: Values
    normals: Values
    materials: list[str]
    weight: float
    """The area that each stands for; on an emitter, times its radiance."""


def meter(scene: Scene, lights: Sequence[Light]) -> Reading | None:
    """Of these lights and the glowing meshes. None if there are neither, or nothing to light."""
    meshes = [item for item in scene.objects if isinstance(item, Mesh) and triangles_in(item)]
    radiances = {name: _mean(scene, each.emission) for name, each in scene.materials.items()}
    emitters = [mesh for mesh in meshes if radiances.get(str(mesh.material))]
    lamps = [light for light in lights if isinstance(light, Punctual)]
    if not lamps and not emitters:
        return None
    random = np.random.default_rng(0)
    surface = _scatter(meshes, {}, random)
    if surface is None:
        return None
    sources = _scatter(emitters, radiances, random)
    glow = np.zeros(_POINTS) if sources is None else _from_emitters(scene, surface, sources)
    lamplight = sum((_from_lamp(surface, lamp) for lamp in lamps), np.zeros(_POINTS))
    return Reading(lamplight, glow, surface.materials)


def albedos(scene: Scene, reading: Reading) -> Values:
    known = scene.materials.keys() & set(reading.materials)
    means = {
        name: _mean(scene, getattr(scene.materials[name], "color", grey(0.5))) for name in known
    }
    return floats([means.get(name, 0.5) for name in reading.materials])


def glow_of(scene: Scene, item: Object) -> float:
    """The mean luminance that it shows by itself."""
    material = scene.material_of(item)
    if material is None:
        return 0.0
    return _mean(scene, material.color if material.type == "unlit" else material.emission)


def _mean(scene: Scene, color: object) -> float:
    """The mean luminance of a colour or a texture."""
    if not isinstance(color, TextureRef):
        return float(luminance(floats(color)))
    texture = scene.textures[color.texture]
    if not isinstance(texture, ImageTexture):
        return float(luminance(floats(texture.colors).mean(axis=0) * floats(color.factor)))
    assert texture.pixels is not None
    step = max(1, min(texture.pixels.shape[:2]) // 256)
    texels = linear_rgb(texture.pixels[::step, ::step], texture.color_space == "srgb")
    # Never quite 0: a few bright texels may lie between those that were read.
    return max(float(luminance(texels.mean(axis=(0, 1)) * floats(color.factor))), 1e-12)


def _scatter(
    meshes: list[Mesh], densities: dict[str, float], random: np.random.Generator
) -> _Points | None:
    """Points of equal weight, by area × the material's density, if it has one."""
    if not meshes:
        return None
    share = max(_CANDIDATES // len(meshes), 4)
    corners, weights = [], []
    for mesh in meshes:
        triangles, stands_for = _some_triangles(mesh, share, random)
        corners.append(triangles)
        weights.append(stands_for * densities.get(str(mesh.material), 1.0))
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
    copies = placements_of(mesh, 0.0)
    owners = random.integers(len(copies), size=count)
    corners = vertices.take(
        faces.take(random.integers(len(faces), size=count), axis=0).ravel(), axis=0
    )
    placed = each_transformed(corners, copies, owners.repeat(3)).reshape(-1, 3, 3)
    mirrored = (np.linalg.det(copies) < 0)[owners]
    placed[mirrored] = placed[mirrored, ::-1]
    return placed, len(faces) * len(copies) / count


def _from_emitters(scene: Scene, surface: _Points, sources: _Points) -> Values:
    """Each table is (surface, sources), and its cosines are times the distance."""
    here, there = (each.positions - surface.positions[0] for each in (surface, sources))
    squares = (here**2).sum(axis=1)[:, None] + (there**2).sum(axis=1) - 2 * here @ there.T
    arriving = surface.normals @ there.T - (surface.normals * here).sum(axis=1)[:, None]
    leaving = here @ sources.normals.T - (sources.normals * there).sum(axis=1)
    two_sided = [scene.materials[name].emission_sides == "both" for name in sources.materials]
    leaving = np.maximum(leaving, -leaving * two_sided)
    geometry = arriving.clip(0) * leaving / np.maximum(squares**2, 1e-300)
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
