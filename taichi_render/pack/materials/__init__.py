"""Materials as records, with their albedo tables."""
