"""The texture maps of MTL materials."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from taichi_render.errors import warn
from taichi_render.formats.assets import find_asset
from taichi_render.formats.obj.mtl import TRAILING_COMMENT, Definition, MapStatement
from taichi_render.formats.polygons import area_vectors
from taichi_render.formats.texture_files import TextureFiles, white_level
from taichi_render.limits import MAX_COORDINATE
from taichi_render.scene import Bump, ImageTexture, Mesh, NormalMap, Texture, TextureRef
from taichi_render.scene.values import WHITE, Triple

# MTL gives a bump no unit. At `-bm 1`, white stands this share of the picture's width above black.
_BUMP_HEIGHT = 0.004
_CHANNELS: dict[str, Literal["r", "g", "b", "a"]] = {"r": "r", "g": "g", "b": "b", "m": "a"}


class Textures:
    """The scene's table of textures, filled as materials ask for them."""

    def __init__(self, model_folder: Path) -> None:
        self.table: dict[str, Texture] = {}
        self._model_folder = model_folder
        self._files = TextureFiles()
        self._names: dict[tuple[object, ...], str] = {}

    def maps(self, definition: Definition, meshes: list[Mesh]) -> "Maps":
        """The maps of a material that these meshes use."""
        mapped = [mesh for mesh in meshes if mesh.uvs is not None]
        if definition.maps and not mapped:
            definition.warn("its textures are left out, since its faces have no 'vt' coordinates")
        return Maps(self, definition, mapped, dict(definition.maps) if mapped else {})

    def add(self, statement: MapStatement, folder: Path) -> tuple[str, NDArray[Any]] | None:
        """The name and pixels of a statement's texture, if its picture can be read."""
        reference = statement.file
        # "#" may start a comment or be part of the name.
        if "#" in reference and not find_asset(reference, folder):
            reference = TRAILING_COMMENT.sub("", reference).strip()
        pixels = self._files.pixels(statement.place, reference, folder, self._model_folder)
        if pixels is None:
            return None
        if any(statement.option("t", 0, 0, 0)) or statement.option("mm", 0)[0]:
            warn(f"{statement.place}: a map's turbulence (-t) and base (-mm) are left out")
        scale, offset = statement.option("s", 1, 1), statement.option("o", 0, 0)
        clamp = statement.words.get("clamp") == "on"
        identity = (id(pixels), *scale, *offset, clamp)
        if identity not in self._names:
            name = Path(reference.replace("\\", "/")).stem
            while name in self.table:
                name = f"{name}_{len(self.table)}"
            self._names[identity] = name
            self.table[name] = ImageTexture(
                pixels=pixels,
                filter="bilinear",
                scale=scale,
                offset=offset,
                wrap="clamp" if clamp else "repeat",
            )
        return self._names[identity], pixels


@dataclass
class Maps:
    """One material's maps. Each is taken once, so those that remain have found no use."""

    textures: Textures
    definition: Definition
    meshes: list[Mesh]
    remaining: dict[str, MapStatement]

    def __contains__(self, keyword: str) -> bool:
        return keyword in self.remaining

    def _take(self, keyword: str) -> tuple[MapStatement, str, NDArray[Any]] | None:
        statement = self.remaining.pop(keyword, None)
        if statement and (added := self.textures.add(statement, self.definition.folder)):
            return statement, *added
        return None

    def take(self, keyword: str, factor: Triple | float = WHITE) -> TextureRef | None:
        """A map times `factor`, or None if there is no such map or its picture is lost."""
        if not (taken := self._take(keyword)):
            return None
        statement, name, _ = taken
        gain = statement.option("mm", 0, 1)[1]
        return TextureRef(
            texture=name,
            factor=np.clip(np.multiply(factor, gain), 0, MAX_COORDINATE).tolist(),
            channel=_CHANNELS.get(statement.words.get("imfchan", "")),
        )

    def take_relief(self) -> dict[str, Bump | NormalMap]:
        """The keys `bump` and `normal_map` of a material."""
        relief: dict[str, Bump | NormalMap] = {}
        for keyword in ("bump", "norm"):
            if not (taken := self._take(keyword)):
                continue
            statement, name, pixels = taken
            [strength] = statement.option("bm", 1)
            if keyword == "norm" or _is_normal_map(pixels):
                relief["normal_map"] = NormalMap(texture=name, strength=strength)
            else:
                repeats = np.abs(statement.option("s", 1, 1)).mean() or 1
                height = strength * _BUMP_HEIGHT * _uv_unit_length(self.meshes) / repeats
                height = np.clip(height, -MAX_COORDINATE, MAX_COORDINATE)
                relief["bump"] = Bump(texture=name, strength=float(height))
        return relief


def _is_normal_map(pixels: NDArray[Any]) -> bool:
    """Most exporters put normal maps under `bump`. Their pixels are unit vectors round +z."""
    if pixels.shape[2] < 3:
        return False
    sample = pixels[:: len(pixels) // 64 + 1, :: pixels.shape[1] // 64 + 1, :3]
    vectors = sample.reshape(-1, 3) / white_level(pixels) * 2 - 1
    x, y, z = np.median(vectors, axis=0)
    length = np.median(np.linalg.norm(vectors, axis=1))
    return bool(z > max(abs(x), abs(y)) + 0.2 and abs(length - 1) < 0.25)


def _uv_unit_length(meshes: list[Mesh]) -> float:
    """How long one unit of UV is on these surfaces, on average."""
    area = uv_area = 0.0
    for mesh in meshes:
        faces, uvs = np.asarray(mesh.faces), np.pad(np.asarray(mesh.uvs), ((0, 0), (0, 1)))
        area += np.linalg.norm(area_vectors(np.asarray(mesh.vertices), faces), axis=1).sum()
        uv_area += np.abs(area_vectors(uvs, faces)).sum()
    return float(np.sqrt(area / uv_area)) if uv_area else 0.0
