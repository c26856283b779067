"""A shape's BSDF, area emitter and medium as one material."""

from typing import Any

import numpy as np

from taichi_render.errors import errors_in
from taichi_render.formats.importing import Named
from taichi_render.formats.mitsuba.bsdfs import FIRST_KEYS, GREY, INVISIBLE, Bsdfs, Surface
from taichi_render.formats.mitsuba.plugins import Plugin
from taichi_render.formats.mitsuba.textures import Textures
from taichi_render.formats.mitsuba.values import Vector
from taichi_render.scene.materials import MaterialBase


class Materials:
    def __init__(self, textures: Textures, with_media: bool) -> None:
        self.named: Named[MaterialBase] = Named()
        self._textures = textures
        self._with_media = with_media
        self._bsdfs = {flipped: Bsdfs(textures, flipped) for flipped in (False, True)}
        self._names: dict[str, str] = {}

    def of_shape(self, shape: Plugin, v_flipped: bool) -> tuple[str, Surface]:
        """The name of the shape's material, and what that is made of."""
        bsdf, emitter = shape.child("bsdf"), shape.child("emitter")
        with errors_in((bsdf or shape).place, keys_only=True):
            surface = self._bsdfs[v_flipped].surface(bsdf) if bsdf else _default_surface(shape)
        with errors_in(shape.place, keys_only=True):
            if emitter is not None:
                surface = surface.with_keys(emission=self._radiance(emitter, v_flipped))
            surface = surface.with_keys(
                backface="shade" if surface.two_sided else "black",
                **self._medium_keys(shape, surface),
            )
        wanted = (bsdf and bsdf.id) or shape.id or (bsdf.type if bsdf else "default")
        key = repr((wanted, surface))
        if key not in self._names:
            with errors_in((bsdf or shape).place, keys_only=True):
                keys = dict(surface.keys)
                first_keys = keys.pop(FIRST_KEYS, {})
                material = surface.model(**keys).first_read_as(first_keys)
                self._names[key] = self.named.add(wanted, material)
        return self._names[key], surface

    def _radiance(self, emitter: Plugin, v_flipped: bool) -> Any:
        emitter.skip("sampling_weight")
        if emitter.type != "area":
            emitter.replace("on a shape only an 'area' emitter is supported, so it is left out")
            return 0.0
        return self._textures.color(emitter, "radiance", 1.0, v_flipped)

    def _medium_keys(self, shape: Plugin, surface: Surface) -> dict[str, Any]:
        medium = shape.properties.get("interior")
        if not isinstance(medium, Plugin):
            return {}
        shape.skip("interior")
        if not self._with_media:
            medium.replace("it is ignored, as Mitsuba does unless the integrator is volumetric")
        elif medium.type != "homogeneous" or "absorption" not in surface.model.model_fields:
            medium.replace("only a homogeneous medium inside glass is supported; it is left out")
        else:
            return {"absorption": self._absorption(medium).tolist()}
        return {}

    def _absorption(self, medium: Plugin) -> Vector:
        medium.skip("sample_emitters", "has_spectral_extinction")
        mean = self._textures.mean
        if "sigma_a" in medium or "sigma_s" in medium:
            absorbed, scattered = mean(medium, "sigma_a", 0.0), mean(medium, "sigma_s", 0.0)
        else:
            extinction = mean(medium, "sigma_t", 1.0)
            scattered = extinction * np.minimum(mean(medium, "albedo", 0.75), 1)
            absorbed = extinction - scattered
        if scattered.any():
            medium.replace("it absorbs light here, but does not scatter it")
        return absorbed * medium.number("scale", 1.0)


def _default_surface(shape: Plugin) -> Surface:
    if shape.child("emitter"):
        return GREY.with_keys(color=0.0)
    if shape.source.legacy and ("interior" in shape or "exterior" in shape):
        return INVISIBLE
    return GREY
