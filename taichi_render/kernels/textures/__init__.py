"""From a surface point to the value of a texture."""
