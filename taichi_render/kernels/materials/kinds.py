"""The kinds of material in a scene. That of `type = "NAME"` is the module NAME in this package.

A material is facets, a body under them, or both. Its module defines some of these:

    facet(bsdf, cos_theta) -> FacetWeights    what one smooth facet reflects and transmits
    body(bsdf, wo, wi) -> BsdfEval            the rest, for wi above the surface
    sample_body(bsdf, wo, u) -> vec3          by default the body is sampled by the cosine
    diffuse_pmf(bsdf) -> f32                  how often that calls `bsdf.sample_diffuse`, if ever
    translucent_pmf(bsdf) -> f32              if `body` has a far side: how often that is sampled
    facet_pmf(bsdf, wo) -> f32                with facets and a body: how often to sample the facets
    diffuse_albedo(bsdf) -> vec3              for radiosity; by default measured from the body
    base_color(material) -> vec3              for the albedo AOV; by default its `color`
"""

import functools
import importlib
from collections.abc import Callable, Iterable
from types import ModuleType

from taichi_render.kernels.features import Features
from taichi_render.kernels.lang.compiler import Expression


@functools.cache
def module_of(kind: str) -> ModuleType:
    return importlib.import_module(f"{__package__}.{kind}")


def providers(kinds: Iterable[str], name: str) -> list[tuple[str, Callable[..., Expression]]]:
    """Those of the kinds whose module has this function, each with the function."""
    return [(k, getattr(module_of(k), name)) for k in kinds if hasattr(module_of(k), name)]


def kinds_with(kinds: Iterable[str], name: str) -> list[str]:
    return [kind for kind, _ in providers(kinds, name)]


def is_kind(features: Features, material: Expression, *kinds: str) -> Expression:
    """Whether a material is one of these. It costs nothing if all or none of the scene's are."""
    numbers = [number for number, kind in enumerate(features.materials) if kind in kinds]
    if len(numbers) in (0, len(features.materials)):
        return bool(numbers)
    if len(numbers) == 1:
        return material.kind == numbers[0]
    return ((sum(1 << number for number in numbers) >> material.kind) & 1) != 0
