"""What a user describes, as validated plain data. Nothing here imports Taichi."""

from taichi_render.scene.camera import Camera, CameraEnd
from taichi_render.scene.layers import Layer
from taichi_render.scene.lights import (
    AmbientLight,
    DirectionalLight,
    DiskLight,
    Flaps,
    Light,
    PointLight,
    RectangleLight,
    SphereLight,
    SpotLight,
)
from taichi_render.scene.materials import (
    Bump,
    Conductor,
    CookTorrance,
    Dielectric,
    Diffuse,
    Material,
    NormalMap,
    NoSurface,
    Phong,
    Plastic,
    Principled,
    Unlit,
)
from taichi_render.scene.media import Medium
from taichi_render.scene.objects import Box, Disk, Mesh, Object, Points, Pose, Rectangle, Sphere
from taichi_render.scene.root import Scene
from taichi_render.scene.settings import (
    DepthCue,
    Environment,
    Film,
    Ground,
    RenderSettings,
    ShadowBuffer,
    Sky,
    Stage,
)
from taichi_render.scene.textures import CheckerTexture, ImageTexture, NoiseTexture, Texture
from taichi_render.scene.values import TextureRef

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
    "Light",
    "Material",
    "Medium",
    "Mesh",
    "NoSurface",
    "NoiseTexture",
    "NormalMap",
    "Object",
    "Phong",
    "Plastic",
    "PointLight",
    "Points",
    "Pose",
    "Principled",
    "Rectangle",
    "RectangleLight",
    "RenderSettings",
    "Scene",
    "ShadowBuffer",
    "Sky",
    "Sphere",
    "SphereLight",
    "SpotLight",
    "Stage",
    "Texture",
    "TextureRef",
    "Unlit",
]
