"""Rays, shapes, and the surface at a hit."""
