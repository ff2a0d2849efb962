"""The first surrogate of this model."""
