"""The one error that a bad model, parameter or setting raises, and the wording of its suggestions."""

from __future__ import annotations

import difflib
from collections.abc import Iterable

KeyPath = tuple[str | int, ...]


class ModelError(ValueError):
    """A mistake in a model or in what was asked of it.

    `line` is the line of the model file, where there is one. `names` holds the parameters or
    settings at fault, so that a page can put the message beside their controls.
    """

    def __init__(self, message: str, *, line: int | None = None, path: KeyPath = (), names: Iterable[str] = ()):
        super().__init__(message)
        self.message = message
        self.line = line
        self.path = path
        self.names = tuple(names)

    def __str__(self) -> str:
        return f"Line {self.line}: {self.message}" if self.line else self.message


def shorten(text: object, length: int = 60) -> str:
    """A user's text cut to fit inside a message."""
    written = str(text)
    return written if len(written) <= length else written[: length - 1] + "…"


def suggest(name: object, known: Iterable[str]) -> str:
    """The end of a message about an unknown name: the nearest known ones, or else all of them."""
    wanted, names = shorten(name), list(known)
    for candidate in names:
        if candidate.lower() == wanted.lower():
            return f"did you mean {candidate}? Upper and lower case differ."
    near = difflib.get_close_matches(wanted, names, n=3) or [n for n in names if wanted and wanted in n][:3]
    if near:
        return f"did you mean {' or '.join(near)}?"
    return f"choose from {shorten(', '.join(names), 400)}." if names else "there are none to choose from."


def require_known(name: object, known: Iterable[str], what: str) -> str:
    """Return `name` if it is one of `known`, and otherwise raise an error with the nearest names."""
    names = list(known)
    if not isinstance(name, str) or name not in names:
        raise ModelError(f"{shorten(name)} is not {what}; {suggest(name, names)}", names=[shorten(name)])
    return name
