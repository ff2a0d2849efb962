"""How every CPU kernel is compiled."""

from collections.abc import Callable
from typing import Any

import numba


def cached_kernel(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    """`numba.njit` without the GIL, cached on disk wherever numba finds a writable folder."""

    def decorate(function: Callable[..., Any]) -> Any:
        try:
            return numba.njit(cache=True, nogil=True, **options)(function)
        except RuntimeError:  # the package's folder and the user's cache are both read-only
            return numba.njit(nogil=True, **options)(function)

    return decorate
