"""What happens to one count: small ones are redacted, and the rest are rounded."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from velib.study.disclosure import Disclosure

FLAG = "redacted"
"""The column that names the cells of its row that were blanked."""


@dataclass(frozen=True)
class Rule:
    largest_small: int
    round_to: int

    @classmethod
    def of(cls, keys: Disclosure) -> "Rule":
        # A count that would round to 0 is redacted too, because 0 must mean none.
        return cls(max(keys.redact_up_to, (keys.round_to - 1) // 2), keys.round_to)

    @property
    def is_off(self) -> bool:
        return not self.largest_small and self.round_to == 1

    @property
    def small_text(self) -> str:
        return f"≤{self.largest_small}"

    def is_small(self, counts: Iterable[float]) -> np.ndarray:
        values = numbers(counts)
        return (values > 0) & (values <= self.largest_small)

    def protect(self, counts: Iterable[float]) -> np.ndarray:
        """NaN where redacted. Halves round up."""
        values = numbers(counts)
        return np.where(self.is_small(values), np.nan, np.floor(values / self.round_to + 0.5) * self.round_to)

    def spell(self, count: int) -> str:
        (value,) = self.protect([count])
        return self.small_text if np.isnan(value) else f"{value:,.0f}"

    def protect_columns(self, table: pd.DataFrame, columns: Iterable[str]) -> pd.DataFrame:
        table = table.copy()
        for column in columns:
            flag(table, column, self.is_small(table[column]))
            table[column] = self.protect(table[column])
        return table

    def steps(self, so_far: np.ndarray) -> list[int]:
        """The positions at which a rising count has risen by more than a small count since the last such position."""
        found, shown = [], 0
        while (position := int(np.searchsorted(so_far, shown + self.largest_small, side="right"))) < len(so_far):
            found.append(position)
            shown = so_far[position]
        return found


def numbers(values: Iterable[float]) -> np.ndarray:
    if isinstance(values, pd.Series):
        return values.to_numpy(float, na_value=np.nan)
    return np.asarray(values, float)


def flag(table: pd.DataFrame, column: str, rows: np.ndarray) -> None:
    before = table[FLAG].to_numpy(object) if FLAG in table else np.full(len(table), "", object)
    table[FLAG] = np.where(rows, np.where(before == "", column, before + f" {column}"), before)


def add_total(table: pd.DataFrame, total: str, parts: list[str]) -> None:
    """The sum of the released cells alone, so that it gives none of the others away."""
    sums = table[parts].sum(axis="columns").to_numpy(float)
    only_redacted = (sums == 0) & table[parts].isna().any(axis="columns").to_numpy()
    table[total] = np.where(only_redacted, np.nan, sums)
    flag(table, total, only_redacted)
