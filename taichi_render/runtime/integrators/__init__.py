"""The host's side of each integrator: what it prepares, and which jobs make a sample."""
