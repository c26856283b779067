"""The samples of a picture: their sums, which are due, and when a pixel has enough."""
