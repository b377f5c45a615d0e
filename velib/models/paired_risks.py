"""Rate ratios and cumulative incidence from counts of pairs, by how and when each member's follow-up ended."""

from typing import NamedTuple

import numpy as np
from scipy.special import betaincinv

from velib.models.newton import INFINITE, NO_EVENTS, Z95, Estimate

CENSORED, OUTCOME, COMPETING = range(3)
ENDINGS = 3


class Ends(NamedTuple):
    """The last day at risk, counted from the day of matching, and what happened on it."""

    day: np.ndarray
    ending: np.ndarray


class Pairs(NamedTuple):
    """Each row stands for `number` pairs; or for people, with their ends as exposed and as control."""

    exposed: Ends
    control: Ends
    number: np.ndarray


class WindowCounts(NamedTuple):
    """Of the days in a window on which both members of a pair are at risk. `person_days` are those of each arm."""

    pairs: int
    person_days: int
    exposed_events: int
    control_events: int
    same_day: int

    @classmethod
    def of(cls, pairs: Pairs, first: int, last: int | None) -> "WindowCounts":
        together = np.minimum(pairs.exposed.day, pairs.control.day)
        through = together if last is None else np.minimum(together, last)
        days = np.maximum(through - max(first, 1) + 1, 0)
        exposed, control = ((arm.ending == OUTCOME) & (arm.day == through) & (days > 0) for arm in pairs[:2])
        return cls(*(int(pairs.number @ each) for each in (days > 0, days, exposed, control, exposed & control)))

    def log_ratio(self) -> Estimate:
        """The Mantel-Haenszel ratio over pairs and days, with the sandwich variance over pairs."""
        exposed, control = self.exposed_events, self.control_events
        if not self.pairs:
            return Estimate.none("no pair is at risk in this window")
        if not exposed or not control:
            return Estimate.none(INFINITE if exposed else NO_EVENTS if control else "no events in either arm")
        if exposed == control == self.same_day:
            return Estimate.none("every event fell on the same day as the partner's, so there are no limits")
        variance = (exposed + control - 2 * self.same_day) / (exposed * control)
        return Estimate(float(np.log(exposed / control)), variance**0.5)

    def exact_limit(self) -> float:
        """Where only one arm has events, the finite end of the ratio's Clopper-Pearson interval."""
        share = betaincinv(self.exposed_events + self.control_events, 1, 0.025)
        return float(share / (1 - share) if self.exposed_events else (1 - share) / share)


class Incidence:
    """One arm's Aalen-Johansen estimate, for each day from 0 to its last."""

    def __init__(self, ends: Ends, number: np.ndarray) -> None:
        self.counts = np.zeros((ends.day.max() + 1, ENDINGS), np.int64)
        np.add.at(self.counts, (ends.day, ends.ending), number)
        self.at_risk = np.cumsum(self.counts.sum(axis=1)[::-1])[::-1]
        self.events = np.cumsum(self.counts[:, OUTCOME])
        self._outcome = self.counts[:, OUTCOME] / self.at_risk
        self._either = (self.counts[:, OUTCOME] + self.counts[:, COMPETING]) / self.at_risk
        self._free_before = np.append(1, np.cumprod(1 - self._either)[:-1])
        self.risk = np.cumsum(self._free_before * self._outcome)
        self.se = np.sqrt([(self.counts * self.influence(day) ** 2).sum() for day in range(len(self.risk))])

    def influence(self, day: int) -> np.ndarray:
        """How much one more person moves the risk on `day`, by that person's last day and ending."""
        counted = np.arange(len(self.risk)) <= day
        direct = counted * self._free_before / self.at_risk
        staying = self.counts[:, CENSORED] + np.append(self.at_risk[1:], 0)
        # Whoever leaves by either cause takes away from all the risk that comes later.
        later = counted * (self.risk[day] - self.risk) / np.maximum(staying, 1)
        at_risk = np.cumsum(later * self._either - direct * self._outcome)
        return np.column_stack([at_risk, at_risk + direct - later, at_risk - later])

    def limits(self) -> tuple[np.ndarray, np.ndarray]:
        """Symmetric in the logarithm of the risk, and NaN where it has no variance."""
        with np.errstate(divide="ignore", invalid="ignore"):
            factor = np.where(self.se > 1e-15, np.exp(Z95 * self.se / self.risk), np.nan)
        return self.risk / factor, np.minimum(self.risk * factor, 1)


def risk_difference(exposed: Incidence, control: Incidence, shared: list[Pairs], day: int) -> Estimate:
    """The controls' risk less the exposed's. The arms covary through `shared`: the pairs, and the people in both."""
    of_exposed, of_control = exposed.influence(day), control.influence(day)
    covariance = sum(rows.number @ (of_exposed[rows.exposed] * of_control[rows.control]) for rows in shared)
    apart = exposed.se[day] ** 2 + control.se[day] ** 2
    difference, variance = float(control.risk[day] - exposed.risk[day]), apart - 2 * covariance
    if variance <= 1e-12 * apart + 1e-30:
        return Estimate(difference, np.nan, "too few events so far, so there are no limits")
    return Estimate(difference, float(variance**0.5))
