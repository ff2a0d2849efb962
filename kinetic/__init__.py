"""Classical and neural asymptotic-preserving solvers for multiscale kinetic equations."""

import lazy_loader

from kinetic._version import __version__ as __version__

# What __init__.pyi lists is imported on first use, so that a classical solve never loads torch and
# `--help` is instant.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
