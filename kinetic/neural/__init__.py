"""Neural surrogates: networks, losses, sampling, training and validation."""
