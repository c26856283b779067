"""How much light an interface reflects. `eta` is the index beyond it over the index before it."""

import taichi as ti

from taichi_render.kernels.lang.compiler import Expression, variable
from taichi_render.kernels.lang.types import TINY, f32, vec3
from taichi_render.kernels.lang.vectors import clamp, safe_sqrt, square


def cos_refracted(cos_incident: Expression, eta: Expression) -> Expression:
    """By Snell's law; 0 under total internal reflection."""
    return safe_sqrt(1.0 - (1.0 - square(cos_incident)) / square(eta))


def head_on(eta: Expression) -> Expression:
    return square((eta - 1.0) / (eta + 1.0))


def dielectric(cos_incident: Expression, eta: Expression) -> Expression:
    """The exact unpolarised term, for one index or a vector of them."""
    cos_i, eta = variable(cos_incident + 1e-12), variable(eta)
    cos_t = variable(cos_refracted(cos_i, eta))
    perpendicular = (cos_i - eta * cos_t) / (cos_i + eta * cos_t)
    parallel = (eta * cos_i - cos_t) / (eta * cos_i + cos_t)
    return 0.5 * (square(perpendicular) + square(parallel))


@ti.func
def conductor(cos_incident: f32, eta: vec3, k: vec3) -> vec3:
    """The exact unpolarised term for the complex index eta + ik (Born and Wolf, §14.2)."""
    cos2 = cos_incident * cos_incident
    sin2 = 1.0 - cos2
    real = eta * eta - k * k - sin2
    modulus = ti.sqrt(real * real + 4.0 * square(eta * k))
    cross_term = 2.0 * cos_incident * safe_sqrt(0.5 * (modulus + real))
    perpendicular = (modulus + cos2 - cross_term) / (modulus + cos2 + cross_term + TINY)
    base = modulus * cos2 + sin2 * sin2
    ratio = (base - cross_term * sin2 + TINY) / (base + cross_term * sin2 + TINY)
    return 0.5 * perpendicular * (1.0 + ratio)


def schlick(cos_incident: Expression, f0: Expression, f90: Expression) -> Expression:
    rest, f0 = variable(clamp(1.0 - cos_incident, 0.0, 1.0)), variable(f0)
    return f0 + (f90 - f0) * (square(square(rest)) * rest)
