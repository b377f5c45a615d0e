"""The doses that people get if they live. They depend on attributes and the calendar, never on an outcome."""

from dataclasses import dataclass

import numpy as np

from velib.simulate.parameters import Scenario
from velib.simulate.people import MAX_AGE, NEVER, People, at_age
from velib.study.terms import dose_position

_BOOSTER_DELAY = 35
_ON_TIME_DAYS = 4


@dataclass(frozen=True)
class Doses:
    """One row for each person and one column for each dose in turn. The last column is always `NEVER`."""

    day: np.ndarray
    product: np.ndarray
    series: np.ndarray

    def event(self, name: str) -> tuple[np.ndarray, np.ndarray]:
        """Each person's day and product of an event such as `dose2` or `booster`."""
        position = dose_position(name)
        assert position
        kind, number = position
        column = np.minimum(number - 1 + (self.series if kind == "primary" else 0), self.day.shape[1] - 1)
        rows = np.arange(len(self.day))
        return self.day[rows, column], self.product[rows, column]


def _first_day(scenario: Scenario, people: People) -> np.ndarray:
    rollout = scenario.rollout
    opens = np.full(MAX_AGE + 1, NEVER)
    for age, date in sorted(rollout.opens):
        opens[age:] = max(scenario.day(date), 0)
    share = at_age(rollout.uptake, np.arange(MAX_AGE + 1))[people.age]
    odds_ratio = np.ones(len(share))
    for attribute in scenario.attributes:
        odds_ratio *= np.array(attribute.uptake)[people.levels[attribute.name]]
    share = share * odds_ratio / (1 - share + share * odds_ratio)
    if scenario.frailty:
        share[people.frail] *= scenario.frailty.uptake
    day = opens[people.age] + people.draws.delay("first dose", rollout.mean_delay)
    return np.where(people.draws.chance("uptake", share), day, NEVER)


def _product(scenario: Scenario, people: People, day: np.ndarray, purpose: str, but: np.ndarray | int) -> np.ndarray:
    """A product other than `but`, by market share among those open to the person; the first product if none is."""
    total, bounds = np.zeros(len(day)), []
    for number, product in enumerate(scenario.products):
        is_open = (day >= scenario.day(product.available)) & (people.age >= product.min_age) & (but != number)
        total = total + product.share * is_open
        bounds.append(total)
    return (np.array(bounds) < people.draws.uniform(purpose) * total).sum(axis=0)


def draw_doses(scenario: Scenario, people: People) -> Doses:
    rollout, draws = scenario.rollout, people.draws
    first = _first_day(scenario, people)
    first_product = _product(scenario, people, first, "product", -1)
    interval = np.array([product.interval or 0 for product in scenario.products])[first_product]
    series = np.where(interval > 0, 2, 1)
    rows = np.arange(len(first))
    day = np.full((len(first), len(rollout.boosters) + 3), NEVER)
    product = np.repeat(first_product[:, None], day.shape[1], axis=1)
    day[:, 0] = first

    late = draws.chance("late", rollout.late_share) * (_ON_TIME_DAYS + draws.below("late days", rollout.late_days))
    second = first + interval + np.maximum(late, (_ON_TIME_DAYS * draws.uniform("second dose") ** 3).astype(np.int64))
    day[:, 1] = np.where((series == 1) | draws.chance("partial", rollout.partial_share), NEVER, second)
    if rollout.mixed_share:
        other = _product(scenario, people, day[:, 1], "mixed product", first_product)
        product[:, 1] = np.where(draws.chance("mixed", rollout.mixed_share), other, first_product)

    for number, booster in enumerate(rollout.boosters):
        name, column = f"booster {number}", series + number
        due = np.maximum(day[rows, column - 1] + booster.gap, scenario.day(booster.opens))
        due += draws.delay(f"{name} delay", _BOOSTER_DELAY)
        # The old take more boosters, as they take more first doses.
        takes = draws.chance(name, booster.uptake * (0.5 + people.age / 100)) & (people.age >= booster.min_age)
        day[rows, column] = np.where(takes, due, NEVER)
        before = product[rows, column - 1]
        other = _product(scenario, people, due, f"{name} product", before)
        product[rows, column] = np.where(draws.chance(f"{name} switch", booster.switch_share), other, before)
    day[day >= scenario.days] = NEVER
    return Doses(day, product, series)
