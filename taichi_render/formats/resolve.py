"""Reading the files that a scene names, so that it holds only arrays of pixels and triangles."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from taichi_render.errors import SceneError, errors_in, warn
from taichi_render.formats.layer_files import resolve_layer
from taichi_render.formats.loading import MODEL_FORMATS, format_of, read_file
from taichi_render.formats.options import ReadOptions
from taichi_render.formats.polygons import triangulate
from taichi_render.imaging.reading import read_pixels
from taichi_render.scene import ImageTexture, Material, Mesh, Object, Scene, Texture
from taichi_render.scene.base import suggest
from taichi_render.scene.motion import placements_of
from taichi_render.scene.objects import VERTEX_ATTRIBUTES

_GEOMETRY_KEYS = ("vertices", "faces", "polygon_ids", *VERTEX_ATTRIBUTES)


def resolve(scene: Scene) -> Scene:
    """A checked copy with no files and no polygons but triangles. `scene` stays as it is."""
    scene = scene.replace()
    _check_read_options(scene)
    resolver = _Resolver(scene)
    objects: list[Object] = []
    for index, item in enumerate(scene.objects):
        with errors_in(f"objects.{index}"):
            objects += resolver.parts_of(item)
    textures = resolver.textures
    for name, texture in textures.items():
        if isinstance(texture, ImageTexture) and texture.file is not None:
            with errors_in(f"textures.{name}"):
                pixels = resolver.pixels_of(texture.file)
            textures[name] = texture.model_copy(update={"file": None, "pixels": pixels})
    environment = scene.environment
    if isinstance(environment.image, Path):
        with errors_in("environment.image"):
            pixels = resolver.pixels_of(environment.image)
        environment = environment.model_copy(update={"image": pixels})
    layers = []
    for index, layer in enumerate(scene.layers):
        with errors_in(name := f"layers.{index}"):
            layers.append(resolve_layer(layer, name))
    tables = {"textures": textures, "materials": resolver.materials, "objects": objects}
    # These are read again while rendering, so they must not follow the caller's later changes.
    own = {key: getattr(scene, key).model_copy(deep=True) for key in ("camera", "film", "render")}
    scene = scene.model_copy(update={**tables, **own, "environment": environment, "layers": layers})
    scene._file = replace(scene._file, variants=(*scene._file.variants, *resolver.variants))
    if scene.render.variant not in (None, *scene._file.variants):
        hint = suggest(str(scene.render.variant), list(scene._file.variants))
        raise SceneError(
            f"render.variant: no model has the variant '{scene.render.variant}'; {hint}"
        )
    return scene


def model_materials(scene: Scene) -> tuple[dict[str, Material], dict[str, Texture]]:
    """Those of the models that the scene's meshes name, by their own names; and their textures."""
    resolver = _Resolver(scene.model_copy(update={"materials": {}, "textures": {}}))
    found: dict[str, Material] = {}
    for item in scene.objects:
        if isinstance(item, Mesh) and item.file is not None and item.material is None:
            names = resolver.model(item.file).materials
            found |= {name: resolver.materials[f"{item.file}:{name}"] for name in names}
    return found, resolver.textures


def _check_read_options(scene: Scene) -> None:
    wanted = scene.render.scene_time, scene.camera.name, scene.render.variant
    if scene._read_with is None and scene.camera.name is not None:
        raise SceneError("camera.name: only glTF and Mitsuba files have cameras to choose from")
    keys = "render.scene_time", "camera.name", "render.variant"
    for key, now, then in zip(keys, wanted, scene._read_with or wanted, strict=True):
        if now is not None and now != then:
            raise SceneError(
                f"{key}: this is needed to read the file; give it in load()'s overrides"
            )


class _Resolver:
    """Reads each file once, so that objects which name the same one share its arrays."""

    def __init__(self, scene: Scene) -> None:
        self.textures: dict[str, Texture] = dict(scene.textures)
        self.materials: dict[str, Material] = dict(scene.materials)
        self.variants: dict[str, None] = {}
        self._overrides = dict(scene.materials)
        self._used = {item.material for item in scene.objects}
        self._options = ReadOptions(scene.render.scene_time, variant=scene.render.variant)
        self._pixels: dict[Path, NDArray[Any]] = {}
        self._models: dict[Path, Scene] = {}
        self._cut: dict[object, dict[str, NDArray[Any]]] = {}

    def pixels_of(self, file: Path) -> NDArray[Any]:
        if file not in self._pixels:
            self._pixels[file] = read_pixels(file, str(file))
        return self._pixels[file]

    def parts_of(self, item: Object) -> list[Object]:
        if not isinstance(item, Mesh):
            return [item]
        if item.file is None:
            return [self._in_triangles(item)]
        parts = self.model(item.file).objects
        return [copy for part in parts for copy in self._placed_part(item, item.file, part)]

    def _in_triangles(self, mesh: Mesh) -> Mesh:
        assert mesh.vertices is not None and mesh.faces is not None
        if isinstance(mesh.faces, np.ndarray) and mesh.faces.shape[1] == 3:
            return mesh
        if not len(mesh.faces):
            return mesh.model_copy(update={"faces": np.zeros((0, 3), np.int32)})
        if mesh.geometry_key() not in self._cut:
            counts = np.array([len(face) for face in mesh.faces])
            faces, polygons = triangulate(mesh.vertices, counts, np.concatenate(list(mesh.faces)))
            ids = polygons if mesh.polygon_ids is None else mesh.polygon_ids[polygons]
            self._cut[mesh.geometry_key()] = {"faces": faces, "polygon_ids": ids}
        return mesh.model_copy(update=self._cut[mesh.geometry_key()])

    def model(self, file: Path) -> Scene:
        if file not in self._models:
            if format_of(file) not in MODEL_FORMATS:
                raise SceneError(f"{file}: a mesh's file must be OBJ, PLY, STL, glTF or GLB")
            model = self._models[file] = read_file(file, self._options)
            self.variants |= dict.fromkeys(model._file.variants)
            if model.lights:
                warn(f"{file}: its lights are left out, as it is used as a mesh")
            for name, texture in model.textures.items():
                self.textures[f"{file}:{name}"] = texture
            for name, material in model.materials.items():
                renamed = {
                    key: use.model_copy(update={"texture": f"{file}:{use.texture}"})
                    for key, use in material.texture_uses()
                }
                self.materials[f"{file}:{name}"] = self._overridden(
                    file, name
                ) or material.model_copy(update=renamed)
        return self._models[file]

    def _overridden(self, file: Path, name: str) -> Material | None:
        if name in self._overrides and name in self._used:
            warn(
                f"materials.{name} is used by the scene's own objects, so it does not replace "
                f"the material of that name in {file}"
            )
            return None
        return self._overrides.get(name)

    def _placed_part(self, whole: Mesh, file: Path, part: Object) -> list[Mesh]:
        """One object of a model, under the keys of the mesh that names the model."""
        assert isinstance(part, Mesh)
        keys = {key: getattr(part, key) for key in _GEOMETRY_KEYS}
        keys |= {
            "file": None,
            "name": whole.name or part.name,
            "flip_normals": whole.flip_normals != part.flip_normals,
        }
        if whole.material is None and part.material is not None:
            keys["material"] = f"{file}:{part.material}"
        if whole.crease_angle is not None or "normal_weighting" in whole.model_fields_set:
            keys["normals"] = None  # these keys ask for normals to be computed
        elif whole.smooth is None:
            keys |= {"smooth": part.smooth, "crease_angle": part.crease_angle}
        copies = []
        for matrix in placements_of(part, 0.0):
            copies.append(whole.model_copy(update=keys))
            copies[-1]._model_from_mesh = matrix
        return copies
