"""Radiosity: matte patches, form factors from rays, and a solution that holds for every view."""
