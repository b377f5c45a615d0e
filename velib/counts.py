"""Counts inside sentences, marked so that disclosure control can find them."""

import re
from collections.abc import Callable

_MARKED = re.compile("\ue000(\\d+)\ue001")


def count(number: int) -> str:
    """A number of people, records or events, to put in a warning."""
    return f"\ue000{int(number)}\ue001"


def spell_out(sentence: str, show: Callable[[int], str] = "{:,}".format) -> str:
    """The sentence with each marked count written by `show`; exactly, by default."""
    return _MARKED.sub(lambda match: show(int(match[1])), sentence)
