"""A material in world space, where the shading normal and the true surface may disagree."""

import taichi as ti

from taichi_render.kernels.geometry.frame import frame_about, reflect, to_local, to_world
from taichi_render.kernels.lang.compiler import CompileTimeObject, Expression, variable
from taichi_render.kernels.lang.vectors import Ref, dot, f32, maximum, minimum, normalize, vec3
from taichi_render.kernels.layouts import MaterialFlag, MaterialKind
from taichi_render.kernels.materials import bsdf as any_material
from taichi_render.kernels.materials import coats
from taichi_render.kernels.materials.common import Bsdf, BsdfEval, BsdfSample


@ti.func
def visible_normal(shading_normal: vec3, geometric_normal: vec3, wo: vec3) -> vec3:
    """Bend a shading normal just until the mirror image of `wo` clears the true surface.

    Otherwise glossy things go black at their silhouettes and in the dents of their normal maps
    (Keller et al., "The Iray Light Transport Simulation and Rendering System", 2017, A.3).
    """
    normal = shading_normal
    mirrored = reflect(wo, normal)
    lack = minimum(0.9 * dot(wo, geometric_normal), 0.01) - dot(mirrored, geometric_normal)
    if lack > 0.0 or dot(wo, normal) <= 0.0:
        normal = normalize(wo + normalize(mirrored + geometric_normal * maximum(lack, 0.0)))
    return normal


class Shading(CompileTimeObject):
    """All that is fixed once a ray has arrived at a vertex."""

    def __init__(self, scene: Expression, si: Expression, wo: Expression) -> None:
        surface, features = si.surface, scene.features
        self.geometric_normal = surface.normal
        normal = surface.shading_normal
        if features.materials - {MaterialKind.DIFFUSE, MaterialKind.UNLIT}:
            # A matte surface looks the same from everywhere, and has no mirror image to save.
            bent = visible_normal(normal, surface.normal, wo)
            normal = ti.select(si.material.kind == int(MaterialKind.DIFFUSE), normal, bent)
        self.frame = frame_about(normal)
        self.wo = variable(maximum(to_local(self.frame, wo), vec3(-1.0, -1.0, 1e-6)))
        coat_normal = vec3(0.0, 0.0, 1.0)
        if features.coats and features.normal_maps:
            bent = visible_normal(si.coat_normal, surface.normal, wo)
            coat_normal = to_local(self.frame, bent)
        self.bsdf = Bsdf(scene, si.material, surface.front, coat_normal)
        self.of_facets = any_material.facet_pmf(self.bsdf, self.wo)


@ti.func
def scatters(si: Ref) -> bool:
    """Whether any light goes on from here."""
    material = si.material
    black_back = not si.surface.front and (material.flags & MaterialFlag.BACK_BLACK) != 0
    return material.kind != MaterialKind.UNLIT and not black_back


@ti.func
def has_non_delta(shading: Ref) -> bool:
    """Whether `evaluate` can be other than zero, so that sampling a light is worth a ray."""
    broad = shading.of_facets < 1.0 or not shading.bsdf.is_smooth()
    if ti.static(shading.bsdf.features.coats):
        broad = broad or coats.is_coated(shading.bsdf)
    return broad


@ti.func
def index_ratio(shading: Ref, wi: vec3) -> f32:
    """The index on `wi`'s side over that on `wo`'s. Radiance from there shrinks by its square."""
    ratio = 1.0
    if ti.static(shading.bsdf.features.transmission):
        if dot(wi, shading.geometric_normal) < 0.0 and shading.bsdf.has(MaterialFlag.REFRACTS):
            ratio = shading.bsdf.eta
    return ratio


@ti.func
def evaluate(shading: Ref, wi: vec3) -> BsdfEval:
    """Light does not leak: both normals must agree on whether `wi` crosses the surface."""
    local = to_local(shading.frame, wi)
    result = BsdfEval()
    if local.z * dot(wi, shading.geometric_normal) > 0.0:
        result = any_material.evaluate(shading.bsdf, shading.wo, local, shading.of_facets)
    return result


@ti.func
def sample(shading: Ref, u: vec3) -> BsdfSample:
    bounce = any_material.sample(shading.bsdf, shading.wo, shading.of_facets, u)
    wi = to_world(shading.frame, bounce.wi)
    if not bounce.wi.z * dot(wi, shading.geometric_normal) > 0.0:
        bounce.weight = vec3(0.0)
    bounce.wi = wi
    return bounce


@ti.func
def emitted(si: Ref) -> vec3:
    """The radiance that the surface sends back along the ray."""
    material = si.material
    radiance = vec3(0.0)
    if si.surface.front or material.flags & MaterialFlag.EMITS_BOTH_SIDES:
        radiance = material.emission
    if material.kind == MaterialKind.UNLIT:
        radiance += material.color
    return radiance
