"""The diffusion limit."""
