"""What the material modules take and give."""

import taichi as ti

from taichi_render.kernels.lang.compiler import CompileTimeObject, Expression, variable
from taichi_render.kernels.lang.structs import Struct
from taichi_render.kernels.lang.vectors import f32, i32, minimum, square, vec3
from taichi_render.kernels.layouts import MaterialFlag

SMOOTH_ALPHA = 5e-4
"""Facets less rough than this are one mirror."""


class Bsdf(CompileTimeObject):
    """A material at one point, seen from one side."""

    def __init__(
        self, scene: Expression, material: Expression, front: Expression, coat_normal: Expression
    ) -> None:
        self.features, self.tables, self.material = scene.features, scene.tables, material
        self.coat_normal = variable(coat_normal)
        """In the local frame."""
        self.alpha = variable(square(minimum(material.roughness, 1.0)))
        self.eta = variable(material.ior)
        """The index beyond the surface over that on wo's side."""
        if scene.features.transmission:
            leaving = self.has(MaterialFlag.REFRACTS) & (front == 0)
            self.eta = variable(ti.select(leaving, 1.0 / self.eta, self.eta))

    def has(self, flag: MaterialFlag) -> Expression:
        return (self.material.flags & int(flag)) != 0

    def is_beckmann(self) -> Expression:
        return self.has(MaterialFlag.BECKMANN) if self.features.beckmann else False

    def is_smooth(self) -> Expression:
        return self.alpha < SMOOTH_ALPHA if self.features.rough_facets else True


class BsdfEval(Struct):
    value: vec3  # the BSDF times |wi.z|
    pdf: f32


class FacetWeights(Struct):
    """What one smooth facet does with light."""

    reflected: vec3
    transmitted: vec3


class BsdfSample(Struct):
    wi: vec3  # zero if the path ends
    is_delta: i32  # a mirror bounce or a clear refraction, which `evaluate` knows nothing of
    weight: vec3  # of a sharp bounce: its value over its chance
