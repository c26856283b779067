"""Proving a device on small scenes whose pictures are known."""
