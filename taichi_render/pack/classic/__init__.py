"""The tables of `kernels.integrators.classic.tables`, made from a scene that is packed already."""
