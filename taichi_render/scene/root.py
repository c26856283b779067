"""The whole scene, and the checks that need more than one of its tables."""

from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, PrivateAttr, field_validator, model_validator

from taichi_render.errors import Place
from taichi_render.limits import MAX_COORDINATE
from taichi_render.scene.base import Table, fail_at, scene_errors, suggest
from taichi_render.scene.camera import Camera
from taichi_render.scene.layers import Layer
from taichi_render.scene.lights import Light
from taichi_render.scene.materials import Material
from taichi_render.scene.objects import VERTEX_ATTRIBUTES, Mesh, Object
from taichi_render.scene.provenance import FileFacts, Props
from taichi_render.scene.settings import DepthCue, Environment, Film, RenderSettings, Stage
from taichi_render.scene.textures import Texture
from taichi_render.scene.values import NOT_AFFINE, is_affine

SCENE_VERSION = 1


class Scene(Table):
    """Everything that a picture depends on. Right-handed, +Y up, metres, degrees, linear RGB."""

    version: int = SCENE_VERSION
    """The version of the scene format."""
    camera: Camera = Field(default_factory=Camera)
    film: Film = Field(default_factory=Film)
    render: RenderSettings = Field(default_factory=RenderSettings)
    environment: Environment = Field(default_factory=Environment)
    stage: Stage = Field(default_factory=Stage)
    depth_cue: DepthCue | None = None
    textures: dict[str, Texture] = Field(default_factory=dict)
    materials: dict[str, Material] = Field(default_factory=dict)
    lights: list[Light] = Field(default_factory=list)
    objects: list[Object] = Field(default_factory=list)
    layers: list[Layer] = Field(default_factory=list)

    _source: Path | None = PrivateAttr(default=None)
    # The `render.scene_time`, `camera.name` and `render.variant` with which a model file was read.
    _read_with: tuple[float | None, str | int | None, str | None] | None = PrivateAttr(default=None)
    _file: FileFacts = PrivateAttr(default_factory=FileFacts)
    _props: Props = PrivateAttr(default_factory=Props)

    @property
    def source(self) -> Path | None:
        """The file that the scene was loaded from."""
        return self._source

    @field_validator("version")
    @classmethod
    def _check_version(cls, version: int) -> int:
        if version != SCENE_VERSION:
            raise ValueError(f"this release reads version {SCENE_VERSION}, not {version}")
        return version

    @model_validator(mode="before")
    @classmethod
    def _fill_in_default_types(cls, data: Any) -> Any:
        if isinstance(data, dict):
            for table, default in (("textures", "image"), ("materials", "diffuse")):
                if isinstance(entries := data.get(table), dict):
                    typed = {
                        name: {"type": default, **entry} if isinstance(entry, dict) else entry
                        for name, entry in entries.items()
                    }
                    data = {**data, table: typed}
        return data

    @model_validator(mode="after")
    def _check_references(self) -> Self:
        for name, material in self.materials.items():
            for key, use in material.texture_uses():
                if use.texture not in self.textures:
                    hint = suggest(use.texture, list(self.textures))
                    cause = f"unknown texture '{use.texture}'; {hint}"
                    raise fail_at(("materials", name, key), cause)
        for name, texture in self.textures.items():
            _check_pixels(("textures", name, "pixels"), getattr(texture, "pixels", None))
        _check_pixels(("environment", "image"), self.environment.image)
        for index, layer in enumerate(self.layers):
            _check_pixels(("layers", index, "image"), layer.image)
        checked_meshes = set()
        for index, item in enumerate(self.objects):
            place = ("objects", index)
            if item.material is not None and item.material not in self.materials:
                hint = suggest(item.material, list(self.materials))
                raise fail_at((*place, "material"), f"unknown material '{item.material}'; {hint}")
            _check_instances((*place, "instances"), item.instances)
            if isinstance(item, Mesh) and item.geometry_key() not in checked_meshes:
                checked_meshes.add(item.geometry_key())
                _check_mesh(place, item)
        return self

    def shutter(self) -> tuple[float, float]:
        """The times of the first and the last ray."""
        if self._file.spans_shutter:
            return 0.0, 1.0
        opens, closes = self.camera.shutter
        moment = self.render.scene_time or 0.0
        return moment + opens, moment + closes

    def replace(self, **tables: Any) -> "Scene":
        """A validated scene with these tables replaced, which shares all the others."""
        with scene_errors():
            scene = Scene.model_validate({**dict(self), **tables})
        scene.__pydantic_private__ = dict(self.__pydantic_private__ or {})
        return scene


def _check_finite(place: Place, rows: NDArray[Any] | None) -> None:
    if rows is None or rows.size == 0:
        return
    if not (float(rows.min()) >= -MAX_COORDINATE and float(rows.max()) <= MAX_COORDINATE):
        row = int(np.argwhere(~(np.abs(rows) <= MAX_COORDINATE))[0][0])
        cause = f"must be finite numbers within ±{MAX_COORDINATE:g}, not {rows[row].tolist()}"
        raise fail_at((*place, row), cause)


def _check_instances(place: Place, matrices: NDArray[Any] | None) -> None:
    _check_finite(place, matrices)
    if matrices is not None and not (fine := is_affine(matrices)).all():
        raise fail_at((*place, int(fine.argmin())), NOT_AFFINE)


def _check_pixels(place: Place, pixels: object) -> None:
    if isinstance(pixels, np.ndarray) and pixels.dtype.kind == "f":
        most = np.finfo(np.float32).max
        if not -most <= pixels.min() <= pixels.max() <= most:
            raise fail_at(place, "holds NaN or infinity, in single precision")


def _check_mesh(place: Place, mesh: Mesh) -> None:
    if mesh.vertices is None or mesh.faces is None:
        return
    for key in ("vertices", *VERTEX_ATTRIBUTES):
        _check_finite((*place, key), getattr(mesh, key))
    count = len(mesh.vertices)
    indices = mesh.faces if isinstance(mesh.faces, np.ndarray) else np.concatenate(mesh.faces)
    if indices.size and (indices.min() < 0 or indices.max() >= count):
        first = int(np.flatnonzero((indices < 0) | (indices >= count))[0])
        face_ends = np.cumsum([len(face) for face in mesh.faces])
        row = int(np.searchsorted(face_ends, first, side="right"))
        cause = f"vertex index {indices.flat[first]} is outside 0 to {count - 1}"
        raise fail_at((*place, "faces", row), cause)
