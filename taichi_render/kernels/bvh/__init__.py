"""The bounding volume hierarchy (BVH): building it, and finding what a ray hits."""
