"""The tables of the sample patterns."""
