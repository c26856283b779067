"""The sensor, with its film and sampler, and the integrator."""

import math
from typing import Any

import numpy as np

from taichi_render.errors import errors_in
from taichi_render.formats.mitsuba.plugins import Plugin
from taichi_render.formats.mitsuba.values import number
from taichi_render.limits import MAX_BOUNCES, MAX_COORDINATE
from taichi_render.rows import unit_rows
from taichi_render.scene import Camera, Film

_FILM_DIAGONAL_MM = math.hypot(36, 24)
_INTEGRATOR_WRAPPERS = ("aov", "moment", "stokes", "adaptive", "irrcache", "multichannel")


def read_film(sensor: Plugin) -> Film:
    film = sensor.child("film") or Plugin("film", "hdrfilm", sensor.element, sensor.source)
    if film.type not in ("hdrfilm", "ldrfilm", "tiledhdrfilm"):
        film.warn("it is replaced by an RGB film")
    film.skip("file_format", "component_format", "banner", "attach_log", "compensate")
    film.skip("sample_border", "high_quality_edges")
    width, height = film.integer("width", 768), film.integer("height", 576)
    film.skip_if_default(crop_width=width, crop_height=height, crop_offset_x=0, crop_offset_y=0)
    film.skip_if_default(gamma=-1)
    keys: dict[str, Any] = {"width": width, "height": height, "filter": _filter(film)}
    if film.type == "ldrfilm":
        keys["exposure"] = film.number("exposure", 0.0)
        tone_maps = {"gamma": "srgb", "reinhard": "reinhard"}
        keys["tonemap"] = film.choice("tonemap_method", "gamma", tone_maps)
    pixel_format = film.text("pixel_format", "rgb").lower()
    if pixel_format != "rgb":
        film.warn(
            f"the picture is RGB, not '{pixel_format}'; --set film.transparent=true adds alpha"
        )
    with errors_in(film.place, keys_only=True):
        return Film(**keys)


def _filter(film: Plugin) -> str:
    rfilter = film.child("rfilter")
    if rfilter is None:
        return "gaussian"
    if rfilter.type not in ("box", "tent", "gaussian"):
        rfilter.replace("it is replaced by the Blackman-Harris filter")
        return "blackman_harris"
    rfilter.skip_if_default(stddev=0.5, radius=0.5 if rfilter.type == "box" else 1)
    return rfilter.type


def read_camera(sensor: Plugin, film: Film) -> Camera:
    """Mitsuba's camera looks along +z, with +x to the left of the picture."""
    if sensor.type not in ("perspective", "thinlens", "orthographic"):
        sensor.replace("it is replaced by a perspective camera in the same place")
    sensor.skip("shutter_open", "shutter_close")
    sensor.skip_if_default(principal_point_offset_x=0, principal_point_offset_y=0)
    to_world = sensor.transform()
    axes, position = to_world[:3, :3], to_world[:3, 3]
    scale = np.linalg.norm(axes, axis=0)
    handedness = np.linalg.det(unit_rows(axes.T))
    if abs(handedness) < 1e-3:
        raise sensor.error("its 'to_world' flattens space, so it has no view")
    far = sensor.positive("far_clip", 1e4)
    keys: dict[str, Any] = {
        "position": position,
        "look_at": position + unit_rows(axes[:, 2]),
        "up": unit_rows(axes[:, 1]),
        "mirrored": bool(handedness < 0),
        "near": sensor.number("near_clip", 1e-2),
        "far": min(far, MAX_COORDINATE),
    }
    focus_distance = min(sensor.number("focus_distance", far), MAX_COORDINATE)
    if sensor.type == "orthographic":
        if not math.isclose(scale[0], scale[1], rel_tol=1e-3):
            sensor.warn("pixels are square here, so the scale along x is used for y too")
        keys |= {"projection": "orthographic", "height": 2 * scale[0] * film.height / film.width}
        keys["near"] *= scale[2]
    else:
        keys |= _field_of_view(sensor, film)
    if sensor.type == "thinlens":
        keys["aperture_radius"] = sensor.number("aperture_radius")
        keys["focus_distance"] = focus_distance
    with errors_in(sensor.place, keys_only=True):
        return Camera(**keys)


def _field_of_view(sensor: Plugin, film: Film) -> dict[str, Any]:
    if "fov" in sensor:
        fov = sensor.number("fov")
        wide = film.width > film.height
        axes = {"x": "horizontal", "y": "vertical", "diagonal": "diagonal"}
        axes |= {"smaller": axes["y" if wide else "x"], "larger": axes["x" if wide else "y"]}
        axis = sensor.choice("fov_axis", "x", axes)
        if axis != "diagonal" or not 0 < fov < 180:
            return {"fov": fov, "fov_axis": "vertical" if axis == "vertical" else "horizontal"}
        tan_half_diagonal = math.tan(math.radians(fov) / 2)
    else:
        sensor.skip("fov_axis")
        text = str(sensor.take("focal_length", "50mm")).strip().removesuffix("mm")
        millimetres = number(sensor.element, text)
        if millimetres <= 0:
            raise sensor.error("'focal_length' must be greater than 0")
        tan_half_diagonal = _FILM_DIAGONAL_MM / 2 / millimetres
    tan_half_width = tan_half_diagonal * film.width / math.hypot(film.width, film.height)
    return {"fov": 2 * math.degrees(math.atan(tan_half_width)), "fov_axis": "horizontal"}


def sampler_keys(sensor: Plugin) -> dict[str, Any]:
    """Every sampler converges to the same picture, so ours stands in for them all."""
    sampler = sensor.child("sampler")
    if sampler is None:
        return {"spp": 4}
    sampler.skip("jitter", "strength", "dimension", "scramble")
    return {"spp": sampler.integer("sample_count", 4), "seed": sampler.integer("seed", 0)}


def find_integrator(scene: Plugin) -> Plugin:
    """The integrator that carries the light, below any that only add layers to its picture."""
    integrator = scene.child("integrator")
    while integrator is not None and integrator.type in _INTEGRATOR_WRAPPERS:
        integrator.replace("only the picture of its nested integrator is rendered")
        integrator = next(iter(integrator.children("integrator")), None)
    return integrator or Plugin("integrator", "path", scene.element, scene.source)


def integrator_keys(integrator: Plugin) -> dict[str, Any]:
    integrator.skip("block_size", "samples_per_pass", "timeout", "strict_normals")
    if integrator.type == "direct":
        integrator.skip("shading_samples", "emitter_samples", "bsdf_samples")
        return {"bounces": 1}
    if integrator.type not in ("path", "volpath", "volpathmis", "volpath_simple", "prbvolpath"):
        integrator.replace("it is not supported, so 'path' takes its place")
    max_depth = integrator.integer("max_depth", -1)
    if max_depth < -1:
        raise integrator.error(f"'max_depth' must be -1 (no limit) or more, not {max_depth}")
    if max_depth == 0:
        integrator.warn("a 'max_depth' of 0 would show nothing, so emitters are shown")
    bounces = MAX_BOUNCES if max_depth == -1 else min(max(max_depth - 1, 0), MAX_BOUNCES)
    return {"bounces": bounces, "roulette_start": max(integrator.integer("rr_depth", 5), 1)}
