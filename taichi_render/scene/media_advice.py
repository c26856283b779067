"""Media and subsurface scattering where they cannot be rendered, or would have no effect."""

from taichi_render.errors import warn
from taichi_render.scene.materials import Material, NoSurface, Principled
from taichi_render.scene.root import Scene
from taichi_render.scene.values import is_nonzero

VOLUMETRIC_INTEGRATORS = ("path", "hybrid")


def is_boundary(material: Material | None) -> bool:
    """Whether rays pass it as if it were not there."""
    return material is not None and (isinstance(material, NoSurface) or material.opacity == 0)


def scatters_below(material: Material | None) -> bool:
    return isinstance(material, Principled) and is_nonzero(material.subsurface)


def has_media(scene: Scene) -> bool:
    return scene.environment.medium is not None or any(item.interior for item in scene.objects)


def without_media(scene: Scene) -> Scene:
    objects = [o.model_copy(update={"interior": None}) if o.interior else o for o in scene.objects]
    environment = scene.environment.model_copy(update={"medium": None})
    return scene.model_copy(update={"objects": objects, "environment": environment, "media": {}})


def for_its_integrator(scene: Scene) -> Scene:
    """A resolved scene, without what its integrator cannot render."""
    name, others = scene.render.integrator, " or ".join(map(repr, VOLUMETRIC_INTEGRATORS))
    if name in VOLUMETRIC_INTEGRATORS:
        _advise(scene)
        return scene
    if has_media(scene):
        warn(f"the {name} integrator cannot render media, and leaves them out; use {others}")
    waxy = {key: each for key, each in scene.materials.items() if scatters_below(each)}
    if waxy:
        warn(f"the {name} integrator takes subsurface scattering as diffuse; use {others}")
    plain = {key: each.model_copy(update={"subsurface": 0.0}) for key, each in waxy.items()}
    return without_media(scene).model_copy(update={"materials": scene.materials | plain})


def _advise(scene: Scene) -> None:
    used = {scene.environment.medium}
    for index, item in enumerate(scene.objects):
        material = scene.material_of(item)
        if item.interior is not None:
            used.add(item.interior)
            traits = material and material.traits()
            if not (is_boundary(material) or (traits and (traits.transmits or traits.translucent))):
                warn(
                    f"objects.{index}: no light gets to its interior, as its material is opaque; "
                    'give it one of type "none" or "dielectric"'
                )
        elif isinstance(material, NoSurface):
            warn(f"objects.{index} has neither a surface nor an interior, so nothing of it is seen")
    for name in scene.media.keys() - used:
        warn(f"media.{name} fills nothing; name it as an object's interior, or environment.medium")
