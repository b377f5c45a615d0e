"""Corrects a ratio for the infections that went unreported in the two groups that it compares."""

from typing import NamedTuple

import numpy as np

SMOOTHING_DAYS = 7


class Multiplier(NamedTuple):
    """Infections for each reported case."""

    mean: float
    se: float = 0.0


def cumulative_incidence(daily: np.ndarray, date: int, days: np.ndarray) -> np.ndarray:
    """The centred 7-day mean of `daily`, summed over each number of `days` before position `date`.

    A mean is over those of its days that are known. A sum that needs a day with no mean, or outside `daily`, is NaN.
    """
    padded = np.pad(daily, SMOOTHING_DAYS // 2, constant_values=np.nan)
    windows = np.lib.stride_tricks.sliding_window_view(padded, SMOOTHING_DAYS)
    with np.errstate(invalid="ignore"):
        smooth = np.nansum(windows, axis=1) / np.isfinite(windows).sum(axis=1)
    before = smooth[:date][::-1] if 0 <= date <= len(daily) else smooth[:0]
    sums = np.concatenate([[0], np.cumsum(before), [np.nan]])
    return sums[np.minimum(days, len(sums) - 1)]


def correction(
    vaccinated: np.ndarray, unvaccinated: np.ndarray, multiplier: Multiplier, of_vaccinated: Multiplier | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """What to add to a log ratio and to its variance, given each group's cumulative incidence of reported cases.

    The error of a common multiplier partly cancels between the groups. Separate ones are taken as independent.
    """
    if of_vaccinated is None:
        excess = vaccinated - unvaccinated
        return multiplier.mean * excess, (multiplier.se * excess) ** 2
    shift = of_vaccinated.mean * vaccinated - multiplier.mean * unvaccinated
    return shift, (of_vaccinated.se * vaccinated) ** 2 + (multiplier.se * unvaccinated) ** 2


def sampling_variance(
    daily: np.ndarray, people: np.ndarray, date: int, days: np.ndarray, multiplier: Multiplier
) -> np.ndarray:
    """What one group adds to the variance if its incidence is counted in the very `people` who gave the ratio.

    A chance excess of cases moves the ratio and the correction the same way. Their covariance is taken as that of the
    cumulative incidence with the log of all the group's cases.
    """
    own = cumulative_incidence(daily / people, date, days)
    shared = cumulative_incidence(daily, date, days) / max(np.nansum(daily * people), 1)
    return multiplier.mean**2 * own + 2 * multiplier.mean * shared
