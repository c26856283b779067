"""BSDFs: how surfaces scatter light. `kinds` says what the module of a material provides."""
