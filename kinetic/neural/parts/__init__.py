"""What every formulation is made of: the network, derivatives, axes and base classes."""
