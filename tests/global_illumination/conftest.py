import warnings

import pytest


@pytest.fixture(autouse=True)
def _one_scene_for_every_integrator():
    """These tests give all integrators the same scene, with each one's own keys in it."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "render.(patch_size|photon_radius) has no effect")
        yield
