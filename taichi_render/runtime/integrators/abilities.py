"""What some integrators cannot do, and why. Nothing here imports Taichi."""

NOT_ADAPTIVE: dict[str, str] = {
    "light": "its paths start on the lights, and cannot be aimed at the noisy pixels",
    "photon": "its photons cannot be aimed at the noisy pixels, and noise says nothing of its blur",
    "radiosity": "its noise is in the patches, which all light one another, and not in the pixels",
}
"""They cannot sample some pixels and leave others."""
