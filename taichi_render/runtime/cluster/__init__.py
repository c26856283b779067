"""Rendering on a Dask cluster. Each task is a range of samples over the whole picture."""
