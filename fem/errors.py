"""The two ways a request can fail: the input is wrong, or the solve does not finish."""

from collections.abc import Iterable
from difflib import get_close_matches
from typing import Any


class InputError(ValueError):
    """Bad input. The message has one line per problem: file, line, key, cause and mend."""


class SolveError(RuntimeError):
    """A solve that could not finish. `partial` is a Result with the frames that it did finish, or None."""

    def __init__(self, message: str, partial: Any = None) -> None:
        super().__init__(message)
        self.partial = partial


def shorten(value: object, length: int = 60) -> str:
    """A value quoted for a message, cut so that a huge one cannot flood the terminal."""
    text = repr(value)
    return text if len(text) <= length else text[: length - 3] + "..."


def suggest(word: str, known: Iterable[str]) -> str:
    """The mend for an unknown name: its likeliest spelling, and all the known ones."""
    names = {name.casefold(): name for name in known}
    if not names:
        return "none is defined"
    close = get_close_matches(word.casefold()[:100], names, n=1)
    listed = ", ".join(list(names.values())[:40]) + (", ..." if len(names) > 40 else "")
    return (f"did you mean {names[close[0]]!r}? " if close else "") + f"Known: {listed}"
