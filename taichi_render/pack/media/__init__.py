"""Media as the volumes and grids of `kernels.media`."""
