"""What `info` says of a scene."""

import math
import re
from typing import Any

from taichi_render.scene.extent import copies_of, outline_points, point_count, triangle_count
from taichi_render.scene.optics import WAVELENGTH, optics_of
from taichi_render.scene.root import Scene

# On the sensor: the customary limit of sharpness for a frame 24 mm high.
_CIRCLE_OF_CONFUSION = 0.03e-3


def summarize(scene: Scene) -> dict[str, Any]:
    """Of a prepared scene."""
    points, environment = outline_points(scene), scene.environment
    glowing = {name for name, material in scene.materials.items() if material.emits()}
    bounds = (
        {"min": points.min(axis=0).tolist(), "max": points.max(axis=0).tolist()}
        if len(points)
        else None
    )
    light = "map" if environment.image is not None else "studio" if environment.studio else None
    light = "sky" if environment._sunlight else light
    return {
        "objects": sum(map(copies_of, scene.objects)),
        "triangles": triangle_count(scene),
        **({"points": count} if (count := point_count(scene)) else {}),
        "materials": len(scene.materials),
        "textures": len(scene.textures),
        "lights": len(scene.lights),
        "emissive_objects": sum(copies_of(o) for o in scene.objects if o.material_name in glowing),
        "environment": light or ("color" if environment.color is not None else None),
        "bounds": bounds,
        "width": scene.film.width,
        "height": scene.film.height,
        "integrator": scene.render.integrator,
        "spp": scene.render.spp,
        "bounces": scene.render.bounces,
        "camera": _camera(scene),
        "names": _names(scene),
    }


def own_name(material: str) -> str:
    """`resolve` puts a model's file before the names of its materials."""
    return re.sub(r"^.*?\.\w{3,4}:", "", material)


def _names(scene: Scene) -> dict[str, list[str]]:
    """As `camera.frame`, `materials`, `camera.name` and `render.variant` take them."""
    return {
        "objects": list(dict.fromkeys(item.name for item in scene.objects if item.name)),
        "materials": list(dict.fromkeys(map(own_name, scene.materials))),
        "cameras": [name or str(index) for index, name in enumerate(scene._file.cameras)],
        "variants": list(dict.fromkeys(scene._file.variants)),
    }


def _camera(scene: Scene) -> dict[str, Any]:
    camera, optics = scene.camera, optics_of(scene)
    summary: dict[str, Any] = {
        "position": [float(x) for x in camera.position or ()],
        "look_at": [float(x) for x in camera.look_at or ()],
    }
    if camera.projection == "orthographic":
        return summary | {"height": camera.height}
    tangent = camera.tan_half_height(scene.aspect())
    f = optics.focal_length
    summary |= {
        "fov": math.degrees(2 * math.atan(tangent)),
        "focal_length_mm": 1000 * f,
        "sharpest_pinhole_mm": 2000 * math.sqrt(f * WAVELENGTH),
    }
    if u := optics.focus_distance:
        summary |= {
            "focus_distance": u,
            "image_distance_mm": 1000 * f * u / (u - f) if u > f else None,
        }
    if u and optics.aperture_radius:
        # The blur circle A·f·|1/u − 1/z| reaches the limit at these depths.
        leeway = _CIRCLE_OF_CONFUSION / (2 * optics.aperture_radius * f)
        near, far = 1 / u + leeway, 1 / u - leeway
        summary["depth_of_field"] = {"near": 1 / near, "far": 1 / far if far > 0 else "infinity"}
    return summary
