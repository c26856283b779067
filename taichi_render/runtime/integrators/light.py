"""The host's side of light tracing."""

from collections.abc import Iterator

from taichi_render.errors import warn
from taichi_render.kernels.integrators.light.tracing import (
    Splats,
    add_splats,
    clear_splats,
    trace_light,
)
from taichi_render.pack.materials.records import has_rough_facets
from taichi_render.runtime.device.scene import DeviceScene
from taichi_render.runtime.integrators.forward import ForwardIntegrator, Workspace, materials_where
from taichi_render.scene import Conductor, Dielectric, Material, Phong, Plastic, Principled
from taichi_render.scene.values import is_nonzero


def _is_smooth(material: Material) -> bool:
    if isinstance(material, Phong):
        has_facets = is_nonzero(material.kr) or is_nonzero(material.kt)
    else:
        has_facets = isinstance(material, Conductor | Dielectric | Plastic | Principled)
    return has_facets and not has_rough_facets(material)


class LightTracer(ForwardIntegrator):
    jobs = (clear_splats, trace_light, add_splats)

    def __init__(self, device: DeviceScene) -> None:
        super().__init__(device)
        if names := materials_where(device, _is_smooth):
            warn(
                f"'light' cannot see what is mirrored in or lies behind {names}: no path from a "
                "light meets the camera by way of a smooth surface; 'photon' shows it"
            )
        self.warn_of_unlit("it lights nothing")
        self.view_changed()

    def view_changed(self) -> None:
        workspace = Workspace(self.emission, Splats)
        workspace.header["start"] = workspace.reserve_floats(3 * self.pixels)
        workspace.send(self.device)

    def add_pass(self, index: int) -> Iterator[None]:
        yield from self.run(clear_splats, self.pixels, index)
        if self.has_light_to_scatter:
            yield from self.run(trace_light, self.pixels, index)
        yield from self.run(add_splats, self.pixels, index)
