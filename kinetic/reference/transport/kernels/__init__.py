"""The compiled loops of a sweep, for the CPU and for a GPU."""
