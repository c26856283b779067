"""Building trees, casting rays, and describing what they hit."""
