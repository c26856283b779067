"""What the material modules take and give."""

from collections.abc import Sequence
from typing import Any

import taichi as ti

from taichi_render.kernels.lang.compiler import (
    CompileTimeObject,
    Expression,
    components,
    variable,
    vector,
)
from taichi_render.kernels.lang.structs import Struct
from taichi_render.kernels.lang.types import f32, i32, vec2, vec3
from taichi_render.kernels.lang.vectors import length, maximum, minimum, mix, square
from taichi_render.kernels.layouts import MaterialFlag
from taichi_render.kernels.materials.kinds import is_kind
from taichi_render.kernels.sampling.warps import cosine_direction

SMOOTH_ALPHA = 5e-4
"""Facets less rough than this are one mirror."""
_TABLE_SHARE = 0.3
"""Of the larger α: isotropic facets with this much lose no more light, from any direction."""


class Bsdf(CompileTimeObject):
    """A material at one point, seen from one side."""

    guide: Any = None
    """A `learning.guide.Guide`, which takes the place of sampling by the cosine."""

    outgoing: Any = None
    """An `Outgoing`, once it is to be asked about one `wo` only."""

    def __init__(
        self,
        scene: Expression,
        material: Expression,
        front: Expression,
        coat_normal: Expression,
        kinds: Sequence[str] | None = None,
        tangent: Expression = None,
    ) -> None:
        """Code is compiled only for the `kinds`, by default all of the scene's.

        `tangent` is the direction of anisotropy in the local frame; by default x.
        """
        self.kinds = scene.features.materials if kinds is None else kinds
        self.features, self.tables, self.material = scene.features, scene.tables, material
        self.coat_normal = variable(coat_normal)
        """In the local frame."""
        self.alpha = variable(square(minimum(material.roughness, 1.0)))
        self.roughness = material.roughness
        """For the albedo tables, which know no anisotropy."""
        if scene.features.anisotropy:
            self._brush(vector([1.0, 0.0] if tangent is None else components(tangent)[:2]))
        self.eta = variable(material.ior)
        """The index beyond the surface over that on wo's side."""
        if scene.features.transmission:
            leaving = self.has(MaterialFlag.REFRACTS) & (front == 0)
            self.eta = variable(ti.select(leaving, 1.0 / self.eta, self.eta))

    def _brush(self, tangent: Expression) -> None:
        """`alpha` is across the `tangent`, and `stretch` times that along it."""
        strength = variable(square(minimum(self.material.anisotropy, 1.0)))
        self.alpha = variable(maximum(self.alpha, ti.select(strength > 0.0, 2 * SMOOTH_ALPHA, 0.0)))
        along = variable(mix(self.alpha, 1.0, strength))
        self.stretch = variable(ti.select(strength > 0.0, along / self.alpha, 1.0))
        size = variable(length(tangent))
        self.tangent = variable(ti.select(size > 1e-6, tangent / size, vector([1.0, 0.0])))
        self.roughness = variable(ti.sqrt(maximum(self.alpha, _TABLE_SHARE * along)))

    def has(self, flag: MaterialFlag) -> Expression:
        return (self.material.flags & int(flag)) != 0

    def is_kind(self, *kinds: str) -> Expression:
        return is_kind(self.features, self.material, *kinds)

    def sample_diffuse(self, u: Expression) -> Expression:
        """A body's own pdf counts this as cosine sampling; `bsdf.evaluate` corrects for a guide."""
        return self.guide.sample(u) if self.guide else cosine_direction(u)

    def is_beckmann(self) -> Expression:
        return self.has(MaterialFlag.BECKMANN) if self.features.beckmann else False

    def is_smooth(self) -> Expression:
        return self.alpha < SMOOTH_ALPHA if self.features.rough_facets else True


DELTA_PDF = -1.0
"""In the place of the pdf of a direction that no light sample could have given."""


class BsdfEval(Struct):
    value: vec3  # the BSDF times |wi.z|
    pdf: f32


class Outgoing(Struct):
    """What the albedo tables hold for `wo`, which a vertex needs several times."""

    albedo: vec3
    of_coats: vec2


class FacetWeights(Struct):
    """What one smooth facet does with light."""

    reflected: vec3
    transmitted: vec3


class BsdfSample(Struct):
    wi: vec3  # zero if the path ends
    is_delta: i32  # a mirror bounce or a clear refraction, which `evaluate` knows nothing of
    weight: vec3  # its value over its pdf; `bsdf.sample` gives it only for a delta lobe
    pdf: f32  # likewise left to `shading.sample`
