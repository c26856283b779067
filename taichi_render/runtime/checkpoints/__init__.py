"""A render's samples in a file, to carry on from or to merge. Nothing here imports Taichi."""
