"""Shapes and their placements, as arrays of objects, triangles and vertices."""
