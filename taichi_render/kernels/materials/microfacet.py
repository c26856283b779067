"""Distributions of facet normals, their Smith masking, and sampling the visible ones."""

import taichi as ti

from taichi_render.kernels.lang.compiler import Expression, components, variable, vector
from taichi_render.kernels.lang.types import PI, Ref, f32, vec2, vec3
from taichi_render.kernels.lang.vectors import clamp, dot, maximum, normalize, safe_sqrt, square
from taichi_render.kernels.sampling.warps import about_z

_SQRT_PI = PI**0.5


def _sin_squared(w: Expression) -> Expression:
    # Not 1 − z², which has no digits left where a sharp highlight needs them.
    x, y, _ = components(w)
    return x * x + y * y


@ti.func
def ggx_d(h: vec3, alpha: f32) -> f32:
    return 1.0 / (PI * square(_sin_squared(h) / alpha + alpha * h.z * h.z))


@ti.func
def beckmann_d(h: vec3, alpha: f32) -> f32:
    spread = maximum(square(alpha * h.z), 1e-20)
    return ti.exp(-_sin_squared(h) / spread) / (PI * spread * maximum(h.z * h.z, 1e-12))


@ti.func
def ggx_smith_lambda(w: vec3, alpha: f32) -> f32:
    """Smith's Λ: the area of the facets hidden from `w` over that of those it sees."""
    return 0.5 * (ti.sqrt(1.0 + alpha * alpha * _sin_squared(w) / maximum(w.z * w.z, 1e-20)) - 1.0)


@ti.func
def _scaled_erfc(x: f32) -> f32:
    """exp(x²)·erfc(x) for x ≥ 0 (Abramowitz and Stegun, 7.1.26)."""
    t = 1.0 / (1.0 + 0.3275911 * x)
    series = 1.421413741 + t * (-1.453152027 + t * 1.061405429)
    return t * (0.254829592 + t * (-0.284496736 + t * series))


@ti.func
def beckmann_smith_lambda(w: vec3, alpha: f32) -> f32:
    a = maximum(abs(w.z), 1e-10) / (alpha * ti.sqrt(_sin_squared(w)) + 1e-10)
    hidden = 0.0
    if a < 3.0:
        hidden = 0.5 * ti.exp(-a * a) * (1.0 / (a * _SQRT_PI) - _scaled_erfc(a))
    return hidden


@ti.func
def sample_ggx(wo: vec3, alpha: f32, u: vec2) -> vec3:
    """Dupuy and Benyoub, "Sampling Visible GGX Normals with Spherical Caps" (2023)."""
    stretch = vec3(alpha, alpha, 1.0)
    stretched = normalize(wo * stretch)
    z = 1.0 - u.x * (1.0 + stretched.z)
    return normalize((about_z(z, safe_sqrt(1.0 - z * z), u.y) + stretched) * stretch)


@ti.func
def _inverse_erf(x: f32) -> f32:
    """Giles, "Approximating the erfinv Function" (2010)."""
    w = -ti.log(maximum((1.0 - x) * (1.0 + x), 1e-7))
    p = 0.0
    if w < 5.0:
        w -= 2.5
        p = -4.39150654e-06 + w * (-3.5233877e-06 + w * (3.43273939e-07 + w * 2.81022636e-08))
        p = -0.00417768164 + w * (-0.00125372503 + w * (0.00021858087 + w * p))
        p = 1.50140941 + w * (0.246640727 + w * p)
    else:
        w = ti.sqrt(w) - 3.0
        p = -0.00367342844 + w * (0.00134934322 + w * (0.000100950558 + w * -0.000200214257))
        p = 0.00943887047 + w * (-0.0076224613 + w * (0.00573950773 + w * p))
        p = 2.83297682 + w * (1.00167406 + w * p)
    return p * x


@ti.func
def sample_beckmann(wo: vec3, alpha: f32, u: vec2) -> vec3:
    """Jakob, "An Improved Visible Normal Sampling Routine for the Beckmann Distribution" (2014).

    The slope along the view has the CDF 1 + erf(x) + tan θ·exp(−x²)/√π, up to x = cot θ. Halley's
    method inverts it in terms of erf(x), where it is nearly straight.
    """
    sideways = ti.sqrt(_sin_squared(wo))
    azimuth = ti.select(sideways > 1e-10, wo.xy / maximum(sideways, 1e-10), vec2(1.0, 0.0))
    tan_theta = clamp(alpha * sideways / maximum(wo.z, 1e-10), 1e-6, 1e6)
    cot_theta = 1.0 / tan_theta
    bell = ti.exp(-cot_theta * cot_theta)
    highest = 1.0 - bell * _scaled_erfc(cot_theta)
    share = clamp(u.x, 1e-6, 1.0 - 1e-6)
    target = share * (1.0 + highest + tan_theta * bell / _SQRT_PI)
    # A first guess between the exact answers for a view from above and from the horizon.
    grazing = tan_theta / (1.0 + tan_theta)
    erf_x = highest - (1.0 + highest) * (
        (1.0 - share) * (1.0 - grazing) + ti.sqrt(1.0 - share) * grazing
    )
    slopes = vec2(0.0)
    for step in range(10):
        slopes.x = _inverse_erf(erf_x)
        height = ti.exp(-square(slopes.x)) / _SQRT_PI
        excess = 1.0 + erf_x + tan_theta * height - target
        if abs(excess) < 1e-4 * target or step == 9:
            break
        rise, bend = maximum(1.0 - slopes.x * tan_theta, 1e-6), 0.5 * tan_theta / height
        halley = erf_x - excess * rise / maximum(
            rise * rise + 0.5 * excess * bend, 0.5 * rise * rise
        )
        erf_x = clamp(halley, 0.125 * erf_x - 0.875, highest)
    slopes.y = _inverse_erf(2.0 * u.y - 1.0)
    turned = azimuth * slopes.x + vec2(-azimuth.y, azimuth.x) * slopes.y
    return normalize(vec3(turned * -alpha, 1.0))


def _stretched(bsdf: Expression, w: Expression, power: int) -> Expression:
    """Anisotropic facets are isotropic ones whose slopes are stretched along the tangent."""
    if not bsdf.features.anisotropy:
        return w
    tangent = vector([*components(bsdf.tangent), 0.0])
    factor = bsdf.stretch if power > 0 else 1.0 / bsdf.stretch
    return variable(w + tangent * (dot(w, tangent) * (factor - 1.0)))


@ti.func
def d_and_smith_lambdas(bsdf: Ref, half: vec3, w_out: vec3, w_in: vec3) -> vec3:
    """D(h), Λ(wo) and Λ(wi) of the material's own distribution."""
    alpha, terms = bsdf.alpha, vec3(0.0)
    h, wo, wi = _stretched(bsdf, half, -1), _stretched(bsdf, w_out, 1), _stretched(bsdf, w_in, 1)
    if bsdf.is_beckmann():
        if ti.static(bsdf.features.beckmann):
            hidden = beckmann_smith_lambda(wo, alpha), beckmann_smith_lambda(wi, alpha)
            terms = vec3(beckmann_d(h, alpha), *hidden)
    else:
        terms = vec3(ggx_d(h, alpha), ggx_smith_lambda(wo, alpha), ggx_smith_lambda(wi, alpha))
    if ti.static(bsdf.features.anisotropy):
        terms.x /= bsdf.stretch
    return terms


@ti.func
def sample_visible_normal(bsdf: Ref, wo: vec3, u: vec2) -> vec3:
    """Its pdf is D(h)·(wo·h) / (wo.z·(1 + Λ(wo)))."""
    h, view = vec3(0.0), _stretched(bsdf, wo, 1)
    if bsdf.is_beckmann():
        if ti.static(bsdf.features.beckmann):
            h = sample_beckmann(view, bsdf.alpha, u)
    else:
        h = sample_ggx(view, bsdf.alpha, u)
    if ti.static(bsdf.features.anisotropy):
        h = normalize(_stretched(bsdf, h, 1))
    return h
