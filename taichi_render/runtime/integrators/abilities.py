"""What some integrators cannot do, and why. Nothing here imports Taichi."""

NOT_SPLITTABLE: dict[str, str] = {}
"""Their samples depend on the earlier ones: no checkpoints, merging or cluster."""

NOT_ADAPTIVE: dict[str, str] = {}
"""They cannot sample some pixels and leave others."""
