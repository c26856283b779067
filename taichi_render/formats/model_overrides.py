"""Changing single keys of a material that belongs to a model within a scene."""

from collections.abc import Iterable

from taichi_render.scene import Mesh, Scene


def with_model_materials(scene: Scene, names: Iterable[str]) -> Scene:
    """With a copy of each of these that a model has and the scene lacks, to take its place."""
    from taichi_render.formats.resolve import model_materials  # it reads files, as our callers do

    wanted = set(names) - scene.materials.keys()
    if not wanted or not any(isinstance(item, Mesh) and item.file for item in scene.objects):
        return scene
    materials, textures = model_materials(scene)
    materials = {name: material for name, material in materials.items() if name in wanted}
    used = {use.texture for material in materials.values() for _, use in material.texture_uses()}
    textures = scene.textures | {name: textures[name] for name in used}
    return scene.replace(materials=scene.materials | materials, textures=textures)
