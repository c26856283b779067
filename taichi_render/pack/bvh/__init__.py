"""Building BVHs: a binary one by the surface area heuristic (SAH), collapsed into a wide one."""
