"""The whole scene, and the checks that need more than one of its tables."""

from pathlib import Path
from typing import Any, Self

from pydantic import Field, PrivateAttr, field_validator, model_validator

from taichi_render.errors import Place
from taichi_render.scene.array_checks import check_grid, check_objects, check_pixels
from taichi_render.scene.base import Table, fail_at, scene_errors, suggest
from taichi_render.scene.camera import Camera
from taichi_render.scene.layers import Layer
from taichi_render.scene.lights import Light
from taichi_render.scene.materials import Material
from taichi_render.scene.media import GRID_KEYS, Medium
from taichi_render.scene.objects import GivenObject, Object
from taichi_render.scene.provenance import FileFacts, Props
from taichi_render.scene.settings import DepthCue, Environment, Film, RenderSettings, Stage
from taichi_render.scene.textures import Texture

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
    media: dict[str, Medium] = Field(default_factory=dict)
    lights: list[Light] = Field(default_factory=list)
    objects: list[GivenObject] = Field(default_factory=list)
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
        places: dict[Place, Material] = {
            ("materials", name): material for name, material in self.materials.items()
        }
        for index, item in enumerate(self.objects):
            if isinstance(item.material, str) and item.material not in self.materials:
                hint = suggest(item.material, list(self.materials))
                cause = f"unknown material '{item.material}'; {hint}"
                raise fail_at(("objects", index, "material"), cause)
            if not isinstance(item.material, str | None):
                places["objects", index, "material"] = item.material
        self._check_media()
        for place, material in places.items():
            for key, use in material.texture_uses():
                if use.texture not in self.textures:
                    hint = suggest(use.texture, list(self.textures))
                    raise fail_at((*place, key), f"unknown texture '{use.texture}'; {hint}")
        for name, texture in self.textures.items():
            check_pixels(("textures", name, "pixels"), getattr(texture, "pixels", None))
        check_pixels(("environment", "image"), self.environment.image)
        for index, layer in enumerate(self.layers):
            check_pixels(("layers", index, "image"), layer.image)
        check_objects(self.objects)
        return self

    def _check_media(self) -> None:
        uses: dict[Place, str] = {
            ("objects", index, "interior"): item.interior
            for index, item in enumerate(self.objects)
            if item.interior is not None
        }
        if self.environment.medium is not None:
            uses["environment", "medium"] = self.environment.medium
        for place, name in uses.items():
            if name not in self.media:
                raise fail_at(place, f"unknown medium '{name}'; {suggest(name, list(self.media))}")
        for name, medium in self.media.items():
            for key in GRID_KEYS:
                check_grid(("media", name, key), getattr(medium, key))

    def material_of(self, item: Object) -> Material | None:
        return self.materials[item.material] if isinstance(item.material, str) else item.material

    def aspect(self) -> float:
        """The picture's width over its height."""
        return self.film.width / self.film.height * self.camera.pixel_aspect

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
