"""Shapes and where they stand."""

from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, PlainValidator, PrivateAttr, model_validator

from taichi_render.scene.base import Table, fail_at
from taichi_render.scene.settings import Shading
from taichi_render.scene.transforms import Matrix4, compose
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
)


class Pose(Table):
    """A transform: scale, then rotate, then translate; or one matrix."""

    scale: Scale3 | None = None
    """One factor, or one for each axis."""
    rotate: Vec3 | None = None
    """Degrees about x, y and z in turn."""
    translate: Vec3 | None = None
    """In metres."""
    matrix: Matrix | None = None
    """In place of those three: 4 rows of 4, with the translation in the last column."""

    @model_validator(mode="after")
    def _check_pose(self) -> Self:
        self._refuse_together("matrix", "scale", "rotate", "translate")
        if self.scale is not None and not floats(self.scale).all():
            raise fail_at(("scale",), "a scale of 0 leaves nothing to see")
        return self

    def world_from_object(self) -> Matrix4:
        if self.matrix is not None:
            return floats(self.matrix)
        return compose(self.scale or 1.0, self.rotate or ORIGIN, self.translate or ORIGIN)


class ObjectBase(Pose):
    """Keys of every object."""

    name: str | None = None
    """Names it in messages."""
    material: str | None = None
    """The name of an entry of `materials`. By default it is grey and matte."""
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


class Mesh(ObjectBase):
    """Polygons, from a file or from arrays. Meshes of the same file or arrays share memory."""

    type: Literal["mesh"] = "mesh"
    file: Path | None = None
    """OBJ, PLY, STL, glTF or GLB. It keeps its own materials unless `material` is given."""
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
    tangents: Rows4 | None = Field(default=None, repr=False)
    """For normal maps: x, y, z along +u, and w = ±1 so that w·(normal × tangent) is along +v."""
    smooth: bool | None = None
    """False gives flat faces. Otherwise normals are interpolated, and computed if missing."""
    crease_angle: Annotated[float, Field(strict=True, ge=0, le=180)] | None = None
    """Computed normals split where faces meet at more degrees: 30, or 180 if `smooth = true`."""
    normal_weighting: Literal["angle", "equal"] = "angle"
    """How the faces round a vertex count in its computed normal."""

    # For one part of a model file: the model's own transform, which acts before this object's.
    _model_from_mesh: Matrix4 | None = PrivateAttr(default=None)

    @model_validator(mode="after")
    def _check_source(self) -> Self:
        self._refuse_together("file", "vertices", "faces", "polygon_ids", *VERTEX_ATTRIBUTES)
        if self.file is not None:
            return self
        if self.vertices is None or self.faces is None:
            raise ValueError("a mesh needs 'file', or 'vertices' and 'faces'")
        for key in VERTEX_ATTRIBUTES:
            rows = getattr(self, key)
            if rows is not None and len(rows) != len(self.vertices):
                raise fail_at((key,), f"{len(rows)} rows for {len(self.vertices)} vertices")
        if self.polygon_ids is not None and len(self.polygon_ids) != len(self.faces):
            cause = f"{len(self.polygon_ids)} entries for {len(self.faces)} faces"
            raise fail_at(("polygon_ids",), cause)
        return self

    def geometry_key(self) -> tuple[object, ...]:
        """Equal for meshes that can share their triangles."""
        arrays = ("vertices", "faces", "polygon_ids", *VERTEX_ATTRIBUTES)
        identities = (id(getattr(self, key)) for key in arrays)
        return (*identities, self.file, self.smooth, self.crease_angle, self.normal_weighting)


Object = Annotated[Sphere | Rectangle | Disk | Box | Mesh, Field(discriminator="type")]
