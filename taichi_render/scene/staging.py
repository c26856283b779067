"""What a scene leaves out: a camera that frames it, light to see it by, and a floor."""

import functools
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from taichi_render.errors import key_error, warn
from taichi_render.scene.advice import CLASSIC_INTEGRATORS
from taichi_render.scene.base import suggest
from taichi_render.scene.camera import Camera
from taichi_render.scene.changes import shutter_of_objects
from taichi_render.scene.extent import outline_of
from taichi_render.scene.framing import Points, framed, open_camera, open_keys
from taichi_render.scene.lighting import Lighting, holds_own_light, plain_lighting, product_lighting
from taichi_render.scene.lights import DirectionalLight, Light, PlacedLamp
from taichi_render.scene.metering import Reading, meter
from taichi_render.scene.objects import Rectangle
from taichi_render.scene.provenance import Props
from taichi_render.scene.reuse import Stages
from taichi_render.scene.root import Scene
from taichi_render.scene.settings import SUN_ANGLE, Environment, Film
from taichi_render.scene.subject import Subject, find_subject
from taichi_render.scene.transforms import affine, euler_rotation, rotation_about
from taichi_render.scene.values import floats

CATCH_SHADOWS = ("path", "hybrid", "photon")
"""The integrators that can."""
_FLOOR_REACH = 2.5
"""Of the subject's size."""


def stage(scene: Scene, stages: Stages | None = None) -> Scene:
    """The same resolved scene, with its camera placed and `environment.studio` decided."""
    scene, stages = _with_calibrated_film(scene), stages or Stages()
    is_product = scene.stage.look == "product"
    if is_product and scene.stage.up is None:
        scene = _with(scene, "stage", up=scene._file.up)
    camera = open_camera(scene)
    needs_subject = is_product or scene.stage.shadow or open_keys(camera)
    subject = subject_of(scene, camera, stages) if needs_subject else Subject(np.zeros((0, 3)))
    lighting = _lighting(scene, subject, stages)
    if lighting.remark:
        warn(lighting.remark)
    scene = _lit(scene, lighting)
    from_front = _is_seen_from_front(scene, subject, lighting)
    # The neutral curve takes off the set's reflection, which a room with its own light lacks.
    if is_product and not from_front and "tonemap" not in scene.film.model_fields_set:
        scene = _with(scene, "film", tonemap="neutral")
    if open_keys(camera):
        camera = framed(scene, camera, points_to_frame(scene, subject), from_front)
    environment, turn = scene.environment, _set_turn(scene, camera)
    if not np.array_equal(turn, np.eye(3)):
        environment = environment.turned(turn)
    scene = scene.model_copy(update={"camera": camera, "environment": environment})
    if environment._sunlight and scene.render.integrator in CLASSIC_INTEGRATORS:
        scene = scene.model_copy(update={"lights": [*scene.lights, _sun_as_lamp(environment)]})
    scene._props = replace(_props(scene, subject, lighting), is_seen_from_front=from_front)
    return scene


def _sun_as_lamp(environment: Environment) -> DirectionalLight:
    assert environment.sky is not None
    return DirectionalLight(
        direction=tuple(-environment.world_from_environment() @ environment.sky.to_sun()),
        color=tuple(floats(environment._sunlight) * floats(environment.color or 1)),
        intensity=environment.intensity,
        angle=SUN_ANGLE,
    )


def _with(scene: Scene, table: str, **keys: Any) -> Scene:
    return scene.model_copy(update={table: getattr(scene, table).model_copy(update=keys)})


def _with_calibrated_film(scene: Scene) -> Scene:
    """A camera from OpenCV brings its picture's size, unless the user has given another."""
    film, wanted = scene.film, scene.camera._film_size
    if wanted is None or wanted == (size := (film.width, film.height)):
        return scene
    if size == scene._file.film_size or not film.model_fields_set & {"width", "height"}:
        keys: dict[str, Any] = film.given() | {"width": wanted[0], "height": wanted[1]}
        return scene.model_copy(update={"film": Film(**keys)})
    if size[0] * wanted[1] != size[1] * wanted[0]:
        warn(
            f"the camera is calibrated for {wanted[0]}x{wanted[1]} pixels, and the film has "
            f"{size[0]}x{size[1]}, so its intrinsics do not hold"
        )
    return scene


def _lighting(scene: Scene, subject: Subject, stages: Stages) -> Lighting:
    def read(lights: Sequence[Light]) -> Reading | None:
        return stages.run(meter, _contents(scene), lights)

    if scene.stage.look == "product":
        return product_lighting(scene, subject, read)
    return plain_lighting(scene, read)


def with_metered_exposure(model: Scene) -> Scene:
    """It shows in `film.exposure` what a render would choose, and leaves that choice open."""
    if not holds_own_light(model):
        return model
    if any(item.type != "mesh" or item.file for item in model.objects):
        return model  # it has no size until it is resolved
    stages = Stages()
    lighting = _lighting(model, subject_of(model, open_camera(model), stages), stages)
    if lighting.exposure is not None:
        model.film.__dict__["exposure"] = lighting.exposure
    return model


def _contents(scene: Scene) -> Scene:
    """Only what the subject and the light on it depend on."""
    keys = {key: getattr(scene, key) for key in ("objects", "materials", "textures")}
    camera = _empty_scene().camera.model_copy(update={"shutter": shutter_of_objects(scene)})
    return _empty_scene().model_copy(update=keys | {"camera": camera})


@functools.cache
def _empty_scene() -> Scene:
    return Scene()


def subject_of(scene: Scene, camera: Camera, stages: Stages | None = None) -> Subject:
    """Only the product set tells it from its surroundings."""
    run = (stages or Stages()).run
    if scene.stage.look != "product":
        return run(_everything, _contents(scene))
    subject = run(find_subject, _contents(scene))
    return subject if camera.position is None else subject.seen_from(floats(camera.position))


def _everything(scene: Scene) -> Subject:
    shown = (item for item in scene.objects if not item.shadow_catcher)
    return Subject(outline_of(shown, scene.shutter()))


def points_to_frame(scene: Scene, subject: Subject) -> Points:
    if (name := scene.camera.frame) is None:
        return subject.points
    if not (named := [item for item in scene.objects if item.name == name]):
        hint = suggest(name, list({item.name: 0 for item in scene.objects if item.name}))
        raise key_error((("camera", "frame"), f"no object is named '{name}'; {hint}"))
    return outline_of(named, scene.shutter())


def _is_seen_from_front(scene: Scene, subject: Subject, lighting: Lighting) -> bool:
    if scene.stage.look == "product":
        return subject.is_room and not lighting.needs_studio
    return holds_own_light(scene) and not scene.environment.studio


def _lit(scene: Scene, lighting: Lighting) -> Scene:
    environment = scene.environment
    if environment.studio is None:
        is_given = environment.color is not None or environment.image is not None
        scene = _with(scene, "environment", studio=lighting.needs_studio and not is_given)
    if lighting.environment_gain != 1:
        intensity = environment.intensity * lighting.environment_gain
        scene = _with(scene, "environment", intensity=intensity)
    if "exposure" not in scene.film.model_fields_set and (lighting.exposure or scene.film.exposure):
        scene = _with(scene, "film", exposure=lighting.exposure or 0.0)
    return scene


def _set_turn(scene: Scene, camera: Camera) -> Points:
    """Of the environment. The product set stands behind the subject, from wherever that is seen."""
    turn = scene.stage.world_from_set()
    if scene.stage.look != "product" or not scene.environment.shows_studio():
        return turn
    x, y, z = (floats(camera.position) - floats(camera.look_at)) @ turn
    if math.hypot(x, z) < 1e-3 * abs(y):  # straight down, the picture's top is the far side
        x, _, z = floats(camera.up) @ turn * -np.sign(y)
    return turn @ rotation_about((0, 1, 0), math.degrees(math.atan2(x, z)))


def seen_by(scene: Scene, camera: Camera) -> Scene:
    """A staged scene with another camera, which the product set turns to face."""
    environment = scene.environment
    if scene.stage.look == "product" and environment.shows_studio():
        environment = environment.turned(
            _set_turn(scene, camera) @ _set_turn(scene, scene.camera).T
        )
    return scene.model_copy(update={"camera": camera, "environment": environment})


def _props(scene: Scene, subject: Subject, lighting: Lighting) -> Props:
    walls = subject.walls if lighting.needs_studio else frozenset()
    is_indoors, eye = False, floats(scene.camera.position)
    if walls:
        points = outline_of((scene.objects[index] for index in walls), scene.shutter())
        is_indoors = bool(((points.min(axis=0) < eye) & (eye < points.max(axis=0))).all())
    if lighting.needs_studio and not is_indoors:
        walls |= {
            index
            for index, (at, normals) in subject.sheets.items()
            if (((eye - at) * normals).sum(axis=1) < 0).any()
        }
    has_floor = _wants_floor(scene, subject) and len(subject.points) > 0
    return Props(floor_under(scene, subject.corners) if has_floor else None, walls, is_indoors)


def _is_below(light: Light, up: Points, height: float) -> bool:
    if isinstance(light, DirectionalLight):
        return bool(floats(light.direction) @ up > 0)
    return isinstance(light, PlacedLamp) and bool(floats(light.position) @ up < height)


def _wants_floor(scene: Scene, subject: Subject) -> bool:
    if scene.stage.shadow is not None:
        return scene.stage.shadow
    environment, up = scene.environment, floats(scene.stage.up_vector())
    if scene.stage.look != "product" or scene.render.integrator not in CATCH_SHADOWS:
        return False
    has_ground = subject.has_backdrop or subject.is_room
    has_ground |= any(item.shadow_catcher for item in scene.objects)
    bottom = (subject.corners @ up).min(initial=np.inf)
    below = sum(light.intensity for light in scene.lights if _is_below(light, up, bottom))
    is_lit_from_below = below > 0.1 * sum(light.intensity for light in scene.lights)
    is_seen = environment.visible and not scene.film.transparent
    has_sky = environment.studio or environment.image is not None
    return bool(has_sky and is_seen and not has_ground and not is_lit_from_below)


def floor_under(scene: Scene, points: Points) -> Rectangle | None:
    axes = scene.stage.world_from_set()
    low, high = (points @ axes).min(axis=0), (points @ axes).max(axis=0)
    if not (size := math.dist(low, high)):
        return None
    center = (low + high) / 2
    center[1] = low[1] - 2e-4 * size
    linear = axes @ np.round(euler_rotation((-90, 0, 0))) * (_FLOOR_REACH * size)
    return Rectangle(matrix=affine(linear, axes @ center), shadow_catcher=True)
