"""Counts inside sentences, marked so that disclosure control can find them."""

import re
from collections.abc import Callable

_MARKED = re.compile("\ue000(\\d+)\ue001")
_LABELLED = re.compile("\ue002[^\ue002]*?(: \ue000(\\d+)\ue001)")


def count(number: int) -> str:
    """A number of people, records or events, to put in a warning."""
    return f"\ue000{int(number)}\ue001"


def labelled(label: str, number: int) -> str:
    """A value from the data with its count, as `label: count`."""
    return f"\ue002{label}: {count(number)}"


def hide_labels(sentence: str, up_to: int) -> str:
    """The sentence without the labels whose count is this small."""
    return _LABELLED.sub(lambda match: f"(rare){match[1]}" if int(match[2]) <= up_to else match[0], sentence)


def spell_out(sentence: str, show: Callable[[int], str] = "{:,}".format) -> str:
    """The sentence with each marked count written by `show`; exactly, by default."""
    return _MARKED.sub(lambda match: show(int(match[1])), sentence).replace("\ue002", "")
