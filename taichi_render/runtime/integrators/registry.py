"""The integrators by name. Each is imported only when it is used."""

import importlib

from taichi_render.runtime.device.scene import DeviceScene
from taichi_render.runtime.integrators.base import Integrator

_CLASSES = {
    "path": ("guided", "GuidedTracer"),
    "hybrid": ("hybrid", "HybridTracer"),
    "light": ("light", "LightTracer"),
    "photon": ("photon", "PhotonMapper"),
    "radiosity": ("radiosity", "RadiositySolver"),
    "raycast": ("classic", "ClassicIntegrator"),
    "whitted": ("classic", "ClassicIntegrator"),
    "distributed": ("classic", "ClassicIntegrator"),
}


def integrator_for(device: DeviceScene) -> Integrator:
    module, name = _CLASSES[device.packed.scene.render.integrator]
    make = getattr(importlib.import_module(f"{__package__}.{module}"), name)
    integrator: Integrator = make(device)
    return integrator
