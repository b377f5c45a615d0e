"""Seeded histories of tested people. As a script, it prints them with one row for each person."""

import random
from functools import cache

import pandas as pd

DAYS = 80


@cache
def table():
    """`test` is the day of the latest test, and `dose` that of the second dose. Days from 999 stand for never."""
    draw = random.Random(8).random  # The one method whose stream Python keeps from version to version.

    def between(low, high):
        return low + int(draw() * (high - low))

    def one():
        test, positive = between(1, DAYS), draw() < 0.4
        return {
            **{"age": between(20, 90), "test": test, "result": "positive" if positive else "negative"},
            **{"dose": between(-40, 70) if draw() < 0.7 else 999, "product": ["BNT162b2", "mRNA-1273"][between(0, 2)]},
            **{"died": test + between(0, 60 if positive else 150), "charlson": [0, 1, 2, 6][between(0, 4)]},
        }

    return pd.DataFrame([one() for _ in range(500)])


if __name__ == "__main__":
    print(table().to_csv(index=False))
