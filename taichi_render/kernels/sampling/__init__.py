"""Random numbers, sample patterns, and warps from them to points and directions."""
