"""The paper's pointwise networks f(t, x, v), as an APNN or as a plain PINN."""
