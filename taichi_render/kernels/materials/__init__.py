"""How surfaces scatter light. `bsdf` says what a material module provides."""
