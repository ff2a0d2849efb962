"""The drift–diffusion limit."""
