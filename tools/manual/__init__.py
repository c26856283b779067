"""Makes the parts of the manual that come from the code: its pictures and its scene reference."""
