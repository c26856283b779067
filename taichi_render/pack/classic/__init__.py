"""The tables of `kernels.classic.tables`, made from a scene that is packed already."""
