"""Back ends, the progressive loop and its results."""
