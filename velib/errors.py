"""Errors that a user can act on. They are shown without a traceback and never quote a person's record."""

import difflib
from collections.abc import Iterable


class VelibError(Exception):
    """A problem with the study, its input or its environment. The message names the fix."""


class StudyError(VelibError):
    """The study file is wrong."""


class DataError(VelibError):
    """An input cannot be read safely."""


def nearest(word: str, known: Iterable[str]) -> str:
    """A sentence that names the known word closest to a mistyped one."""
    options = sorted(known)
    close = difflib.get_close_matches(word, options, n=1, cutoff=0.4)
    if close:
        return f"Did you mean '{close[0]}'?"
    return f"Choose from: {', '.join(options[:40])}." if options else ""
