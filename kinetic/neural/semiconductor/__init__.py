"""The surrogates of the Boltzmann–Poisson system."""
