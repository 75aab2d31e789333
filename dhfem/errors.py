"""The errors dhfem raises on purpose. Each message names a cause and a remedy."""

from collections.abc import Iterable
from difflib import get_close_matches


class DhfemError(Exception):
    """Base of every error that dhfem raises on purpose."""


class InputError(DhfemError, ValueError):
    """A case, mesh, matrix or argument cannot be used. The command exits with 2."""


class NewerFormatError(InputError):
    """A file comes from a later version of dhfem."""


class SolverError(DhfemError, RuntimeError):
    """A computation failed. The command exits with 1."""


class SingularMatrixError(SolverError):
    """A matrix that must be inverted is singular."""


class OutputError(DhfemError, OSError):
    """A result could not be written. The command exits with 1."""


def suggest(word: object, choices: Iterable[object]) -> str:
    """Return a sentence that offers the nearest of `choices`, then lists them."""
    names = {str(choice).casefold(): str(choice) for choice in choices}
    if not names:
        return "There are none to choose from."
    nearest = get_close_matches(str(word).casefold(), names, n=1)
    hint = f"Did you mean '{names[nearest[0]]}'? " if nearest else ""
    return f"{hint}Choose from: {', '.join(names.values())}."
