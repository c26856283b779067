"""The language that kernels are written in: Taichi, with records, structs and SIMD lanes.

All use of Taichi's private API is in this package, and nothing in it knows of rendering.
"""
