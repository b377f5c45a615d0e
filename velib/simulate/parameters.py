"""The parameters of a simulated population. They are frozen and hold tuples; vary them with `dataclasses.replace`."""

import datetime as dt
from dataclasses import dataclass
from typing import Literal

import numpy as np

from velib.errors import VelibError
from velib.study.terms import dose_position

VACCINE = "vaccine"
ByAge = tuple[tuple[int, float], ...]


@dataclass(frozen=True)
class Attribute:
    """For each level: its relative size, its ratio of infection hazard and its odds ratio of vaccination."""

    name: str
    levels: tuple[str, ...]
    sizes: tuple[float, ...]
    risk: tuple[float, ...]
    uptake: tuple[float, ...]


@dataclass(frozen=True)
class Wave:
    """A bell-shaped rise in the daily infection hazard, with a standard deviation of `width` days."""

    peak: dt.date
    width: float
    height: float


@dataclass(frozen=True)
class Product:
    """`interval` is the recommended number of days to the second dose, and None if one dose is the series."""

    name: str
    share: float
    interval: int | None
    available: dt.date = dt.date.min
    min_age: int = 0


@dataclass(frozen=True)
class Booster:
    """Taken by a share of those with the dose before, at least `gap` days after it."""

    opens: dt.date
    uptake: float
    gap: int = 150
    min_age: int = 18
    switch_share: float = 0.0


@dataclass(frozen=True)
class Rollout:
    """`opens` gives the first day for each age and above; `uptake` the share vaccinated in the end, by age."""

    opens: tuple[tuple[int, dt.date], ...]
    uptake: ByAge
    mean_delay: float = 50
    partial_share: float = 0.04
    late_share: float = 0.05
    late_days: int = 30
    mixed_share: float = 0.0
    boosters: tuple[Booster, ...] = ()


@dataclass(frozen=True)
class Effect:
    """A true state or curve. `ve` is the VE on each of `days`: one row for all products, or one for each.

    The log ratio of `linear` is straight between `days`, which start at 0, and level after the last. That of `sqrt`
    is the line in √u through its two days. `constant` has one value.
    """

    name: str
    since: str
    ve: tuple[tuple[float, ...], ...]
    days: tuple[int, ...] = (0,)
    shape: Literal["constant", "linear", "sqrt"] = "linear"
    from_day: int = 1

    def __post_init__(self) -> None:
        if self.since != "infection" and not dose_position(self.since):
            raise VelibError(f"Effect '{self.name}': 'since' must be a dose or 'infection', not '{self.since}'.")
        if any(len(row) != len(self.days) or max(row) >= 1 for row in self.ve) or self.from_day < 1:
            raise VelibError(f"Effect '{self.name}' needs a VE below 1 for each of its days, and 'from_day' above 0.")
        count = len(self.days)
        fits = {"constant": count == 1, "sqrt": count == 2, "linear": count > 1 and self.days[0] == 0}[self.shape]
        if not fits or list(self.days) != sorted(set(self.days)):
            raise VelibError(f"Effect '{self.name}' needs rising days: one if constant, two if sqrt, from 0 if linear.")

    @property
    def by_product(self) -> bool:
        return len(self.ve) > 1

    def log_ratios(self, days: np.ndarray) -> np.ndarray:
        """One row for each row of `ve`, one column for each number of days since the event."""
        nodes = np.log1p(-np.array(self.ve, float))
        if self.shape == "sqrt":
            first, last = np.sqrt(self.days)
            values = nodes[:, :1] + np.diff(nodes) * (np.sqrt(days) - first) / (last - first)
        else:
            values = np.array([np.interp(days, self.days, row) for row in nodes])
        return np.where(days >= self.from_day, values, 0.0)


@dataclass(frozen=True)
class Severity:
    """An outcome's probability after an infection at age 70, its growth per decade, and its ratio if vaccinated."""

    at_70: float
    per_decade: float
    vaccinated_ratio: float


@dataclass(frozen=True)
class ConstantVE:
    """No effect until `from_day` after the dose, and then this VE for good: one for all products, or one for each."""

    since: str = "primary"
    from_day: int = 14
    ve: tuple[float, ...] = (0.8,)


@dataclass(frozen=True)
class Frailty:
    """A share of people, marked in no registry, and the ratios of their uptake and hazards to those of the rest."""

    share: float = 0.15
    uptake: float = 0.4
    other_death: float = 8.0
    infection: float = 1.8


@dataclass(frozen=True)
class MissingOutcomes:
    """The share of unvaccinated cases of unknown status at each end of the period, and the vaccinated's odds ratio."""

    at_start: float = 0.15
    at_end: float = 0.4
    vaccinated_odds: float = 4.0


@dataclass(frozen=True)
class Scenario:
    name: str
    title: str
    people: int
    start: dt.date
    end: dt.date
    age_groups: tuple[int, ...]
    age_density: ByAge
    age_risk: ByAge
    attributes: tuple[Attribute, ...]
    waves: tuple[Wave, ...]
    background_hazard: float
    products: tuple[Product, ...]
    rollout: Rollout
    curves: tuple[Effect, ...]
    states: tuple[Effect, ...] = ()
    report_days: tuple[int, ...] = (30, 60, 90, 120, 180, 270)
    eras: tuple[tuple[str, dt.date], ...] = ()
    reinfection_days: int = 90
    history_days: int = 0
    local_waves: bool = False
    negative_tests: float = 0.5
    hospitalization: Severity = Severity(0.12, 1.55, 0.5)
    severe_disease: Severity | None = None
    death: Severity = Severity(0.025, 2.3, 0.35)
    yearly_deaths_at_70: float = 0.022
    symptoms: bool = False
    diagnoses: bool = False
    death_notices: bool = False

    constant_ve: ConstantVE | None = None
    unreported_share: float = 0.0
    frailty: Frailty | None = None
    vaccinated_testing_ratio: float = 1.0
    missing_dose_share: float = 0.0
    unlinked_dose_share: float = 0.0
    census_factor: float = 1.0
    missing_outcomes: MissingOutcomes | None = None

    def __post_init__(self) -> None:
        lost = (self.missing_dose_share, self.unlinked_dose_share)
        shares = (self.unreported_share, *lost, sum(lost))
        positive = ("vaccinated_testing_ratio", "census_factor", "background_hazard", "reinfection_days")
        states, curves = self.true_effects()
        rules = {
            "'end' must not be before 'start'": self.start <= self.end,
            "shares must lie between 0 and 1": all(0 <= share <= 1 for share in shares),
            **{f"'{name}' must be above 0": getattr(self, name) > 0 for name in positive},
            "it needs the attributes 'sex' and 'region'": {"sex", "region"} <= {a.name for a in self.attributes},
            f"it needs an effect named '{VACCINE}'": any(e.name == VACCINE for e in states + curves),
            "an effect of a dose needs one VE for all products, or one for each": all(
                len(effect.ve) in (1, len(self.products)) for effect in states + curves
            ),
            "an effect since infection must be a curve with one row of VE": not any(
                effect.since == "infection" and (effect in states or effect.by_product) for effect in states + curves
            ),
        }
        for rule, holds in rules.items():
            if not holds:
                raise VelibError(f"Scenario '{self.name}': {rule}.")

    @property
    def origin(self) -> dt.date:
        """The first simulated day. Inside the simulator, days are counted from it."""
        return self.start - dt.timedelta(days=self.history_days)

    @property
    def days(self) -> int:
        """The number of simulated days, those before the period included."""
        return self.day(self.end) + 1

    def day(self, date: dt.date) -> int:
        return (date - self.origin).days

    def attribute(self, name: str) -> Attribute:
        return next(attribute for attribute in self.attributes if attribute.name == name)

    def true_effects(self) -> tuple[tuple[Effect, ...], tuple[Effect, ...]]:
        """The states and the curves in force. `constant_ve` takes the place of every effect of a dose."""
        if not (constant := self.constant_ve):
            return self.states, self.curves
        rows = tuple((ve,) for ve in constant.ve)
        state = Effect(VACCINE, constant.since, rows, shape="constant", from_day=constant.from_day)
        return (state,), tuple(curve for curve in self.curves if curve.since == "infection")

    def milder_under(self) -> tuple[Effect, ...]:
        """The effects under which an infection is milder: `vaccine`, and any states that take over from it."""
        states, curves = self.true_effects()
        names = [state.name for state in states]
        return states[names.index(VACCINE) :] if VACCINE in names else tuple(c for c in curves if c.name == VACCINE)

    def severities(self) -> dict[str, Severity]:
        """The outcomes that can follow an infection, in the order in which they do."""
        outcomes = {"hospitalization": self.hospitalization, "severe_disease": self.severe_disease, "death": self.death}
        return {name: severity for name, severity in outcomes.items() if severity}
