"""The surrogate of a gas with walls, inflow, shear, forces, mixed data or a steady state."""
