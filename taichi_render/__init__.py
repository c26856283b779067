"""A path tracer in Python and Taichi."""
