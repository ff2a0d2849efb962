"""The package's exceptions and warnings."""

import difflib
import importlib
from collections.abc import Iterable
from types import ModuleType


class KineticError(Exception):
    """Base of every error that kinetic raises on purpose."""


class InputError(KineticError, ValueError):
    """An argument or setting cannot be used."""


class ProblemError(InputError):
    """A problem is unknown, unreadable or ill-posed."""


class FormulaError(ProblemError):
    """A formula is outside the allowed language."""


class UnknownModelError(ProblemError):
    """A problem names a model that is neither built in nor registered."""


class OutputError(KineticError, OSError):
    """A result cannot be written where it was asked for."""


class StorageError(KineticError, ValueError):
    """A result file or run folder is missing, damaged or of a newer format."""


class MissingExtraError(KineticError, ImportError):
    """An optional dependency is not installed."""


class DeviceError(KineticError, RuntimeError):
    """The requested device or cluster is not available."""


class SolverError(KineticError, RuntimeError):
    """A classical solver broke down."""


class NonFiniteError(KineticError, ValueError, FloatingPointError):
    """A loss, gradient or prediction is NaN or infinite."""


class KineticWarning(UserWarning):
    """Base of the package's warnings."""


class AccuracyWarning(KineticWarning):
    """A solve stopped short of its tolerance, or the data are beyond a grid's resolution."""


class TrainingWarning(AccuracyWarning):
    """A training ended with a large error indicator."""


class ExtrapolationWarning(KineticWarning):
    """A surrogate was evaluated outside the range it was trained on."""


class FitWarning(KineticWarning):
    """The data cannot tell an unknown, or its best value lies at the end of its range."""


def require(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or say which extra provides it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise MissingExtraError(
            f"this needs the package '{module}', from the extra '{extra}'. "
            f'Install it with: pip install "kinetic-ap[{extra}]" '
            f'(in a clone: pip install ".[{extra}]")'
        ) from error


def suggest(word: str, choices: Iterable[str], likeness: float = 0.5) -> str:
    """The remedy for a misspelt word: the closest choice with that `likeness`, and all of them."""
    choices = list(choices)
    by_lowercase = {choice.lower(): choice for choice in choices}
    close = difflib.get_close_matches(word.lower(), by_lowercase, n=1, cutoff=likeness)
    guess = f"Did you mean '{by_lowercase[close[0]]}'? " if close else ""
    return f"{guess}Choose from: {', '.join(choices)}."


def choose(what: str, word: str, choices: Iterable[str]) -> str:
    """The choice that `word` names, in any letter case."""
    choices = list(choices)
    for choice in choices:
        if str(word).strip().lower() == choice.lower():
            return choice
    raise InputError(f"unknown {what} '{word}'. {suggest(str(word), choices)}")
