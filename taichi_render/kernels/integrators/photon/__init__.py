"""Progressive photon mapping: trace photons, file them in a grid, gather them at the pixels."""
