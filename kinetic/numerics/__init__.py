"""Quadrature rules, graded meshes and norms, for classical solvers and surrogates alike."""
