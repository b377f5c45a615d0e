"""The table of histories, and a chunk of it as arrays."""

from collections.abc import Iterable, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from velib.cohort.dated import Dated
from velib.engine.arrays import codes_in, contiguous, day_numbers, encode, to_numpy

UNKNOWN = "unknown"
_DATES = pa.list_(pa.date32())
HISTORY = pa.schema(
    {
        "person": pa.binary(),
        "weight": pa.int64(),
        "entry_date": pa.date32(),
        "exit_date": pa.date32(),
        "death_date": pa.date32(),
        "death_cause": pa.string(),
        "dose_dates": _DATES,
        "dose_products": pa.list_(pa.string()),
        "positive_dates": _DATES,
        "test_dates": _DATES,
        "test_positive": pa.list_(pa.bool_()),
        "admission_dates": _DATES,
        "severe_dates": _DATES,
        "diagnosis_dates": _DATES,
        "diagnosis_conditions": pa.list_(pa.int32()),
    }
)
"""The attributes and the tests' own columns follow. `weight` is 1, except for a census cell's remainder."""


def test_column(name: str) -> str:
    return f"tests_{name}"


def has_cause(causes: pa.Array, codes: Iterable[str]) -> np.ndarray:
    """Whether each cause names one of the ICD-10 codes, or a finer code under it."""
    wanted = [code.upper().replace(".", "").replace(" ", "") for code in codes]
    positions, distinct = encode(causes)
    return np.array([any(code in cause for code in wanted) for cause in distinct.to_pylist()] + [False])[positions]


class Histories:
    """A column that was not selected reads as empty."""

    def __init__(self, table: pa.Table) -> None:
        self.table = table

    def __len__(self) -> int:
        return len(self.table)

    def column(self, name: str) -> pa.Array:
        if name not in self.table.column_names:
            return pa.nulls(len(self), HISTORY.field(name).type)
        return contiguous(self.table[name])

    def day(self, name: str, missing: int) -> np.ndarray:
        return day_numbers(self.column(name), missing)

    def dated(self, name: str) -> Dated:
        lists = self.column(name)
        person = np.repeat(np.arange(len(self)), to_numpy(pc.list_value_length(lists), 0))
        return Dated(len(self), person, day_numbers(lists.flatten(), 0), np.arange(len(person)))

    def flat(self, name: str) -> pa.Array:
        """A list column's values, to be indexed by `Dated.row`."""
        return self.column(name).flatten()

    def codes(self, name: str, levels: Sequence[str]) -> np.ndarray:
        """Each person's position in `levels`, or −1."""
        column = self.column(name)
        return codes_in(column, [float(level) for level in levels] if pa.types.is_floating(column.type) else levels)
