"""Relative errors between values, or between results, at the same places."""

from kinetic.results.comparison import field_errors, relative_error

__all__ = ["field_errors", "relative_error"]
