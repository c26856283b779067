"""Lamps, emitters and the environment, with the tables that sample them."""
