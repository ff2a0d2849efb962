"""The BGK and ES-BGK solver, its fluid limits, and the exact Riemann solution.

Importing all of it takes longer than a smooth solve. So its schemes, and SciPy's subpackages, are
loaded when they are first needed.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
