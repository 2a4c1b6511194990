"""The errors that reach a user as a message and not as a traceback."""

from collections.abc import Iterable
from difflib import get_close_matches


class TowerdError(Exception):
    """The work failed. The message says what, where and what to do. Exit status 1."""


class InputError(TowerdError):
    """A file or an argument is wrong, and only the user can mend it. Exit status 2."""


class NewerFormatError(InputError):
    """A later release stored this. Unlike a damaged file, it must not be replaced."""


def suggestion(typed: str, choices: Iterable[str]) -> str:
    """The likely fix for a name that is not one of `choices`."""
    names = sorted(choices)
    extended = [name for name in names if name.startswith(f"{typed.lower()}_")]
    close = extended or get_close_matches(typed.lower(), names, n=1, cutoff=0.7)
    if close:
        return f"Did you mean {close[0]}?"
    return f"Choose from: {', '.join(names)}." if names else "There is none to choose from."


def require_format(what: object, found: int, newest: int) -> None:
    """Refuse what a later release stored, as reading it could give wrong numbers."""
    if found > newest:
        raise NewerFormatError(
            f"{what} has format version {found}, and this towerd reads up to {newest}. "
            "Upgrade towerd."
        )
