"""What follows sampling: AOVs, denoising and compositing."""
