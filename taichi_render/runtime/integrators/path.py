"""The path tracer needs nothing beyond the packed scene."""

from taichi_render.kernels.integrators.path import render_pixel
from taichi_render.runtime.integrators.base import Integrator


class PathTracer(Integrator):
    job = staticmethod(render_pixel)
