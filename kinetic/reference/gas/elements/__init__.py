"""Implicit elements on a graded mesh, for walls, inflow and steady states."""
