"""Compares records field by field, in levels."""

from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from rapidfuzz import process
from rapidfuzz.distance import OSA, JaroWinkler, Postfix, Prefix

from velib.engine.arrays import to_numpy
from velib.linkage.arrays import from_bytes, mixed
from velib.linkage.fields import Fields, cells

LEVELS = ("blank", "exact", "swapped", "one edit", "close", "partial", "similar", "different")
BLANK, EXACT, SWAPPED, ONE_EDIT, CLOSE, PARTIAL, SIMILAR, DIFFERENT = range(len(LEVELS))
_BITS = 3
_BYTE_HASHES = mixed(np.arange(256))


def to_patterns(levels: np.ndarray) -> np.ndarray:
    return levels.astype(np.int64) @ (1 << _BITS * np.arange(levels.shape[1]))


def from_patterns(patterns: np.ndarray, fields: int) -> np.ndarray:
    return (patterns[:, None] >> _BITS * np.arange(fields)) % len(LEVELS)


class Comparer:
    """Compares rows of one table, which has packed `text` and `rarity`."""

    def __init__(self, table: pa.Table, fields: Fields) -> None:
        encoded = cells(table["text"]).dictionary_encode()
        self._fields = fields
        self._values = encoded.dictionary
        self._objects = to_numpy(self._values)
        self._lengths = to_numpy(pc.utf8_length(self._values))
        self._letters = _letter_sums(self._values)
        codes = to_numpy(encoded.indices).reshape(-1, len(fields))
        self._codes = np.ascontiguousarray(np.where(self._lengths[codes] > 0, codes, -1).T)
        self._rarity = from_bytes(table["rarity"], np.uint8, len(fields))
        self._dates = _date_numbers(self._values) if fields.of_kind("date") else np.zeros(0, np.int64)

    def filled(self, field: int) -> np.ndarray:
        return self._codes[field] >= 0

    def rarity(self, left: np.ndarray, right: np.ndarray) -> np.ndarray:
        """That of the commoner value, of which the other may be a misspelling."""
        return np.minimum(self._rarity[left], self._rarity[right])

    def levels(self, left: np.ndarray, right: np.ndarray) -> np.ndarray:
        """Pairs × fields. The order of the two records does not matter."""
        ours, theirs, kinds = self._codes[:, left], self._codes[:, right], self._fields.kinds
        levels = np.stack([self._level(kind, ours[i], theirs[i]) for i, kind in enumerate(kinds)])
        for first, second in self._fields.swappable:
            forth = (ours[first] == theirs[second]) & (ours[first] >= 0)
            back = (ours[second] == theirs[first]) & (ours[second] >= 0)
            straight = levels[[first, second]]
            rows = np.flatnonzero((forth | back) & ~((straight > BLANK) & (straight <= CLOSE)).any(axis=0))
            forth = forth[rows]
            # The value found in both records counts as the second field; what is left over, as the first.
            ours_left = np.where(forth, ours[second, rows], ours[first, rows])
            theirs_left = np.where(forth, theirs[first, rows], theirs[second, rows])
            levels[first, rows] = self._level(kinds[first], ours_left, theirs_left)
            levels[second, rows] = SWAPPED
        return levels.T

    def _level(self, kind: str, ours: np.ndarray, theirs: np.ndarray) -> np.ndarray:
        filled = (ours >= 0) & (theirs >= 0)
        levels = filled.astype(np.uint8)
        rows = np.flatnonzero(filled & (ours != theirs))
        if len(rows):
            levels[rows] = self._unequal(kind, ours[rows], theirs[rows])
        return levels

    def _unequal(self, kind: str, ours: np.ndarray, theirs: np.ndarray) -> np.ndarray:
        left, right = self._objects[ours], self._objects[theirs]
        shorter = np.minimum(self._lengths[ours], self._lengths[theirs])
        longer = np.maximum(self._lengths[ours], self._lengths[theirs])

        def measure(scorer: Any, rows: Any = slice(None)) -> np.ndarray:
            return process.cpdist(left[rows], right[rows], scorer=scorer, dtype=np.float32)

        edits = measure(OSA.distance)
        # One value can only start or end the other if the edits are all insertions.
        inside = np.flatnonzero(edits == longer - shorter)
        starts, ends = np.zeros((2, len(edits)), bool)
        if len(inside):
            starts[inside] = measure(Prefix.similarity, inside) == shorter[inside]
            ends[inside] = measure(Postfix.similarity, inside) == shorter[inside]
        partial = starts | (ends & (shorter >= 3))
        reordered = (self._letters[ours] == self._letters[theirs]) & (longer >= 6)
        swapped = np.zeros(len(edits), bool)
        if kind == "name":
            likeness = measure(JaroWinkler.similarity)
            close = ~partial & ((likeness >= 0.9) | ((edits == 2) & (longer >= 6)) | reordered)
            similar = (likeness >= 0.8) | ((edits == 2) & (longer >= 4))
        elif kind == "text":
            close, similar = (edits <= 0.2 * longer) | reordered, edits <= 0.4 * longer
        elif kind == "code":
            close, similar = (edits == 2) & (longer >= 4), 2 * measure(Prefix.similarity) >= longer
        else:
            one, other = self._dates[ours], self._dates[theirs]
            dated = (one > 0) & (other > 0)
            year, day = dated & (one // 10_000 == other // 10_000), dated & (one % 10_000 == other % 10_000)
            swapped = year & (one % 100 == other // 100 % 100) & (other % 100 == one // 100 % 100)
            # 1 January is what many registries write when they know only the year.
            partial |= year & ((one % 10_000 <= 101) | (other % 10_000 <= 101))
            close, similar = (edits == 2) & ~partial, year | day
        found = [swapped, (edits == 1) & (longer >= 3), close, partial, similar]
        return np.select(found, [SWAPPED, ONE_EDIT, CLOSE, PARTIAL, SIMILAR], DIFFERENT)


def _letter_sums(values: pa.Array) -> np.ndarray:
    """Equal for texts with the same letters in any order, such as words that changed places."""
    offsets = np.frombuffer(values.buffers()[1], np.int32)[: len(values) + 1]
    letters = np.frombuffer(values.buffers()[2] or b"", np.uint8)[: offsets[-1]]
    return np.diff(np.concatenate([[0], np.cumsum(_BYTE_HASHES[letters])])[offsets])


def _date_numbers(values: pa.Array) -> np.ndarray:
    is_date = pc.and_(pc.ascii_is_decimal(values), pc.equal(pc.binary_length(values), 8))
    return to_numpy(pc.if_else(is_date, values, "0").cast(pa.int64()))
