"""Designs for the methods that read registries."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from velib.calibration.design import Batch, log_ratio, measured
from velib.calibration.populations import ALIKE, CONFOUNDED, RATIO, START, VACCINATED, analyse
from velib.simulate.infections import waves
from velib.simulate.parameters import Frailty, MissingOutcomes, Rollout, Severity

_TRUTH = np.log(RATIO)
_COX = {"method": "cox", **VACCINATED, "adjust": ["age_group"]}


def constant(batch: Batch) -> Iterator[pd.DataFrame]:
    analyses = {"cox": _COX, "poisson": {**_COX, "method": "poisson", "adjust": ["age_group", "week"]}}
    results = analyse(batch, CONFOUNDED, analyses)
    for name in analyses:
        yield log_ratio(name, batch.pick(results["estimates"], analysis=name, term="vaccine"), _TRUTH)


def curves(batch: Batch) -> Iterator[pd.DataFrame]:
    scenario, (early, late) = replace(CONFOUNDED, constant_ve=None, people=2000), (14, 60)
    effect = scenario.curves[0]
    keys = {
        "method": "cox",
        "adjust": ["age_group"],
        "curves": {"vaccine": {"since": "dose1", "by": ["product"], "knots": effect.days[1:-1]}},
        "contrasts": {"versus": {"sum": {"term": "vaccine", "group": "A"}, "minus": {"term": "vaccine", "group": "B"}}},
        "report_days": [early, late],
        "average_over": [early, late],
    }
    results = analyse(batch, scenario, {"cox": keys})
    first, second = effect.log_ratios(np.arange(late + 1))
    own = {"term": "vaccine", "group": "A"}
    for day in (early, late):
        yield log_ratio(f"day {day}", batch.pick(results["estimates"], **own, day=day), first[day])
    versus = batch.pick(results["estimates"], term="versus", day=early)
    yield log_ratio("contrast of two products", versus, first[early] - second[early])
    ratios = np.exp(first[early:])
    yield log_ratio(f"average, days {early} to {late}", batch.pick(results["averages"], **own), np.log(ratios.mean()))
    yield measured("fall in VE", batch.pick(results["waning"], **own), "fall", ratios[-1] - ratios[0])


def clustered(batch: Batch) -> Iterator[pd.DataFrame]:
    """Nobody leaves the risk set after an infection, so the frailty changes the variance and not the ratio."""
    frailty = Frailty(share=0.15, uptake=1, other_death=1, infection=10)
    scenario = replace(ALIKE, people=500, waves=(), frailty=frailty, reinfection_days=1)
    keys = {"method": "cox", "status": VACCINATED["status"], "recurrent": True}
    results = analyse(batch, scenario, {name: {**keys, "variance": name} for name in ("clustered", "model")})
    for name in results.run["analyses"]:
        rows = batch.pick(results["estimates"], analysis=name, term="vaccine")
        yield log_ratio(f"variance: {name}", rows, _TRUTH, name == "clustered")


def imputation(batch: Batch) -> Iterator[pd.DataFrame]:
    severity = Severity(at_70=0.6, per_decade=1, vaccinated_ratio=0.7)
    scenario = replace(ALIKE, hospitalization=severity, missing_outcomes=MissingOutcomes())
    keys = {"method": "cox", **VACCINATED, "outcome": "hospitalization", "dated": "infection"}
    analyses = {
        name: {**keys, "outcome_status": {"column": "hospitalized", "unknown": name}} for name in ("impute", "exclude")
    }
    results = analyse(batch, scenario, analyses)
    for name in analyses:
        rows = batch.pick(results["estimates"], analysis=name, term="vaccine")
        yield log_ratio(f"unknown: {name}", rows, _TRUTH + np.log(severity.vaccinated_ratio), name == "impute")


def kaplan_meier(batch: Batch) -> Iterator[pd.DataFrame]:
    landmark, day = 14, 70
    keys = {"method": "kaplan_meier", **VACCINATED, "landmark": landmark, "report_days": [day]}
    risks = analyse(batch, ALIKE, {"risk": keys})["risks"]
    hazard = waves(ALIKE)[0, landmark : day + 1].sum()
    for name, term, ratio in (("unvaccinated", "reference", 1), ("vaccinated", "vaccine", RATIO)):
        yield measured(f"risk, {name}", batch.pick(risks, term=term), "risk", -np.expm1(-hazard * ratio))


def test_negative(batch: Batch) -> Iterator[pd.DataFrame]:
    keys, columns = {"method": "test_negative", **VACCINATED}, ["age_group", "week"]
    analyses = {"conditional": {**keys, "match_on": columns}, "ordinary": {**keys, "adjust": columns}}
    results = analyse(batch, replace(CONFOUNDED, negative_tests=1), analyses)
    for name in analyses:
        yield log_ratio(name, batch.pick(results["estimates"], analysis=name, term="vaccine"), _TRUTH)


def depletion(batch: Batch) -> Iterator[pd.DataFrame]:
    """VE never wanes, and 60% of infections are unreported."""
    rollout = Rollout(opens=((18, START),), uptake=((18, 0.5),), mean_delay=3)
    scenario, day = replace(ALIKE, people=2000, waves=(), background_hazard=0.008, rollout=rollout), 70
    scenario = replace(scenario, unreported_share=0.6)
    keys = {
        "method": "cox",
        "status": {"vaccine": {"since": "dose1", "shape": "linear"}},
        "report_days": [day],
        "depletion": {"infections_per_case": 1 / (1 - scenario.unreported_share), "starts": [1]},
    }
    results = analyse(batch, scenario, {"cox": keys})
    yield log_ratio(f"corrected, day {day}", batch.pick(results["depletion"], day=day), _TRUTH)
    yield log_ratio(f"uncorrected, day {day}", batch.pick(results["estimates"], day=day), _TRUTH, is_valid=False)
