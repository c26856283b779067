"""Small scenes of surfaces that touch and nest."""

import numpy as np
import pytest

import taichi_render as tr
from taichi_render.scene.transforms import compose

KERNELS = ["plain", *(pytest.param(name, marks=pytest.mark.slow) for name in ("lanes", "vulkan"))]
"""For the `how` fixture."""
TILTED = compose(1, (31, 17, 53), (3.3, -1.7, 2.9))
"""A frame in which no coordinate is round."""


def card(material, size=1, **keys):
    """In the frame `TILTED`."""
    return tr.Rectangle(matrix=TILTED @ np.diag([size, size, 1, 1]), material=material, **keys)


def facing_card(objects, materials, side=1):
    """A view of the middle of a `card`, from its front (1) or its back (−1)."""
    position, look_at = (TILTED @ (1, 0.5, 4 * side, 1))[:3], TILTED[:3, 3]
    return tr.Scene(
        camera={"position": position, "look_at": look_at, "fov": 8},
        film={"width": 16, "height": 16},
        environment={"color": 0},
        objects=objects,
        materials=materials,
    )


def looking_down(objects, materials, height=5, **tables):
    """Straight down the y axis, at a patch 0.4 wide."""
    camera = {"position": (0, height, 0), "look_at": (0, height - 1, 0), "up": (0, 0, -1)}
    return tr.Scene(
        camera=camera | {"projection": "orthographic", "height": 0.4},
        film={"width": 16, "height": 16},
        objects=objects,
        materials=materials,
        **tables,
    )
