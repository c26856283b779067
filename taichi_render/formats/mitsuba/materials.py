"""A shape's BSDF, area emitter and medium as one material."""

from typing import Any

from taichi_render.errors import errors_in
from taichi_render.formats.importing import Named
from taichi_render.formats.mitsuba.bsdfs import FIRST_KEYS, GREY, INVISIBLE, Bsdfs, Surface
from taichi_render.formats.mitsuba.media import Media
from taichi_render.formats.mitsuba.plugins import Plugin
from taichi_render.formats.mitsuba.textures import Textures
from taichi_render.scene.materials import MaterialBase
from taichi_render.scene.values import is_nonzero


class Materials:
    def __init__(self, textures: Textures, media: Media) -> None:
        self.named: Named[MaterialBase] = Named()
        self._textures = textures
        self._media = media
        self._bsdfs = {flipped: Bsdfs(textures, flipped) for flipped in (False, True)}
        self._names: dict[str, str] = {}

    def of_shape(self, shape: Plugin, v_flipped: bool) -> tuple[str, Surface, str | None]:
        """The name of the shape's material, what that is made of, and the name of its interior."""
        bsdf, emitter = shape.child("bsdf"), shape.child("emitter")
        with errors_in((bsdf or shape).place, keys_only=True):
            surface = self._bsdfs[v_flipped].surface(bsdf) if bsdf else _default_surface(shape)
        with errors_in(shape.place, keys_only=True):
            if emitter is not None:
                surface = surface.with_keys(emission=self._radiance(emitter, v_flipped))
            interior, keys = self._interior(shape, surface)
            surface = surface.with_keys(backface="shade" if surface.two_sided else "black", **keys)
        wanted = (bsdf and bsdf.id) or shape.id or (bsdf.type if bsdf else "default")
        key = repr((wanted, surface))
        if key not in self._names:
            with errors_in((bsdf or shape).place, keys_only=True):
                keys = dict(surface.keys)
                first_keys = keys.pop(FIRST_KEYS, {})
                material = surface.model(**keys).first_read_as(first_keys)
                self._names[key] = self.named.add(wanted, material)
        return self._names[key], surface, interior

    def _radiance(self, emitter: Plugin, v_flipped: bool) -> Any:
        emitter.skip("sampling_weight")
        if emitter.type != "area":
            emitter.replace("on a shape only an 'area' emitter is supported, so it is left out")
            return 0.0
        return self._textures.color(emitter, "radiance", 1.0, v_flipped)

    def _interior(self, shape: Plugin, surface: Surface) -> tuple[str | None, dict[str, Any]]:
        """Its medium's name, and keys for its material. Glass takes mere absorption itself."""
        shape.skip("exterior")  # what lies outside follows from where the shape stands
        if (name := self._media.name_of(shape.take("interior"))) is None:
            return None, {}
        medium = self._media.named.entries[name]
        is_homogeneous = shape.properties["interior"].type == "homogeneous"
        if not is_homogeneous or "absorption" not in surface.model.model_fields:
            return name, {}
        absorption = {"absorption": medium.absorption}
        if is_nonzero(medium.scattering) or surface.keys.get("thin"):
            return name, {FIRST_KEYS: surface.keys.get(FIRST_KEYS, {}) | absorption}
        return None, absorption


def _default_surface(shape: Plugin) -> Surface:
    if shape.child("emitter"):
        return GREY.with_keys(color=0.0)
    if shape.source.legacy and ("interior" in shape or "exterior" in shape):
        return INVISIBLE
    return GREY
