"""Light tracing, and the walk from the lights that photon mapping and radiosity share with it."""
