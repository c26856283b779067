"""Running the statements: transforms, blocks, includes, and the state that shapes inherit."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from types import MappingProxyType
from typing import NamedTuple

import numpy as np

from taichi_render.errors import SceneError
from taichi_render.formats.assets import find_asset
from taichi_render.formats.pbrt.colors import COLOR_SPACES
from taichi_render.formats.pbrt.entities import Context, Entity, Name
from taichi_render.formats.pbrt.statements import Parameter, Statement, read_statements
from taichi_render.limits import MAX_NESTING
from taichi_render.rows import unit_rows
from taichi_render.scene.base import suggest
from taichi_render.scene.transforms import Matrix4, affine, rotation_about, shift_by
from taichi_render.scene.values import floats

Motion = tuple[Matrix4, Matrix4]
"""A transform at the start time and at the end time. Often both are one object."""

# A few files that each include the next twice would otherwise run for ever.
MAX_REPEATED_STATEMENTS = 200_000
_REPEATS_OF_A_LONG_FILE = 20
_IDENTITY = np.eye(4)
_ACTIVE = {"All": (True, True), "StartTime": (True, False), "EndTime": (False, True)}
_TARGETS = {
    "Shape": "shape", "LightSource": "light", "AreaLightSource": "light", "Texture": "texture",
    "Material": "material", "MakeNamedMaterial": "material", "MakeNamedMedium": "medium",
}  # fmt: skip
_MIXED_MATERIALS = ("materials", "namedmaterial1", "namedmaterial2")


@dataclass(eq=False)
class Group:
    """The shapes between ObjectBegin and ObjectEnd refer to one."""

    first: Statement
    """Where it is first named."""
    copies: list[Motion] = field(default_factory=list)
    is_defined: bool = False


class State(NamedTuple):
    """What AttributeBegin saves."""

    motion: Motion = (_IDENTITY, _IDENTITY)
    active: tuple[bool, bool] = _ACTIVE["All"]
    material: Entity | None = None
    area_light: Entity | None = None
    media: tuple[str, str] = ("", "")
    """The names of those inside and outside."""
    is_reversed: bool = False
    color_space: str = "srgb"
    attributes: Mapping[str, dict[str, Parameter]] = MappingProxyType({})
    """Default parameters, for each kind of entity."""
    group: Group | None = None
    """The object that is being defined."""


@dataclass
class Description:
    context: Context
    options: dict[str, Entity] = field(default_factory=dict)
    """The Camera, Film, Sampler, ... by directive."""
    camera: State = field(default_factory=State)
    """With the motion from the camera to the world."""
    times: tuple[float, float] = (0.0, 1.0)
    lights: list[Entity] = field(default_factory=list)
    shapes: list[tuple[Entity, State]] = field(default_factory=list)
    entities: list[Entity] = field(default_factory=list)

    def option(self, directive: str, default: str) -> Entity:
        absent = Entity(directive, default, str(self.context.folder), self.context)
        return self.options.get(directive, absent)


class _Block(NamedTuple):
    opening: Statement
    saved: State
    hidden: dict[Name, Entity]
    """Definitions that others hide until its end."""


def interpret(path: Path) -> Description:
    return _Interpreter(path).run()


def _error(statement: Statement, cause: str) -> SceneError:
    return SceneError(f"{statement.place}: {statement.directive}: {cause}")


def _matrix(statement: Statement) -> Matrix4:
    numbers = statement.arguments
    match statement.directive:
        case "Translate":
            return shift_by(numbers)
        case "Scale":
            return affine(np.diag(numbers))
        case "Rotate":
            if numbers[0] and not numbers[1:].any():
                raise _error(statement, "the axis has no length")
            return affine(rotation_about(numbers[1:], numbers[0])) if numbers[0] else _IDENTITY
        case "LookAt":
            eye, target, up = numbers.reshape(3, 3)
            forward = unit_rows(target - eye)
            right = unit_rows(np.cross(up, forward))
            if not right.any():
                raise _error(statement, "it looks along its up vector, or at its own place")
            return affine([right, np.cross(forward, right), forward]) @ shift_by(-eye)
    return np.asarray(numbers.reshape(4, 4).T)


class _Interpreter:
    def __init__(self, path: Path) -> None:
        self._context = Context(path.parent)
        self._scene = Description(self._context)
        self._state = State()
        self._blocks: list[_Block] = []
        self._systems: dict[str, Motion] = {}
        self._groups: dict[str, Group] = {}
        self._path, self._open_files = path, [path.resolve()]
        self._files: dict[Path, list[Statement]] = {}
        self._firsts: dict[object, Entity] = {}
        self._repeated, self._most_repeated = 0, MAX_REPEATED_STATEMENTS
        self._has_ended = False

    def run(self) -> Description:
        statements = read_statements(self._path)
        if not statements:
            raise SceneError(f"{self._path}: the file has no statements")
        for statement in statements:
            self._execute(statement)
        if self._blocks:
            self._warn(self._blocks[-1].opening, "it is never ended; is the file cut short?")
        for name, group in self._groups.items():
            if not group.is_defined:
                self._warn(group.first, f"the object '{name}' is not defined, and is left out")
        film = self._scene.options.get("Film")
        self._context.is_v3 = film.type == "image" if film else self._has_ended
        return self._scene

    def _warn(self, statement: Statement, cause: str) -> None:
        self._context.warnings.add(statement.place, f"{statement.directive}: {cause}")

    def _set(self, **changes: object) -> None:
        self._state = self._state._replace(**changes)  # type: ignore[arg-type]

    def _execute(self, statement: Statement) -> None:
        directive, state = statement.directive, self._state
        if self._has_ended:
            self._context.warnings.add(statement.place, "what follows WorldEnd is left out")
            return
        match directive:
            case "Shape":
                self._scene.shapes.append((self._entity(statement), state))
            case "Material":
                self._set(material=self._first_like(self._entity(statement)))
            case "AreaLightSource":
                self._set(area_light=self._first_like(self._entity(statement)))
            case "LightSource":
                self._scene.lights.append(self._entity(statement))
            case "Texture" | "MakeNamedMaterial" | "MakeNamedMedium":
                self._define(statement)
            case "Camera" | "Film" | "Sampler" | "PixelFilter" | "Integrator":
                self._scene.options[directive] = self._entity(statement)
                if directive == "Camera":
                    self._place_camera(statement)
            case "Attribute":
                target = self._one_of(statement, list(dict.fromkeys(_TARGETS.values())))
                defaults = state.attributes.get(target, {}) | statement.parameters
                self._set(attributes={**state.attributes, target: defaults})
            case "Option":
                self._warn(statement, f"'{', '.join(statement.parameters)}' is ignored")
            case "Accelerator":
                pass
            case _:
                if statement.parameters:
                    raise _error(statement, "it takes no parameters")
                self._execute_plain(statement)

    def _execute_plain(self, statement: Statement) -> None:
        arguments, state = statement.arguments, self._state
        match statement.directive:
            case "Translate" | "Scale" | "Rotate" | "LookAt" | "ConcatTransform":
                self._move(state.motion, _matrix(statement))
            case "Transform":
                self._move(State().motion, _matrix(statement))
            case "Identity":
                self._move(State().motion, _IDENTITY)
            case "AttributeBegin" | "TransformBegin":
                self._blocks.append(_Block(statement, state, {}))
            case "ObjectBegin":
                self._blocks.append(_Block(statement, state, {}))
                self._set(group=self._group_to_define(statement))
            case "AttributeEnd" | "TransformEnd" | "ObjectEnd":
                self._end_block(statement)
            case "ObjectInstance":
                self._group(statement).copies.append(state.motion)
            case "NamedMaterial":
                known = self._context.definitions.get(("material", arguments[0]))
                self._set(material=known or self._entity(statement))
            case "Include" | "Import":
                self._include(statement)
            case "ActiveTransform":
                self._set(active=_ACTIVE[self._one_of(statement, list(_ACTIVE))])
            case "TransformTimes":
                self._scene.times = float(arguments[0]), float(arguments[1])
            case "CoordinateSystem":
                self._systems[arguments[0]] = state.motion
            case "CoordSysTransform":
                if arguments[0] not in self._systems:
                    self._warn(statement, f"'{arguments[0]}' is not defined, and is ignored")
                self._set(motion=self._systems.get(arguments[0], state.motion))
            case "ReverseOrientation":
                self._set(is_reversed=not state.is_reversed)
            case "MediumInterface":
                self._set(media=(arguments[0], arguments[-1]))
            case "ColorSpace":
                self._set(color_space=self._one_of(statement, list(COLOR_SPACES)))
            case "WorldBegin":
                self._set(motion=State().motion, active=State().active)
                self._systems["world"] = State().motion
            case "WorldEnd":
                self._has_ended = True

    def _one_of(self, statement: Statement, known: list[str]) -> str:
        word: str = statement.arguments[0]
        if word not in known:
            raise _error(statement, f"unknown name '{word:.40}'; {suggest(word[:40], known)}")
        return word

    def _move(self, origin: Motion, step: Matrix4) -> None:
        (start, end), active = self._state.motion, self._state.active
        start = origin[0] @ step if active[0] else start
        if active[1]:
            end = start if active[0] and origin[0] is origin[1] else origin[1] @ step
        self._set(motion=(start, end))

    def _entity(self, statement: Statement) -> Entity:
        state, (directive, arguments, parameters, place) = self._state, statement
        entity = Entity(directive, arguments[-1], place, self._context, parameters, state.motion[0])
        entity.color_space = state.color_space
        if defaults := state.attributes.get(_TARGETS.get(directive, "")):
            entity.parameters = defaults | parameters
            entity.optional = frozenset(defaults.keys() - parameters.keys())
        definitions = self._context.definitions
        for key, (kind, values, _) in entity.parameters.items():
            if kind == "texture" or (kind == "string" and key in _MIXED_MATERIALS):
                names = ((table, n) for table in ("float", "spectrum", "material") for n in values)
                entity.known |= {name: definitions[name] for name in names if name in definitions}
        self._scene.entities.append(entity)
        return entity

    def _first_like(self, entity: Entity) -> Entity:
        """Exporters state a material again for each shape. It need be translated only once."""
        values = ((name, each.type, *each.values) for name, each in entity.parameters.items())
        key = entity.directive, entity.type, entity.color_space, *values, *entity.known.values()
        return self._firsts.setdefault(key, entity)

    def _define(self, statement: Statement) -> None:
        entity, name = self._entity(statement), statement.arguments[0]
        entity.name = name
        if statement.directive == "Texture":
            table = "float" if statement.arguments[1] == "float" else "spectrum"
        else:
            table = _TARGETS[statement.directive]
            if "type" not in entity:
                raise _error(statement, f"'{name}' needs a \"string type\"")
            entity.type, entity.optional = entity.text("type"), entity.optional | {"type"}
            entity.read.clear()  # it is not yet in use
        definitions = self._context.definitions
        if self._blocks and (table, name) in definitions:
            self._blocks[-1].hidden.setdefault((table, name), definitions[table, name])
        definitions[table, name] = entity

    def _place_camera(self, statement: Statement) -> None:
        if not all(abs(np.linalg.det(matrix)) > 1e-36 for matrix in self._state.motion):
            raise _error(statement, "its transform flattens space, so it has no view")
        start, end = (floats(np.linalg.inv(matrix)) for matrix in self._state.motion)
        self._systems["camera"] = start, end
        self._scene.camera = self._state._replace(motion=(start, end))

    def _group(self, statement: Statement) -> Group:
        if self._state.group is not None:
            raise _error(statement, "pbrt does not allow it inside an object")
        if statement.arguments[0] not in self._groups:
            self._groups[statement.arguments[0]] = Group(statement)
        return self._groups[statement.arguments[0]]

    def _group_to_define(self, statement: Statement) -> Group:
        group = self._group(statement)
        if group.is_defined:  # version 3 lets a name stand for one object after another
            group = self._groups[statement.arguments[0]] = Group(statement)
        group.is_defined = True
        return group

    def _end_block(self, statement: Statement) -> None:
        wanted = statement.directive.replace("End", "Begin")
        if not self._blocks:
            self._warn(statement, f"it has no {wanted}, and is ignored")
            return
        opening, saved, hidden = self._blocks.pop()
        if opening.directive != wanted:
            self._warn(statement, f"it is taken as the end of an open {opening.directive}")
        self._context.definitions |= hidden
        if wanted == "TransformBegin":
            self._set(motion=saved.motion, active=saved.active, group=saved.group)
        else:
            self._state = saved

    def _include(self, statement: Statement) -> None:
        name, before = statement.arguments[0], self._state
        found = find_asset(name, self._context.folder)
        if (found := found or find_asset(name, self._open_files[-1].parent)) is None:
            raise _error(statement, f"the file '{name}' was not found")
        path = found.resolve()
        if path in self._open_files:
            raise _error(statement, f"'{name}' includes itself")
        if 2 * len(self._open_files) > MAX_NESTING:
            raise _error(statement, f"files are nested more than {MAX_NESTING // 2} deep")
        if path in self._files:
            self._repeated += len(self._files[path]) + 10  # finding a file is slow
            if self._repeated > self._most_repeated:
                most = f"{self._most_repeated:,} statements"
                raise _error(statement, f"files that are included again hold more than {most}")
        else:
            self._files[path] = read_statements(found)
            self._most_repeated += _REPEATS_OF_A_LONG_FILE * len(self._files[path])
        self._open_files.append(path)
        for each in self._files[path]:
            self._execute(each)
        self._open_files.pop()
        if statement.directive == "Import":
            self._state = before
