"""Textures as records, with their texels, mip maps and summed-area tables."""
