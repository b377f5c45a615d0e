"""What follows an infection: whether it is reported, how severe it gets, and what of that is known."""

from dataclasses import dataclass

import numpy as np

from velib.simulate.doses import Doses
from velib.simulate.draws import Draws
from velib.simulate.infections import draw_infections
from velib.simulate.parameters import Scenario
from velib.simulate.people import NEVER, People

MAX_GAP = 60
STATUS_COLUMNS = {"hospitalization": "hospitalized", "death": "died"}
_MEAN_GAP_AFTER_LAST_STAGE = {"hospitalization": 6, "severe_disease": 3, "death": 10}


@dataclass(frozen=True)
class Cases:
    """Reported infections. `follows` holds each outcome's day or `NEVER`; `unknown` whether no registry has it."""

    person: np.ndarray
    day: np.ndarray
    follows: dict[str, np.ndarray]
    unknown: dict[str, np.ndarray]


@dataclass(frozen=True)
class Deaths:
    """One entry for each person."""

    day: np.ndarray
    of_disease: np.ndarray
    recorded: np.ndarray


def testing_rate(scenario: Scenario, vaccinated: np.ndarray) -> np.ndarray:
    """Relative to the group that tests more."""
    ratio = scenario.vaccinated_testing_ratio
    return np.where(vaccinated, ratio, 1) / max(ratio, 1)


def _unknown_share(scenario: Scenario, day: np.ndarray, vaccinated: np.ndarray) -> np.ndarray:
    if not (missing := scenario.missing_outcomes):
        return np.zeros(len(day))
    share = np.interp(day, (scenario.history_days, scenario.days - 1), (missing.at_start, missing.at_end))
    odds_ratio = np.where(vaccinated, missing.vaccinated_odds, 1)
    return share * odds_ratio / (1 - share + share * odds_ratio)


def _outcome_days(
    scenario: Scenario, people: People, doses: Doses, person: np.ndarray, day: np.ndarray, draws: Draws
) -> dict[str, np.ndarray]:
    milder = np.zeros(len(day), bool)
    for effect in scenario.milder_under():
        milder |= day - doses.event(effect.since)[0][person] >= effect.from_day
    # One draw for all outcomes, so that the rarer ones are among the commoner.
    luck, gap, follows = draws.uniform("severity"), np.zeros(len(day), np.int64), {}
    for name, severity in scenario.severities().items():
        risk = severity.at_70 * severity.per_decade ** people.decades_over_70[person]
        if name == "death":
            risk *= people.death_ratio[person]
        risk = np.minimum(risk, 1) * np.where(milder, severity.vaccinated_ratio, 1)
        gap += draws.delay(f"{name} gap", _MEAN_GAP_AFTER_LAST_STAGE[name])
        follows[name] = np.where(luck < risk, day + np.minimum(gap, MAX_GAP), NEVER)
    return follows


def draw_outcomes(scenario: Scenario, people: People, doses: Doses) -> tuple[Cases, Deaths]:
    person, day = draw_infections(scenario, people, doses)
    draws, vaccinated = people.draws.of_records(person, day), day > doses.day[person, 0]
    follows = _outcome_days(scenario, people, doses, person, day, draws)
    gravely_ill = np.any([days < NEVER for days in follows.values()], axis=0)
    tested = gravely_ill | draws.chance("seeks a test", testing_rate(scenario, vaccinated))
    # An unreported infection has given its immunity, and leaves no other trace.
    reported = tested & ~draws.chance("unreported", scenario.unreported_share)

    death_day = people.other_death.copy()
    np.minimum.at(death_day, person[reported], follows["death"][reported])
    kept = reported & (day <= death_day[person])
    follows = {name: np.where(days <= death_day[person], days, NEVER)[kept] for name, days in follows.items()}
    share = _unknown_share(scenario, day, vaccinated)
    unknown = {name: draws.chance(f"{name} unknown", share * (name in STATUS_COLUMNS))[kept] for name in follows}
    cases = Cases(person[kept], day[kept], follows, unknown)

    fatal = follows["death"] < NEVER
    of_disease = np.zeros(len(death_day), bool)
    of_disease[cases.person[fatal]] = True
    # The registries run on after the period, until the outcomes of its last infections are in.
    recorded = death_day < scenario.days + MAX_GAP
    recorded[cases.person[fatal & unknown["death"]]] = False
    return cases, Deaths(death_day, of_disease, recorded)
