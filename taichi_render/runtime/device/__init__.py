"""Finding a device, starting Taichi on it, and launching jobs there."""
