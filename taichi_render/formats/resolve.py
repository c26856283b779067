"""Reading the files that a scene names, so that it holds only arrays of pixels and triangles."""

import functools
from dataclasses import replace
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from taichi_render.errors import SceneError, errors_in, warn
from taichi_render.formats.atmosphere import daylight
from taichi_render.formats.grids import read_grid
from taichi_render.formats.layer_files import resolve_layer
from taichi_render.formats.loading import ANIMATED_FORMATS, MODEL_FORMATS, format_of, read_file
from taichi_render.formats.options import ReadOptions
from taichi_render.formats.polygons import triangulate
from taichi_render.imaging.reading import read_pixels
from taichi_render.inputs import read_once
from taichi_render.rows import bounds_of, rounding_shows
from taichi_render.scene import (
    Diffuse,
    ImageTexture,
    Material,
    Medium,
    Mesh,
    Object,
    Points,
    Scene,
    Texture,
    TextureRef,
)
from taichi_render.scene.array_checks import fault_in_grid
from taichi_render.scene.base import suggest
from taichi_render.scene.media import GRID_KEYS
from taichi_render.scene.media_advice import for_its_integrator
from taichi_render.scene.motion import placements_of, shape_matrix
from taichi_render.scene.objects import MESH_ARRAYS, ObjectBase
from taichi_render.scene.spacing import touching_radius
from taichi_render.scene.transforms import shift_by


def resolve(scene: Scene) -> Scene:
    """A checked copy with no files and no polygons but triangles. `scene` stays as it is."""
    scene = scene.replace()
    _check_read_options(scene)
    resolver = _Resolver(scene)
    objects: list[Object] = []
    for index, item in enumerate(scene.objects):
        if _is_resolved(item):
            objects.append(item)
            continue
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
    if environment.sky is not None and environment.image is not None:
        warn("environment.sky has no effect beside environment.image")
    elif environment.sky is not None:
        pixels, sunlight = daylight(environment.sky)
        environment = environment.model_copy(update={"image": pixels})
        environment._sunlight = sunlight
    layers = []
    for index, layer in enumerate(scene.layers):
        with errors_in(name := f"layers.{index}"):
            layers.append(resolve_layer(layer, name))
    tables: dict[str, Any] = {
        "textures": textures,
        "materials": resolver.materials,
        "objects": objects,
    }
    tables["media"] = {name: _with_grids(name, each) for name, each in resolver.media.items()}
    scene = scene.model_copy(update={**tables, "environment": environment, "layers": layers})
    variants, duration = scene._file.variants, max(scene._file.duration, resolver.duration)
    scene._file = replace(scene._file, variants=(*variants, *resolver.variants), duration=duration)
    scene = for_its_integrator(scene)
    if scene.render.variant not in (None, *scene._file.variants):
        hint = suggest(str(scene.render.variant), list(scene._file.variants))
        raise SceneError(
            f"render.variant: no model has the variant '{scene.render.variant}'; {hint}"
        )
    return scene


def _with_grids(name: str, medium: Medium) -> Medium:
    for key in GRID_KEYS:
        if isinstance(file := getattr(medium, key), Path):
            with errors_in(f"media.{name}.{key}"):
                values = read_once((file, "grid"), functools.partial(read_grid, file)).values
                if fault := fault_in_grid(key, values):
                    raise SceneError(f"{file}: {fault}")
            medium = medium.model_copy(update={key: values})
    return medium


def _is_resolved(item: Object) -> bool:
    if not isinstance(item.material, str | None) or isinstance(item, Points):
        return False
    if not isinstance(item, Mesh):
        return True
    is_cut = isinstance(item.faces, np.ndarray) and item.faces.shape[1] == 3
    return is_cut and item.colors is None and item.private()["_image"] is None


def _sized(cloud: Points) -> Points:
    """With a radius; and measured from its own middle, if it stands far away."""
    keys: dict[str, Any] = {}
    if cloud.radius is None:
        keys["radius"] = touching_radius(cloud.positions)
    sized = cloud.model_copy(update=keys)
    if cloud.positions.dtype.itemsize > 4 and len(cloud.positions):
        low, high = bounds_of(cloud.positions)
        if rounding_shows(np.abs([low, high]).max(), (high - low).max()):
            keys["positions"] = (cloud.positions - (low + high) / 2).astype(np.float32)
            sized = cloud.model_copy(update=keys)
            sized._model_from_mesh = shape_matrix(cloud) @ shift_by((low + high) / 2)
    return sized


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
        raise SceneError(
            "camera.name: only glTF, USD and Mitsuba files have cameras to choose from"
        )
    keys = "render.scene_time", "camera.name", "render.variant"
    for key, now, then in zip(keys, wanted, scene._read_with or wanted, strict=True):
        if now is not None and now != then:
            raise SceneError(
                f"{key}: this is needed to read the file; give it in load()'s overrides"
            )


def _added(table: dict[str, Any], kind: str, entry: object) -> str:
    """Its name there: `conductor 3`, for example."""
    name = next(n for number in count(len(table)) if (n := f"{kind} {number}") not in table)
    table[name] = entry
    return name


def _with_face_colors(mesh: Mesh) -> Mesh:
    assert mesh.vertices is not None
    if mesh.colors is None or len(mesh.colors) == len(mesh.vertices):
        return mesh
    return mesh.model_copy(update={"colors": None, "face_colors": mesh.colors})


class _Resolver:
    """Reads each file once, so that objects which name the same one share its arrays."""

    def __init__(self, scene: Scene) -> None:
        self.textures: dict[str, Texture] = dict(scene.textures)
        self.materials: dict[str, Material] = dict(scene.materials)
        self.media = dict(scene.media)
        self.variants: dict[str, None] = {}
        self.duration = 0.0
        self._overrides = dict(scene.materials)
        self._used = {item.material_name for item in scene.objects}
        self._names: dict[int, str] = {}
        self._sized: dict[object, Points] = {}
        self._options = ReadOptions(scene.render.scene_time, variant=scene.render.variant)
        self._pixels: dict[Path, NDArray[Any]] = {}
        self._models: dict[Path, Scene] = {}
        self._cut: dict[object, dict[str, NDArray[Any]]] = {}

    def pixels_of(self, file: Path) -> NDArray[Any]:
        if file not in self._pixels:
            self._pixels[file] = read_once((file, "pixels"), lambda: read_pixels(file, str(file)))
        return self._pixels[file]

    def parts_of(self, item: Object) -> list[Object]:
        item = self._with_named_material(item)
        if isinstance(item, Points):
            return [self._sized_once(item)]
        if not isinstance(item, Mesh):
            return [item]
        if item.file is None:
            return [self._in_triangles(_with_face_colors(item))]
        parts = [
            self._sized_once(p) if isinstance(p, Points) else p
            for p in self.model(item.file).objects
        ]
        return [copy for part in parts for copy in self._placed_part(item, item.file, part)]

    def _sized_once(self, cloud: Points) -> Points:
        if cloud.geometry_key() not in self._sized:
            self._sized[cloud.geometry_key()] = _sized(cloud)
        sized = self._sized[cloud.geometry_key()]
        cloud = cloud.model_copy(update={"positions": sized.positions, "radius": sized.radius})
        cloud._model_from_mesh = sized._model_from_mesh
        return cloud

    def _with_named_material(self, item: Object) -> Object:
        material = item.material
        if material is None and isinstance(item, Mesh) and item._image is not None:
            texture = _added(self.textures, "texture", ImageTexture(pixels=item._image))
            name = _added(self.materials, "diffuse", Diffuse(color=TextureRef(texture=texture)))
        elif material is None or isinstance(material, str):
            return item
        elif (name := self._names.get(id(material), "")) == "":
            name = self._names[id(material)] = _added(self.materials, material.type, material)
        return item.model_copy(update={"material": name})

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
            cut = self._cut[mesh.geometry_key()] = {"faces": faces, "polygon_ids": ids}
            if mesh.face_colors is not None:
                cut["face_colors"] = mesh.face_colors[polygons]
        return mesh.model_copy(update=self._cut[mesh.geometry_key()])

    def model(self, file: Path) -> Scene:
        if file not in self._models:
            if format_of(file) not in MODEL_FORMATS:
                raise SceneError(f"{file}: a mesh's file must be OBJ, PLY, STL, glTF, USD or 3MF")
            options = self._options if format_of(file) in ANIMATED_FORMATS else ReadOptions()
            model = read_once((file, "model"), lambda: read_file(file, options), options)
            self._models[file] = model
            self.variants |= dict.fromkeys(model._file.variants)
            self.duration = max(self.duration, model._file.duration)
            if model.lights or model.environment.given().keys() & {"image", "color"}:
                warn(f"{file}: its lights are left out, as it is used as a mesh")
            self.media |= {f"{file}:{name}": medium for name, medium in model.media.items()}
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

    def _placed_part(self, whole: Mesh, file: Path, part: Object) -> list[Object]:
        """One object of a model, under the keys of the mesh that names the model."""
        keys: dict[str, Any] = {
            "name": whole.name or part.name,
            "flip_normals": whole.flip_normals != part.flip_normals,
        }
        if whole.material is None and part.material is not None:
            keys["material"] = f"{file}:{part.material}"
        if whole.material is None and whole.interior is None and part.interior is not None:
            keys["interior"] = f"{file}:{part.interior}"
        if isinstance(part, Mesh):
            keys |= {key: getattr(part, key) for key in MESH_ARRAYS} | {"file": None}
            if whole.crease_angle is not None or "normal_weighting" in whole.model_fields_set:
                keys["normals"] = None  # these keys ask for normals to be computed
            elif whole.smooth is None:
                keys |= {"smooth": part.smooth, "crease_angle": part.crease_angle}
            placed: Object = whole.model_copy(update=keys)
        else:
            own = {key: getattr(whole, key) for key in ObjectBase.model_fields}
            placed = part.model_copy(update=own | keys)
        copies = []
        for matrix in placements_of(part, 0.0):
            copies.append(placed.model_copy())
            copies[-1]._model_from_mesh = matrix
        return copies
