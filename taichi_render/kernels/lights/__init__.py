"""Choosing and sampling the sources of light."""
