"""The errors and the warning that evmarkets raises on purpose."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """Something the user supplied is wrong. The message names the key, file or line."""


class SolverError(RuntimeError):
    """The solver ended without a proof, so no number is reported."""


class InputWarning(UserWarning):
    """The input is usable, but results need a caveat, such as days left out of a file."""


def unknown(kind: str, name: object, choices: Iterable[str]) -> InputError:
    """Make the error for a name that does not exist, with the nearest one or else all of them."""
    by_lower_case = {choice.lower(): choice for choice in choices}
    nearest = get_close_matches(str(name).lower(), by_lower_case, n=1)
    if nearest:
        return InputError(f"Unknown {kind} {name!r}. Did you mean {by_lower_case[nearest[0]]!r}?")
    return InputError(f"Unknown {kind} {name!r}. Choose from: {', '.join(by_lower_case.values())}.")
