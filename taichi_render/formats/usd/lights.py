"""UsdLux. A light's colour × intensity × 2^exposure is its radiance, and it shines along −z."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pxr import UsdLux

from taichi_render.formats.usd.networks import Numbers
from taichi_render.formats.usd.prims import Prim
from taichi_render.formats.usd.textures import Images, is_srgb
from taichi_render.imaging.texels import linear_rgb
from taichi_render.rows import unit_rows
from taichi_render.scene import (
    DirectionalLight,
    DiskLight,
    Environment,
    Light,
    PointLight,
    RectangleLight,
    SphereLight,
    SpotLight,
    Stage,
)
from taichi_render.scene.transforms import Matrix4

LAMPS = ("DistantLight", "SphereLight", "DiskLight", "RectLight", "CylinderLight")
DOMES = ("DomeLight", "DomeLight_1")

_MOST_PIECES = 16
_IGNORED = {"diffuse": 1.0, "specular": 1.0, "shadow:enable": 1.0, "shaping:focus": 0.0}


def _name(prim: Prim, name: str) -> str:
    """Before 2021 these had no prefix."""
    return name if prim.has(name) and not prim.has(f"inputs:{name}") else f"inputs:{name}"


def _number(prim: Prim, name: str, default: float = 0.0) -> float:
    return prim.number(_name(prim, name), default)


def _radiance(prim: Prim) -> NDArray[np.float64]:
    ignored = [name for name, usual in _IGNORED.items() if _number(prim, name, usual) != usual]
    ignored += ["shaping:ies:file"] if prim.asset(_name(prim, "shaping:ies:file")) else []
    for relation in prim.usd.GetAuthoredRelationships():
        if (
            relation.GetName().startswith(("light:filters", "collection:"))
            and relation.GetTargets()
        ):
            ignored.append(relation.GetName())
    for name in ignored:
        prim.warn(f"a light's '{name}' is ignored")
    color = np.array(prim.numbers(_name(prim, "color"), (1.0, 1.0, 1.0)))
    if _number(prim, "enableColorTemperature"):
        color *= UsdLux.BlackbodyTemperatureAsRgb(_number(prim, "colorTemperature", 6500))
    color *= _number(prim, "intensity", 1) * np.exp2(_number(prim, "exposure"))
    if color.min() < 0:
        prim.warn("negative light is left out")
    return color.clip(0)


def glow_of(prim: Prim) -> Numbers | None:
    """The radiance of a shape that is also a light."""
    if not prim.usd.HasAPI(UsdLux.LightAPI):
        return None
    if (
        _number(prim, "normalize")
        or prim.value("light:materialSyncMode") == "materialGlowTintsLight"
    ):
        prim.warn("a mesh light glows evenly in its own colour, and is not normalized")
    return tuple(_radiance(prim).tolist())


def _picture(prim: Prim, images: Images) -> NDArray[Any] | None:
    asset = prim.asset(_name(prim, "texture:file"))
    sheet = images.sheet(prim, *asset) if asset else None
    return linear_rgb(sheet[0], is_srgb(sheet[0], "auto")) if sheet else None


def read_lamps(prim: Prim, matrix: Matrix4, images: Images) -> list[Light]:
    """Our intensity 1 of a point or distant light makes a white surface show 1."""
    radiance, direction = _radiance(prim), -unit_rows(matrix[:3, 2])
    if (picture := _picture(prim, images)) is not None:
        prim.warn("a lamp's texture is replaced by its mean colour")
        radiance = radiance * picture.mean(axis=(0, 1))
    if not radiance.any() or not direction.any():
        return []
    is_normalized = _number(prim, "normalize")
    if prim.kind == "DistantLight":
        angle = min(max(_number(prim, "angle"), 0.0), 180.0)
        share = (
            1 / math.pi if is_normalized or angle == 0 else math.sin(math.radians(angle / 2)) ** 2
        )
        return [
            DirectionalLight(direction=direction.tolist(), angle=angle, **_power(radiance * share))
        ]

    sizes = np.linalg.norm(matrix[:3, :3], axis=0)
    width, height, area, outline = _extent(prim, sizes)
    metres = prim.context.metres
    if area == 0 and is_normalized:  # a point, as bright as at any size
        area, outline = metres**2, metres**2 / (4 if prim.kind == "SphereLight" else 1)
    if area == 0:
        prim.warn("a light of no size gives no light, and is left out")
        return []
    if is_normalized:
        radiance = radiance * metres**2 / area
    position, is_flat = matrix[:3, 3], prim.kind in ("RectLight", "DiskLight")
    cone = _number(prim, "shaping:cone:angle", 180)
    keys: dict[str, Any] = _power(radiance * outline / math.pi) | {"position": position}
    if cone < (90 if is_flat else 180) or (is_flat and width * height == 0):
        prim.warn("a light with a cone shines from a point")
        cone = min(max(cone, 0.0), 90.0 if is_flat else 180.0)
        falloff = cone * min(max(_number(prim, "shaping:cone:softness"), 0.0), 1.0)
        keys |= {"cutoff": cone, "falloff": falloff, "exponent": float(is_flat)}
        return [SpotLight(direction=direction.tolist(), **keys)]
    if width * height == 0 or prim.value("treatAsPoint"):
        return [PointLight(**keys)]
    keys = _power(radiance) | {"position": position}
    if prim.kind in ("SphereLight", "DiskLight"):
        if np.ptp(sizes[: 2 if is_flat else 3]) > 0.01 * sizes.max():
            prim.warn("a stretched light is made round, with the same area")
        if is_flat:
            return [DiskLight(radius=width / 2, direction=direction.tolist(), **keys)]
        return [SphereLight(radius=width / 2, **keys)]
    if prim.kind == "RectLight":
        aim = {"direction": direction.tolist(), "up": unit_rows(matrix[:3, 1]).tolist()}
        return [RectangleLight(size=(width, height), **aim, **keys)]
    prim.warn("a cylindrical light is approximated by a row of spheres")
    count = int(np.clip(np.round(width / height), 1, _MOST_PIECES))
    offsets = np.outer((np.arange(count) + 0.5) / count - 0.5, width * unit_rows(matrix[:3, 0]))
    radius = math.sqrt(area / count / (4 * math.pi))
    return [SphereLight(radius=radius, **keys | {"position": position + at}) for at in offsets]


def _power(color: NDArray[Any]) -> dict[str, Any]:
    peak = float(color.max())
    return {"color": (color / (peak or 1)).tolist(), "intensity": peak}


def _extent(prim: Prim, sizes: NDArray[Any]) -> tuple[float, float, float, float]:
    """Its width and height, its area, and the area of its outline from the front."""
    if prim.kind == "RectLight":
        width, height = (
            abs(_number(prim, "width")) * sizes[0],
            abs(_number(prim, "height")) * sizes[1],
        )
        return float(width), float(height), float(width * height), float(width * height)
    axes = {"SphereLight": sizes, "DiskLight": sizes[:2], "CylinderLight": sizes[1:]}[prim.kind]
    across = 2 * abs(_number(prim, "radius")) * float(axes.prod() ** (1 / len(axes)))
    if prim.kind == "CylinderLight":
        length = abs(_number(prim, "length")) * float(sizes[0])
        return length, across, math.pi * across * length, across * length
    disk = math.pi * across**2 / 4
    return across, across, 4 * disk if prim.kind == "SphereLight" else disk, disk


def read_dome(prim: Prim, matrix: Matrix4, images: Images, stage: Stage) -> Environment | None:
    radiance, picture = _radiance(prim), _picture(prim, images)
    if not radiance.any() or (picture is None and prim.asset(_name(prim, "texture:file"))):
        return None
    if picture is None:
        return Environment(studio=False, **_power(radiance))
    if prim.text(_name(prim, "texture:format")) not in ("automatic", "latlong"):
        prim.warn("a dome's texture is read as a latitude-longitude map")
    turn, pole = unit_rows(matrix[:3, :3].T).T, prim.value("poleAxis")
    if pole == "Z" or (pole == "scene" and stage.up == "z"):
        turn = turn @ Stage(up="z").world_from_set()
    # The middle of USD's map looks along +z, and ours along −z. Staging turns ours to the up axis.
    turn = stage.world_from_set().T @ turn @ np.diag([-1.0, 1.0, -1.0])
    if np.linalg.det(turn) < 0:
        picture, turn = picture[:, ::-1], turn @ np.diag([-1.0, 1.0, 1.0])
    image = np.ascontiguousarray(picture)
    return Environment(image=image, studio=False, **_power(radiance)).turned(turn)
