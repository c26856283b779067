"""The camera, the film with its filter, the sampler and the integrator."""

import math
from typing import Any

import numpy as np

from taichi_render.errors import errors_in
from taichi_render.formats.pbrt.colors import file_rows
from taichi_render.formats.pbrt.entities import Entity
from taichi_render.formats.pbrt.interpreter import Description
from taichi_render.formats.spectra import Vector
from taichi_render.limits import MAX_BOUNCES, MAX_COORDINATE
from taichi_render.rows import unit_rows
from taichi_render.scene import Camera, Film, RenderSettings
from taichi_render.scene.transforms import Matrix4
from taichi_render.scene.values import floats

# Each of pbrt's filters: our nearest, and the radii at which the two are alike.
_FILTERS = {"box": ("box", (0.5,)), "triangle": ("tent", (1,)), "gaussian": ("gaussian", (1.5, 2))}
_PATH_TRACERS = ("path", "volpath", "simplepath", "simplevolpath", "randomwalk")


def read_view(scene: Description) -> tuple[Camera, Film]:
    camera, film = scene.option("Camera", "perspective"), scene.option("Film", "rgb")
    if film.type not in ("rgb", "image"):
        film.warn("it is replaced by an RGB film")
    film.skip("filename", "savefp16", "diagonal")
    size = floats([film.integer("xresolution", 1280, 1), film.integer("yresolution", 720, 1)])
    pixels = _crop(film, size)
    width, height = map(int, pixels[:, 1] - pixels[:, 0])
    shutter = np.sort([camera.number("shutteropen", 0), camera.number("shutterclose", 1)])
    gain = film.positive("scale", 1) * film.positive("iso", 100) / 100
    if not film.is_v3 and shutter[1] > shutter[0]:
        gain *= shutter[1] - shutter[0]
    keys: dict[str, Any] = {"width": width, "height": height, "filter": _filter(scene)}
    if gain != 1:
        keys["exposure"] = math.log2(gain or 1)
    with errors_in(film.place, keys_only=True):
        our_film = Film(**keys)

    if "Camera" not in scene.options:  # such as a file that is meant to be included
        return Camera(), our_film
    # Rows for x and y, from the low side to the high. The film's y runs down.
    window = _screen_window(camera, size[0] / size[1])
    shares = np.array([pixels[0] / size[0], 1 - pixels[1, ::-1] / size[1]])
    window = window[:, :1] + shares * (window[:, 1:] - window[:, :1])
    (start, end), (first, last) = scene.camera.motion, scene.times
    keys = _pose(start) | _optics(camera, film, window, start, width / height)
    if not np.array_equal(start, end):
        keys["end"] = _pose(end)
    if last > first:
        keys["shutter"] = np.clip((shutter - first) / (last - first), 0, 1)
    with errors_in(camera.place, keys_only=True):
        return Camera(**keys), our_film


def _crop(film: Entity, size: Vector) -> Vector:
    """Rows for x and y, of the first pixel and the one after the last."""
    pixels = film.vector("pixelbounds", 0, size[0], 0, size[1]).reshape(2, 2)
    if "cropwindow" in film:
        pixels = film.vector("cropwindow", 0, 1, 0, 1).reshape(2, 2) * size[:, None] - 1e-4
    pixels = np.clip(np.ceil(np.sort(pixels)), 0, size[:, None])
    if (pixels[:, 0] == pixels[:, 1]).any():
        raise film.error("its crop window holds no pixel")
    return pixels


def _filter(scene: Description) -> str:
    entity = scene.option("PixelFilter", "box" if scene.context.is_v3 else "gaussian")
    ours, radii = _FILTERS.get(entity.type, ("blackman_harris", ()))
    entity.skip_if_default(sigma=0.5, alpha=2)
    default = 0.5 if entity.type == "box" else 2
    given = (entity.number(entity.either(f"{a}radius", f"{a}width"), default) for a in "xy")
    if not all(radius in radii for radius in list(given)):
        entity.replace(f"it is replaced by our {ours} filter, of a fixed width")
    return ours


def _screen_window(camera: Entity, aspect: float) -> Vector:
    aspect = camera.positive("frameaspectratio", aspect)
    x, y = max(aspect, 1), max(1 / aspect, 1)
    window = camera.vector("screenwindow", -x, x, -y, y).reshape(2, 2)
    if (window[:, 0] == window[:, 1]).any():
        raise camera.error("its 'screenwindow' has no area")
    return window


def _pose(to_world: Matrix4) -> dict[str, Any]:
    _, up, forward = unit_rows(to_world[:3, :3].T)
    return {"position": to_world[:3, 3], "look_at": to_world[:3, 3] + forward, "up": up}


def _optics(
    camera: Entity, film: Entity, window: Vector, to_world: Matrix4, aspect: float
) -> dict[str, Any]:
    """pbrt's camera looks along +z with +x to the right, which mirrors a right-handed world."""
    scale = np.linalg.norm(to_world[:3, :3], axis=0)
    window = window * scale[:2, None]
    spans = window[:, 1] - window[:, 0]
    radius = camera.number("lensradius", 0)
    # Exporters write such as 1e30 for a lens that is focused at infinity.
    distance = camera.number("focaldistance", 1e6, most=math.inf)
    keys: dict[str, Any] = {"mirrored": bool(np.linalg.det(to_world) * spans.prod() > 0)}
    if camera.type == "orthographic":
        keys |= {"projection": "orthographic", "height": abs(spans[1])}
    else:
        if camera.type == "realistic":
            tangent, radius, distance = _thin_lens(camera, film, aspect)
        else:
            if camera.type != "perspective":
                camera.replace("it is replaced by a perspective camera in the same place")
            fov = 2 * camera.number("halffov", camera.number("fov", 90) / 2)
            if not 0 < fov < 180:
                raise camera.error(f"'fov' must be between 0 and 180, not {fov:g}")
            tangent = math.tan(math.radians(fov) / 2)
        keys["fov"] = 2 * math.degrees(math.atan(tangent * abs(spans[1]) / 2 / scale[2]))
    if spans[1] < 0:
        keys["up"] = -_pose(to_world)["up"]
    if not math.isclose(stretch := abs(spans[0] / spans[1]) / aspect, 1, rel_tol=1e-3):
        keys["pixel_aspect"] = stretch
    if (shift := window.mean(axis=1) / spans).any():
        keys["shift"] = shift
    if radius > 0:
        keys["aperture_radius"] = radius * scale[0]
        keys["focus_distance"] = min(distance * scale[2], MAX_COORDINATE)
    return keys


def _thin_lens(camera: Entity, film: Entity, aspect: float) -> tuple[float, float, float]:
    """For a system of lenses: tan(fov / 2), the aperture's radius, and the distance in focus."""
    camera.replace("its lenses are replaced by a thin lens of the same focal length")
    height, slope, index = 1.0, 0.0, 1.0  # of a paraxial ray from far away; in millimetres
    stop, stop_height = camera.number("aperturediameter", 1), 1.0
    for radius, thickness, next_index, diameter in file_rows(camera, "lensfile", 4):
        if radius == 0:
            stop, stop_height = min(stop, diameter), abs(height) or 1
        else:
            slope -= height * ((next_index or 1) - index) / radius
        index = next_index or 1
        height += slope * thickness / index
    half_side = film.positive("diagonal", 35) / 2 / math.hypot(1, max(aspect, 1 / aspect))
    return half_side * abs(slope), stop / stop_height / 2000, camera.number("focusdistance", 10)


def read_settings(scene: Description, integrator: Entity, has_mirrors: bool) -> RenderSettings:
    """Every sampler converges to the same picture, so ours stands in for them all."""
    sampler = scene.option("Sampler", "zsobol")
    sampler.skip("jitter", "dimensions", "randomization", "samplepixelcenter")
    spp = sampler.integer("pixelsamples", 4 if sampler.type in ("random", "independent") else 16)
    if sampler.type == "stratified":
        spp = sampler.integer("xsamples", 4) * sampler.integer("ysamples", 4)
    integrator.skip("lightsampler", "lightsamplestrategy", "strategy", "rrthreshold")
    integrator.skip("samplelights", "samplebsdf")
    integrator.skip_if_default(regularize="false")
    bounces = min(integrator.integer("maxdepth", 5), MAX_BOUNCES)
    if integrator.type in ("directlighting", "whitted") and not has_mirrors:
        bounces = min(bounces, 1)
    elif integrator.type not in _PATH_TRACERS:
        integrator.replace("it is not supported, so 'path' takes its place")
    with errors_in(sampler.place, keys_only=True):
        return RenderSettings(spp=spp, seed=sampler.integer("seed", 0), bounces=bounces)
