"""The default formulation of each equation: networks of (t, x) that give every velocity."""
