"""Classical asymptotic-preserving solvers. Nothing here imports torch."""
