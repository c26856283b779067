"""A surface with neither facets nor a body. `shading.emitted` gives its colour."""
