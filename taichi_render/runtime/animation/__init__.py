"""The scenes of an animation's frames."""
