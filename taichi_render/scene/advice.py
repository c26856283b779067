"""Warnings about keys that are valid but will not do what they say."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from taichi_render.errors import warn
from taichi_render.scene.camera import Camera
from taichi_render.scene.classic_advice import advise_on_classic
from taichi_render.scene.lights import AmbientLight, Lamp
from taichi_render.scene.materials import Phong, Principled, Unlit
from taichi_render.scene.objects import Mesh, Object, Points
from taichi_render.scene.root import Scene
from taichi_render.scene.textures import ImageTexture
from taichi_render.scene.values import TextureRef, floats

CLASSIC_INTEGRATORS = ("raycast", "whitted", "distributed")
_CLASSIC_SETTINGS = (
    "shading", "flat_at", "interpolation", "viewer", "shadows",
    "shadow_buffer", "ground", "ambient_occlusion",
)  # fmt: skip
_INTEGRATORS_OF_KEYS = {
    "guiding": ("path", "hybrid"),
    "photon_radius": ("photon", "hybrid"),
    "patch_size": ("radiosity",),
}
_PHONG_WEIGHTS = ("color", "kd", "ks", "kr", "kt", "specular_color")
_REFLECTANCES = ("color", "specular_color", "sheen_color", "diffuse_transmission_color", "f0")


def advise(scene: Scene) -> None:
    """Of a resolved and staged scene, apart from its camera."""
    if not scene.objects and not scene.lights:
        warn("the scene has no objects")
    _advise_on_uvs(scene)
    for index, item in enumerate(scene.objects):
        if item.moves and not may_bend(scene, item) and scene.shutter()[0] < scene.shutter()[1]:
            warn(f"objects.{index} glows, so the motion of its vertices is not blurred")
    _advise_on_reflectances(scene)
    for key, integrators in _INTEGRATORS_OF_KEYS.items():
        if getattr(scene.render, key) is not None and scene.render.integrator not in integrators:
            names = " or ".join(f'"{name}"' for name in integrators)
            warn(f"render.{key} has no effect without integrator = {names}")
    if scene.environment.studio and scene.environment.image is not None:
        warn("environment.studio has no effect beside environment.image")
    if scene.render.integrator in CLASSIC_INTEGRATORS:
        advise_on_classic(scene)
    else:
        _advise_on_classic_keys(scene)
        _advise_on_energy(scene)


def advise_on_camera(camera: Camera) -> None:
    if camera.projection == "perspective" and camera.height is not None:
        warn('camera.height has no effect without projection = "orthographic"')
    if camera.projection == "orthographic" and camera.fov is not None:
        warn("camera.fov has no effect on an orthographic camera; its height sets the view")
    if camera.pinhole_diameter is not None and camera.focus_distance is not None:
        warn("camera.focus_distance has no effect beside pinhole_diameter: a pinhole has no focus")


def may_bend(scene: Scene, item: Object) -> bool:
    """While the shutter is open. Lights are sampled in one pose."""
    if not isinstance(item, Mesh) or item.end_vertices is None:
        return True
    material = scene.material_of(item)
    return material is None or not material.emits()


def _advise_on_uvs(scene: Scene) -> None:
    lacking = {
        item.material_name for item in scene.objects if isinstance(item, Mesh) and item.uvs is None
    }
    for name, material in scene.materials.items():
        uses = material.texture_uses() if name in lacking else ()
        if any(scene.textures[use.texture].mapping == "uv" for _, use in uses):
            warn(f"materials.{name} has a texture, but a mesh that uses it has no UVs")


def _reflectances(scene: Scene) -> Iterator[tuple[str, NDArray[Any]]]:
    """Phong's weights are free, and glTF lets `specular_color` exceed 1."""
    for name, material in scene.materials.items():
        exempt = {Unlit: "color", Principled: "specular_color"}.get(type(material))
        for key, value in material:
            if key in _REFLECTANCES and key != exempt:
                yield f"materials.{name}.{key}", _brightest(scene, value)
    coloured = {
        id(colors): (index, key, colors)
        for key in ("colors", "face_colors")
        for index, item in enumerate(scene.objects)
        if (colors := item.__dict__.get(key)) is not None and colors.dtype != np.uint8
    }
    for index, key, colors in coloured.values():
        item = scene.objects[index]
        if isinstance(item, Points) or not isinstance(scene.material_of(item), Unlit):
            yield f"objects.{index}.{key}", colors


def _brightest(scene: Scene, value: Any) -> NDArray[Any]:
    if not isinstance(value, TextureRef):
        return floats(value)
    texture = scene.textures[value.texture]
    values = texture.pixels if isinstance(texture, ImageTexture) else floats(texture.colors)
    assert values is not None
    return floats(value.factor) * (float(values.max()) if values.dtype.kind == "f" else 1.0)


def _advise_on_reflectances(scene: Scene) -> None:
    for place, values in _reflectances(scene):
        if (peak := float(values.max(initial=0))) > 1.001:
            cause = "for light that it gives, use 'emission'"
            if 2 < peak <= 255 and not (values % 1).any():
                cause = "these look like 0 to 255, but colours run from 0 to 1, and are linear"
            warn(f"{place} reaches {peak:.4g}, so it reflects more light than it gets; {cause}")


def _advise_on_classic_keys(scene: Scene) -> None:
    render, defaults = scene.render, type(scene.render)()
    keys = [f"render.{k}" for k in _CLASSIC_SETTINGS if getattr(render, k) != getattr(defaults, k)]
    lamps = [light for light in scene.lights if isinstance(light, Lamp)]
    phongs = [material for material in scene.materials.values() if isinstance(material, Phong)]
    others = {
        "depth_cue": scene.depth_cue is not None,
        "ambient lights": any(isinstance(light, AmbientLight) for light in scene.lights),
        "a light's ambient": any(floats(light.ambient).any() for light in lamps),
        "a light's specular": any(light.specular is not None for light in lamps),
        "an object's shading": any(item.shading not in (None, "phong") for item in scene.objects),
        "a phong material's fresnel": any(material.fresnel for material in phongs),
    }
    keys += [name for name, is_used in others.items() if is_used]
    if keys:
        warn(f"only the classic integrators use {', '.join(keys)}; '{render.integrator}' does not")


def _advise_on_energy(scene: Scene) -> None:
    for name, material in scene.materials.items():
        if isinstance(material, Phong):
            values = (getattr(material, key) for key in _PHONG_WEIGHTS)
            color, kd, ks, kr, kt, tint = (
                floats(value.factor if isinstance(value, TextureRef) else value) for value in values
            )
            local = kd * color + ks * (color if material.metallic else tint) + kr
            if material.transparency == "interpolated":
                local = local * np.maximum(1 - kt, 0)
            transmitted = kt * color if material.transparency == "filtered" else kt
            total = float((local + transmitted).max())
            if total > 1 + 1e-6:
                warn(f"materials.{name}: its weights sum to {total:.3g}, and are scaled down to 1")
