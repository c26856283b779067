"""Small glowing things before a camera, and the moments of the pictures that they make."""

import numpy as np

import taichi_render as tr

AT_ORIGIN = {"position": (0, 0, 0), "look_at": (0, 0, -1)}


def glowing(center, half_size, **keys):
    """A square of radiance 1 that faces +z."""
    return {"type": "rectangle", "material": "glow", "translate": center, "scale": half_size} | keys


def spot_scene(camera, objects, size=(64, 64), film=None, **render):
    return tr.Scene(
        camera=AT_ORIGIN | camera,
        film={"width": size[0], "height": size[1]} | (film or {}),
        render=render,
        materials={"glow": {"color": 0, "emission": 1}, "white": {"color": 1}},
        objects=objects,
    )


def pixel_centers(image):
    """x to the right and y up, in pixels from the middle."""
    height, width = image.shape[:2]
    return np.meshgrid(np.arange(width) - (width - 1) / 2, (height - 1) / 2 - np.arange(height))


def moments(image):
    """The sum, the centroid and the variances along x and y."""
    values, places = image[..., 0].astype(float), pixel_centers(image)
    centroid = np.array([np.average(axis, weights=values) for axis in places])
    squares = np.array([np.average(axis**2, weights=values) for axis in places])
    return values.sum(), centroid, squares - centroid**2
