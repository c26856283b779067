"""A path tracer in Python and Taichi.

The names in `__all__` are the public API; everything else may change. Each is imported on first
use, so that the command line starts at once.
"""

import importlib
import os
from typing import TYPE_CHECKING, Any

from taichi_render.errors import SceneError, SceneWarning

if TYPE_CHECKING:
    from taichi_render.formats.loading import load
    from taichi_render.imaging.compositing import composite
    from taichi_render.imaging.denoising import denoise
    from taichi_render.imaging.halftone import halftone
    from taichi_render.imaging.tonemap import tonemap
    from taichi_render.runtime.progress import Progress
    from taichi_render.runtime.renderer import Renderer, render
    from taichi_render.runtime.result import Result
    from taichi_render.scene import (
        AmbientLight,
        Box,
        Bump,
        Camera,
        CameraEnd,
        CheckerTexture,
        Conductor,
        CookTorrance,
        DepthCue,
        Dielectric,
        Diffuse,
        DirectionalLight,
        Disk,
        DiskLight,
        Environment,
        Film,
        Flaps,
        Ground,
        ImageTexture,
        Layer,
        Medium,
        Mesh,
        NoiseTexture,
        NormalMap,
        NoSurface,
        Phong,
        Plastic,
        PointLight,
        Points,
        Pose,
        Principled,
        Rectangle,
        RectangleLight,
        RenderSettings,
        Scene,
        ShadowBuffer,
        Sky,
        Sphere,
        SphereLight,
        SpotLight,
        Stage,
        TextureRef,
        Unlit,
    )

__version__ = "0.1.0"

# Unless told so before it is imported, Taichi prints a banner and contacts its makers' server.
os.environ["ENABLE_TAICHI_HEADER_PRINT"] = "False"
os.environ["TI_SKIP_VERSION_CHECK"] = "ON"

__all__ = [
    "AmbientLight",
    "Box",
    "Bump",
    "Camera",
    "CameraEnd",
    "CheckerTexture",
    "Conductor",
    "CookTorrance",
    "DepthCue",
    "Dielectric",
    "Diffuse",
    "DirectionalLight",
    "Disk",
    "DiskLight",
    "Environment",
    "Film",
    "Flaps",
    "Ground",
    "ImageTexture",
    "Layer",
    "Medium",
    "Mesh",
    "NoSurface",
    "NoiseTexture",
    "NormalMap",
    "Phong",
    "Plastic",
    "PointLight",
    "Points",
    "Pose",
    "Principled",
    "Progress",
    "Rectangle",
    "RectangleLight",
    "RenderSettings",
    "Renderer",
    "Result",
    "Scene",
    "SceneError",
    "SceneWarning",
    "ShadowBuffer",
    "Sky",
    "Sphere",
    "SphereLight",
    "SpotLight",
    "Stage",
    "TextureRef",
    "Unlit",
    "composite",
    "denoise",
    "halftone",
    "load",
    "render",
    "tonemap",
]

# All the other names are scene classes.
_MODULES = {
    "load": "formats.loading",
    "composite": "imaging.compositing",
    "denoise": "imaging.denoising",
    "halftone": "imaging.halftone",
    "tonemap": "imaging.tonemap",
    "Renderer": "runtime.renderer",
    "render": "runtime.renderer",
    "Result": "runtime.result",
    "Progress": "runtime.progress",
}

if not TYPE_CHECKING:  # so that type checkers still catch a misspelt name

    def __getattr__(name: str) -> Any:
        if name not in __all__:
            raise AttributeError(f"module 'taichi_render' has no attribute '{name}'")
        module = importlib.import_module(f"{__name__}.{_MODULES.get(name, 'scene')}")
        return globals().setdefault(name, getattr(module, name))


def __dir__() -> list[str]:
    return __all__
