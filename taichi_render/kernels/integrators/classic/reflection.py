"""What a surface sends to the viewer from one light of strength 1.

phong           kd·color·(N·L)⁺  and  ks·((R·V)⁺)ⁿ or ks·((N·H)⁺)ⁿ, with no scaling
any other       π·(N·L)⁺·f, where f is the BRDF that the path tracer uses
"""

import taichi as ti

from taichi_render.kernels.geometry.frame import frame_about, reflect, to_local
from taichi_render.kernels.integrators.classic.journal import CookTorranceEntry, note
from taichi_render.kernels.lang.compiler import CompileTimeObject, Expression, variable
from taichi_render.kernels.lang.structs import Struct
from taichi_render.kernels.lang.types import PI, Ref, f32, vec3
from taichi_render.kernels.lang.vectors import dot, max_component, maximum, minimum, normalize
from taichi_render.kernels.layouts import MaterialFlag
from taichi_render.kernels.materials import coats, cook_torrance, facets
from taichi_render.kernels.materials.bsdf import evaluate_body, facet_weights
from taichi_render.kernels.materials.common import Bsdf, BsdfEval
from taichi_render.kernels.materials.fresnel import schlick
from taichi_render.kernels.materials.kinds import is_kind, kinds_with

_OWN_FORMULAS = ("diffuse", "phong", "cook_torrance", "unlit")
"""Every other kind of material is *physical*: it is lit through its BSDF."""


class Terms(Struct):
    diffuse: vec3
    specular: vec3


def physical_kinds(scene: Expression) -> list[str]:
    return [kind for kind in scene.features.materials if kind not in _OWN_FORMULAS]


def uses(scene: Expression, kind: str) -> bool:
    return kind in scene.features.materials


class Local(CompileTimeObject):
    """A material in the frame of a normal."""

    def __init__(
        self, scene: Expression, si: Expression, normal: Expression, to_viewer: Expression
    ) -> None:
        self.frame = frame_about(normal)
        # Gouraud shading also lights vertices that face away from the viewer: mirror their V.
        wo = variable(to_local(self.frame, to_viewer))
        self.wo = variable(maximum(maximum(wo, wo * vec3(1.0, 1.0, -1.0)), vec3(-1.0, -1.0, 1e-6)))
        coat_normal = vec3(0.0, 0.0, 1.0)
        if scene.features.coats and scene.features.normal_maps:
            coat_normal = to_local(self.frame, si.coat_normal)
        tangent = to_local(self.frame, si.tangent) if scene.features.anisotropy else None
        self.bsdf = Bsdf(
            scene, si.material, si.surface.front, coat_normal, physical_kinds(scene), tangent
        )


@ti.func
def ambient_reflectance(scene: Ref, material: Ref) -> vec3:
    """ka·color, where any other material with a body has ka = 1 and its diffuse colour."""
    features, ka = scene.features, vec3(0.0)
    if is_kind(features, material, "phong", "cook_torrance"):
        ka = material.ka
    elif is_kind(features, material, *kinds_with(features.materials, "body")):
        ka = vec3((1.0 - material.metallic) * (1.0 - material.transmission))
    return ka * material.color


@ti.func
def _phong(material: Ref, normal: vec3, to_light: vec3, to_viewer: vec3) -> Terms:
    """Phong (1975), and Blinn (1977)."""
    cosine, ks = dot(normal, to_light), material.ks
    if material.flags & MaterialFlag.FRESNEL:
        ks = schlick(cosine, ks, 1.0)
    alignment = dot(reflect(to_light, normal), to_viewer)
    if material.flags & MaterialFlag.BLINN:
        alignment = dot(normal, normalize(to_light + to_viewer))
    terms = Terms(material.kd * material.color * cosine)
    if alignment > 0.0 and max_component(ks) > 0.0:
        is_metallic = (material.flags & MaterialFlag.METALLIC) != 0
        tint = ti.select(is_metallic, material.color, material.specular_color)
        terms.specular = ks * tint * ti.pow(minimum(alignment, 1.0), material.shininess)
    return terms


@ti.func
def facet_lobe(bsdf: Ref, wo: vec3, wi: vec3) -> BsdfEval:
    """The rough facets' part of a physical material, and the pdf of a ray that they send."""
    path = facets.join(bsdf, wo, wi)
    weights = facet_weights(bsdf, path.cos_theta)
    weight = ti.select(wi.z > 0.0, weights.reflected, weights.transmitted)
    return BsdfEval(weight * (path.pdf * path.unshadowed), path.pdf)


@ti.func
def coat_lobe(bsdf: Ref, wo: vec3, wi: vec3) -> BsdfEval:
    """The same for the clearcoat and the sheen together."""
    lobe = coats.cover(bsdf, wo, wi, BsdfEval())
    pmfs = coats.pmfs(bsdf, coats.albedos(bsdf, wo))
    return BsdfEval(lobe.value, lobe.pdf / (pmfs.x + pmfs.y))


@ti.func
def _highlight(lobe: Ref, light_pdf: f32) -> vec3:
    """The light's share of a lobe that a glossy ray samples too."""
    return lobe.value * (PI * (light_pdf / (light_pdf + lobe.pdf)))


@ti.func
def _physical(bsdf: Ref, wo: vec3, wi: vec3, light_pdf: f32) -> Terms:
    terms = Terms(evaluate_body(bsdf, wo, wi).value * PI)
    if ti.static(bsdf.features.rough_facets):
        if not bsdf.is_smooth():
            terms.specular = _highlight(facet_lobe(bsdf, wo, wi), light_pdf)
    if ti.static(bsdf.features.coats):
        if coats.is_coated(bsdf):
            albedo = maximum(coats.albedos(bsdf, wo), coats.albedos(bsdf, wi))
            passed = coats.passed_weight(bsdf, albedo)
            of_coats = _highlight(coat_lobe(bsdf, wo, wi), light_pdf)
            terms = Terms(terms.diffuse * passed, terms.specular * passed + of_coats)
    return terms


@ti.func
def reflected(
    scene: Ref, si: Ref, normal: vec3, to_light: vec3, to_viewer: vec3, light_pdf: f32
) -> Terms:
    material, terms, cosine = si.material, Terms(), dot(normal, to_light)
    if cosine > 0.0:
        if is_kind(scene.features, material, "diffuse"):
            terms.diffuse = material.color * cosine
        elif is_kind(scene.features, material, "phong"):
            if ti.static(uses(scene, "phong")):
                terms = _phong(material, normal, to_light, to_viewer)
        elif ti.static(uses(scene, "cook_torrance") or physical_kinds(scene)):
            local = Local(scene, si, normal, to_viewer)
            wi = to_local(local.frame, to_light)
            if not local.bsdf.is_kind("cook_torrance"):
                terms = _physical(local.bsdf, local.wo, wi, light_pdf)
            elif ti.static(uses(scene, "cook_torrance")):
                d, g, f = cook_torrance.d_g_f(local.bsdf, local.wo, wi)
                note(scene, CookTorranceEntry, D=d, G=g, F=f)
                highlight = cook_torrance.highlight(local.bsdf, local.wo, d, g, f)
                terms = Terms(material.kd * material.color * cosine, highlight * PI)
    return terms


@ti.func
def phong_transmittance(material: Ref) -> vec3:
    """kt, or kt·color for filtered transparency."""
    is_filter = (material.flags & MaterialFlag.FILTERED) != 0
    return material.kt * ti.select(is_filter, material.color, 1.0)


@ti.func
def local_weight(scene: Ref, material: Ref) -> vec3:
    """Of all but the transmitted ray: 1 − kt for interpolated transparency, and otherwise 1."""
    weight = vec3(1.0)
    if ti.static(scene.features.transmission):
        if material.flags & MaterialFlag.INTERPOLATED:
            weight = maximum(1.0 - material.kt, 0.0)
    return weight
