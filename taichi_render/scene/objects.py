"""Shapes and where they stand."""

from collections.abc import Sequence
from numbers import Real
from operator import itemgetter
from pathlib import Path
from typing import Annotated, Any, Literal, Self, cast

import numpy as np
from numpy.typing import NDArray
from pydantic import (
    BeforeValidator,
    ConfigDict,
    Field,
    PlainValidator,
    PrivateAttr,
    TypeAdapter,
    WithJsonSchema,
    model_validator,
)

from taichi_render.errors import SceneError, problems_of
from taichi_render.scene.base import Table, fail_at, scene_errors
from taichi_render.scene.materials import Material, MaterialBase
from taichi_render.scene.settings import Shading
from taichi_render.scene.transforms import Matrix4, compose
from taichi_render.scene.trimeshes import trimesh_keys
from taichi_render.scene.values import (
    ARRAY_SCHEMA,
    ORIGIN,
    Column,
    Matrices,
    Matrix,
    Positive,
    Rows2,
    Rows3,
    Rows3Or4,
    Rows4,
    Scale3,
    Vec3,
    as_array,
    floats,
    positive,
)


class Pose(Table):
    """A transform: a matrix, then scale, then rotate, then translate."""

    scale: Scale3 | None = None
    """One factor, or one for each axis."""
    rotate: Vec3 | None = None
    """Degrees about x, y and z in turn."""
    translate: Vec3 | None = None
    """In metres."""
    matrix: Matrix | None = None
    """4 rows of 4, with the translation in the last column. It acts before those three."""

    @model_validator(mode="after")
    def _check_pose(self) -> Self:
        if self.scale is not None and not floats(self.scale).all():
            raise fail_at(("scale",), "a scale of 0 leaves nothing to see")
        return self

    def world_from_object(self) -> Matrix4:
        if self.matrix is None:
            return self.moving_part()
        return self.moving_part() @ floats(self.matrix) if self.has_parts() else floats(self.matrix)

    def has_parts(self) -> bool:
        """Whether it gives a scale, a rotation or a translation."""
        return bool(self.scale or self.rotate or self.translate)

    def moving_part(self) -> Matrix4:
        return compose(self.scale or 1.0, self.rotate or ORIGIN, self.translate or ORIGIN)


_MATERIALS: TypeAdapter[Material] = TypeAdapter(Material, config=ConfigDict(defer_build=True))


def _material(value: Any) -> str | Material:
    if isinstance(value, str | MaterialBase):
        return cast(str | Material, value)
    if not isinstance(value, dict):
        raise ValueError(f"expected a material or its name, not {value!r:.60}")
    try:
        with scene_errors(under=("materials", "")):
            return _MATERIALS.validate_python({"type": "diffuse", **value})
    except SceneError as error:
        place, cause = problems_of(error)[0]
        raise fail_at(place[2:], cause) from None


MaterialOrName = Annotated[
    str | Material,
    PlainValidator(_material),
    WithJsonSchema({"anyOf": [{"type": "string"}, {"type": "object"}]}),
]


class ObjectBase(Pose):
    """Keys of every object."""

    name: str | None = None
    """Names it in messages."""
    material: MaterialOrName | None = None
    """The name of an entry of `materials`, or a material. By default it is grey and matte."""
    interior: str | None = None
    """The name of the entry of `media` that fills it. It must be closed."""
    flip_normals: bool = False
    """Swap its front and back."""
    shading: Shading | None = None
    """Classic integrators: overrides `render.shading`."""
    shadow_catcher: bool = False
    """Show only the shadows on it: on the background, or as a transparent film's alpha."""
    end: Pose | None = None
    """Where it is at time 1. A key left out there does not change."""
    instances: Matrices | None = Field(default=None, repr=False)
    """Matrices, each placing one copy after the object's own transform. Copies share memory."""

    _model_from_mesh: Matrix4 | None = PrivateAttr(default=None)
    """For one part of a model file: the model's own transform, which acts before this object's."""

    @property
    def material_name(self) -> str | None:
        """In a resolved scene every material has one."""
        return self.material if isinstance(self.material, str) else None

    @property
    def moves(self) -> bool:
        return self.end is not None or self.__dict__.get("end_vertices") is not None


class Sphere(ObjectBase):
    """An exact sphere. Its u runs round the y axis, and v from the bottom to the top."""

    type: Literal["sphere"] = "sphere"
    center: Vec3 = ORIGIN
    """Before the transform."""
    radius: Positive = 1.0
    """Before the transform."""
    segments: Annotated[int, Field(ge=3, le=2048)] | None = None
    """Make it of polygons, this many round the equator."""


class Rectangle(ObjectBase):
    """The square from −1 to 1 in x and y, facing +z."""

    type: Literal["rectangle"] = "rectangle"


class Disk(ObjectBase):
    """The disk of radius 1 in x and y, facing +z. Its UVs are those of the square around it."""

    type: Literal["disk"] = "disk"


class Box(ObjectBase):
    """The cube from −1 to 1, with UVs from 0 to 1 on each face."""

    type: Literal["box"] = "box"


def _faces(value: Any) -> NDArray[Any] | list[NDArray[Any]]:
    def checked(faces: Any) -> NDArray[Any]:
        array = as_array(faces, "(n, 3 or more)", lambda shape: len(shape) == 2 and shape[1] >= 3)
        if array.dtype.kind == "f":
            raise ValueError("vertex indices must be whole numbers")
        return array

    if isinstance(value, list | tuple) and len({np.size(face) for face in value}) > 1:
        return [checked([face])[0] for face in value]
    return checked(value)


Faces = Annotated[NDArray[Any] | Sequence[Any], PlainValidator(_faces), ARRAY_SCHEMA]

VERTEX_ATTRIBUTES = ("normals", "uvs", "uvs2", "colors", "tangents")
MESH_ARRAYS = (
    "vertices",
    "faces",
    "polygon_ids",
    "face_colors",
    "end_vertices",
    *VERTEX_ATTRIBUTES,
)
_arrays_of = itemgetter(*MESH_ARRAYS)


class Mesh(ObjectBase):
    """Polygons, from a file or from arrays. Meshes of the same file or arrays share memory."""

    type: Literal["mesh"] = "mesh"
    file: Path | None = None
    """OBJ, PLY, STL, glTF, USD or 3MF. It keeps its own materials unless `material` is given."""
    vertices: Rows3 | None = Field(default=None, repr=False)
    """Positions, one row each."""
    faces: Faces | None = Field(default=None, repr=False)
    """Vertex indices from 0, one polygon a row, counter-clockwise from the front."""
    polygon_ids: Column | None = Field(default=None, repr=False)
    """For each triangle, the polygon that it was cut from; those of one polygon stand together."""
    normals: Rows3 | None = Field(default=None, repr=False)
    """One for each vertex."""
    uvs: Rows2 | None = Field(default=None, repr=False)
    """One for each vertex; (0, 0) is an image's bottom left."""
    uvs2: Rows2 | None = Field(default=None, repr=False)
    """A second set of UVs."""
    colors: Rows3Or4 | None = Field(default=None, repr=False)
    """RGB or RGBA for each vertex, linear or `uint8` sRGB; multiplies `color` and `opacity`."""
    face_colors: Rows3Or4 | None = Field(default=None, repr=False)
    """Likewise, for each face. `colors` is taken so too, if it has that many rows."""
    end_vertices: Rows3 | None = Field(default=None, repr=False)
    """Positions at time 1, for a mesh that bends. Its normals stay those of time 0."""
    tangents: Rows4 | None = Field(default=None, repr=False)
    """For normal maps: x, y, z along +u, and w = ±1 so that w·(normal × tangent) is along +v."""
    smooth: bool | None = None
    """False gives flat faces. Otherwise normals are interpolated, and computed if missing."""
    crease_angle: Annotated[float, Field(strict=True, ge=0, le=180)] | None = None
    """Computed normals split where faces meet at more degrees: 30, or 180 if `smooth = true`."""
    normal_weighting: Literal["angle", "equal"] = "angle"
    """How the faces round a vertex count in its computed normal."""

    _image: NDArray[Any] | None = PrivateAttr(default=None)
    """A trimesh's texture."""

    @model_validator(mode="after")
    def _check_source(self) -> Self:
        if self.file is not None:
            self._refuse_together("file", *MESH_ARRAYS)
            return self
        self._refuse_together("colors", "face_colors")
        if self.vertices is None or self.faces is None:
            raise ValueError("a mesh needs 'file', or 'vertices' and 'faces'")
        for key in (*VERTEX_ATTRIBUTES, "end_vertices"):
            rows = self.__dict__[key]
            is_by_face = key == "colors" and rows is not None and len(rows) == len(self.faces)
            if rows is not None and len(rows) != len(self.vertices) and not is_by_face:
                raise fail_at((key,), f"{len(rows)} rows for {len(self.vertices)} vertices")
        for key, rows in ("polygon_ids", self.polygon_ids), ("face_colors", self.face_colors):
            if rows is not None and len(rows) != len(self.faces):
                raise fail_at((key,), f"{len(rows)} entries for {len(self.faces)} faces")
        return self

    @classmethod
    def from_trimesh(cls, mesh: Any, **keys: Any) -> "Mesh":
        """From anything with `vertices` and `faces`, with the colours or texture of its `visual`.

        `keys` are further keys, such as `material`.
        """
        arrays, image = trimesh_keys(mesh)
        made = cls(**arrays | keys)
        made._image = image
        return made

    def geometry_key(self) -> tuple[object, ...]:
        """Equal for meshes that can share their triangles."""
        identities = map(id, _arrays_of(self.__dict__))
        return (*identities, self.file, self.smooth, self.crease_angle, self.normal_weighting)


def _radii(value: Any) -> float | NDArray[Any]:
    if isinstance(value, Real):
        return positive(value)
    return as_array(value, "(n,)", lambda shape: len(shape) == 1)


Radii = Annotated[
    float | NDArray[Any],
    PlainValidator(_radii),
    WithJsonSchema({"anyOf": [{"type": "number"}, {"type": "array"}]}),
]


class Points(ObjectBase):
    """Exact spheres, by the million."""

    type: Literal["points"] = "points"
    positions: Rows3 = Field(repr=False)
    """Their centres, one row each."""
    radius: Radii | None = Field(default=None, repr=False)
    """One for all, or one each; 0 hides a point. By default neighbours about touch."""
    colors: Rows3Or4 | None = Field(default=None, repr=False)
    """RGB or RGBA for each, from 0 to 1 or `uint8` sRGB; multiplies `color` and `opacity`."""

    @model_validator(mode="after")
    def _check_rows(self) -> Self:
        for key, rows in ("radius", self.radius), ("colors", self.colors):
            if isinstance(rows, np.ndarray) and len(rows) != len(self.positions):
                raise fail_at((key,), f"{len(rows)} rows for {len(self.positions)} points")
        return self

    def geometry_key(self) -> tuple[object, ...]:
        """Equal for clouds that can share their spheres."""
        radius = id(self.radius) if isinstance(self.radius, np.ndarray) else self.radius
        return id(self.positions), radius, id(self.colors)


def _from_trimesh(value: Any) -> Any:
    if isinstance(value, Table | dict) or not hasattr(value, "vertices"):
        return value
    if hasattr(value, "faces"):
        return Mesh.from_trimesh(value)
    colors = np.asarray(getattr(value, "colors", ()))
    return Points(positions=value.vertices, colors=colors if colors.size else None)


Object = Annotated[Sphere | Rectangle | Disk | Box | Mesh | Points, Field(discriminator="type")]
GivenObject = Annotated[Object, BeforeValidator(_from_trimesh)]
