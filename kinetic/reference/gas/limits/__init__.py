"""The Euler and Navier–Stokes limits."""
