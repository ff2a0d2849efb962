"""The Dataset that `solve` and `predict` return: its coordinates, files, tables and figures."""

from kinetic.results.dataset import FORMAT_VERSION, Fields, Velocities, assemble, problem_of

__all__ = ["FORMAT_VERSION", "Fields", "Velocities", "assemble", "problem_of"]
