"""Warnings about what the chosen classic integrator leaves out."""

from collections.abc import Callable, Iterable
from functools import partial

from taichi_render.errors import warn
from taichi_render.scene.lighting import holds_own_light
from taichi_render.scene.lights import AmbientLight, DirectionalLight, Lamp, PointLight, SpotLight
from taichi_render.scene.materials import Material
from taichi_render.scene.objects import Disk, Object, Sphere
from taichi_render.scene.root import Scene
from taichi_render.scene.values import is_nonzero

_MOST_NAMES = 4


def _has(key: str, material: Material) -> bool:
    return is_nonzero(getattr(material, key, 0.0))


def advise_on_classic(scene: Scene) -> None:
    """Of a resolved and staged scene."""
    _advise_on_unused_keys(scene)
    _advise_on_rays(scene)
    _advise_on_environment(scene)
    _advise_on_shading(scene)
    for key in ("dispersion", "diffuse_transmission"):
        if names := _materials_where(scene, partial(_has, key)):
            warn(f"'{scene.render.integrator}' leaves out the {key} of {names}")
    if scene.render.shadows == "buffer":
        _advise_on_shadow_maps(scene)


def listed(names: Iterable[str]) -> str:
    """The first few, for a message."""
    every = list(names)
    rest = len(every) - _MOST_NAMES
    return ", ".join(every[:_MOST_NAMES]) + (f" and {rest:,} more" if rest > 0 else "")


def _materials_where(
    scene: Scene, holds: Callable[[Material], bool], objects: Iterable[Object] | None = None
) -> str:
    """Of those that are in use."""
    used = {item.material_name for item in (scene.objects if objects is None else objects)}
    return listed(
        f"materials.{name}" for name, own in scene.materials.items() if name in used and holds(own)
    )


def _lives_on_rays(material: Material) -> bool:
    return material.traits().metallic or material.traits().transmits


def _blurs_rays(material: Material) -> bool:
    return material.traits().has_facets and is_nonzero(getattr(material, "roughness", 0))


def _shading_of(scene: Scene, item: Object) -> str:
    return item.shading or scene.render.shading


def _advise_on_unused_keys(scene: Scene) -> None:
    render, defaults, name = scene.render, type(scene.render)(), scene.render.integrator
    has_ambient = scene.environment.studio or any(
        isinstance(light, AmbientLight) or is_nonzero(light.ambient) for light in scene.lights
    )
    is_flat = any(_shading_of(scene, item) == "flat" for item in scene.objects)
    reasons = {
        "clamp": f"under '{name}'",
        "roulette_start": f"under '{name}'",
        "bounces": "above 1 under 'raycast'" if name == "raycast" and render.bounces > 1 else "",
        "flat_at": "" if is_flat else 'without shading = "flat"',
        "shadow_buffer": "" if render.shadows == "buffer" else 'without shadows = "buffer"',
        "ground": "" if render.shadows == "planar" else 'without shadows = "planar"',
        "ambient_occlusion": "" if has_ambient else "without ambient light",
    }
    for key, reason in reasons.items():
        if reason and getattr(render, key) != getattr(defaults, key):
            warn(f"render.{key} has no effect {reason}")


def _advise_on_rays(scene: Scene) -> None:
    name = scene.render.integrator
    if name == "raycast" and (names := _materials_where(scene, _lives_on_rays)):
        warn(f"'raycast' traces no mirror or transmitted rays for {names}; 'whitted' does")
    if (
        name == "whitted"
        and scene.render.bounces > 1
        and (names := _materials_where(scene, _blurs_rays))
    ):
        warn(f"'whitted' does not blur reflection and refraction in {names}; 'distributed' does")
    suns = listed(
        f"lights.{index}.angle"
        for index, light in enumerate(scene.lights)
        if isinstance(light, DirectionalLight) and light.angle
    )
    if suns and name != "distributed":
        warn(f"'{name}' casts hard shadows and does not use {suns}; 'distributed' does")


def _advise_on_environment(scene: Scene) -> None:
    environment = scene.environment
    shines = environment.image is not None or is_nonzero(environment.color or 0)
    has_default = any(item.material is None for item in scene.objects)
    needs_lights = has_default or _materials_where(scene, lambda m: m.traits().diffuse)
    if shines and needs_lights and not (environment.shows_studio() or holds_own_light(scene)):
        warn(
            f"the environment is the only light, and under '{scene.render.integrator}' it shows "
            "only behind things and in mirrors; add a light, or use the 'path' integrator"
        )


def _advise_on_shading(scene: Scene) -> None:
    by_polygon = {
        index: item
        for index, item in enumerate(scene.objects)
        if _shading_of(scene, item) != "phong"
    }
    exact = [
        index
        for index, item in by_polygon.items()
        if isinstance(item, Disk) or (isinstance(item, Sphere) and not item.segments)
    ]
    if exact:
        warn(
            f"{listed(f'objects.{index}' for index in exact)}: an exact sphere or disk has no "
            "polygons, and is lit at each pixel; give a sphere 'segments'"
        )

    def tilts_normals(material: Material) -> bool:
        return any(key == "bump" or "normal" in key for key, _ in material.texture_uses())

    meshes = (by_polygon[index] for index in by_polygon.keys() - exact)
    if names := _materials_where(scene, tilts_normals, meshes):
        warn(f"flat and Gouraud shading leave out the bump and normal maps of {names}")


def _advise_on_shadow_maps(scene: Scene) -> None:
    def lets_through(material: Material) -> bool:
        is_faint = material.opacity != 1 and material.opacity_cutoff is None
        return material.traits().transmits or is_faint

    def has_size(light: Lamp) -> bool:
        if isinstance(light, DirectionalLight):
            return light.angle > 0
        return not isinstance(light, PointLight | SpotLight)

    if names := _materials_where(scene, lets_through):
        warn(f"a shadow buffer holds only depths, so there are no partial shadows of {names}")
    opens, closes = scene.shutter()
    if closes > opens and any(item.moves for item in scene.objects):
        warn("a shadow buffer holds moving objects as they are half way through the shutter")
    lamps = (light for light in scene.lights if isinstance(light, Lamp))
    glows = _materials_where(scene, lambda material: material.emits())
    if scene.render.integrator == "distributed" and (glows or any(map(has_size, lamps))):
        warn("a shadow buffer is seen from a light's centre, so area lights cast hard shadows")
