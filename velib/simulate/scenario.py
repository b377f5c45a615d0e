"""The built-in scenarios. They have the shape of published studies; their effects are invented."""

from dataclasses import replace
from datetime import date
from statistics import NormalDist

from velib.simulate.parameters import (
    Attribute,
    Booster,
    ConstantVE,
    Effect,
    Frailty,
    MissingOutcomes,
    Product,
    Rollout,
    Scenario,
    Severity,
    Wave,
)

__all__ = ["SCENARIOS", "ConstantVE", "Frailty", "MissingOutcomes", "Scenario"]

_PFIZER = Product("BNT162b2", 0.52, 21)
_MODERNA = Product("mRNA-1273", 0.38, 28, min_age=18)
_JANSSEN = Product("Ad26.COV2.S", 0.10, None, available=date(2021, 3, 1), min_age=18)
_SEX = Attribute("sex", ("F", "M"), (51, 49), risk=(1, 0.9), uptake=(1, 0.8))
_RACE = Attribute("race", ("white", "black", "other"), (64, 22, 14), risk=(1, 1.15, 1.3), uptake=(1, 0.7, 0.9))
_ADULTS = ((18, 1.0), (60, 1.0), (75, 0.6), (90, 0.12), (100, 0.0))
_AGE_RISK = ((5, 0.75), (25, 1.3), (45, 1.1), (60, 0.85), (75, 0.65))
_OLDEST_FIRST = (
    (75, date(2020, 12, 21)),
    (65, date(2021, 1, 14)),
    (50, date(2021, 2, 24)),
    (16, date(2021, 3, 31)),
    (12, date(2021, 5, 13)),
    (5, date(2021, 11, 3)),
)
_PRIOR_INFECTION = Effect("prior_infection", "infection", ((0.9, 0.6),), (0, 360))


def _areas(count: int) -> Attribute:
    """Areas of log-normal size. Those at more risk take up less vaccine."""

    def scores(step: float) -> list[float]:
        return [NormalDist().inv_cdf((number * step) % 1) for number in range(1, count + 1)]

    deprivation = scores(2**0.5)
    return Attribute(
        "region",
        tuple(f"A{number:04}" for number in range(1, count + 1)),
        tuple(2.2**score for score in scores(3**0.5)),
        risk=tuple(1.7**score for score in deprivation),
        uptake=tuple(0.65**score for score in deprivation),
    )


_DEMO = Scenario(
    name="demo",
    title="Waning of two vaccines in a simulated population",
    people=100_000,
    start=date(2021, 1, 1),
    end=date(2022, 2, 28),
    age_groups=(18, 35, 50, 65),
    age_density=_ADULTS,
    age_risk=_AGE_RISK,
    attributes=(
        _SEX,
        Attribute("region", ("North", "Central", "South"), (30, 45, 25), risk=(1, 1.25, 1.6), uptake=(1, 0.8, 0.5)),
    ),
    waves=(
        Wave(date(2021, 3, 20), 40, 0.0014),
        Wave(date(2021, 8, 20), 35, 0.0022),
        Wave(date(2022, 1, 15), 22, 0.005),
    ),
    background_hazard=0.0005,
    products=(replace(_PFIZER, share=0.55), replace(_MODERNA, share=0.45)),
    rollout=Rollout(
        opens=((65, date(2021, 1, 4)), (50, date(2021, 2, 1)), (35, date(2021, 3, 1)), (18, date(2021, 4, 1))),
        uptake=((18, 0.68), (50, 0.8), (75, 0.92)),
        boosters=(Booster(date(2021, 10, 1), 0.45, gap=180, switch_share=0.15),),
    ),
    curves=(
        Effect("vaccine", "dose1", ((0, 0.7, 0.86, 0.62, 0.35), (0, 0.75, 0.9, 0.77, 0.56)), (0, 30, 60, 180, 300)),
        Effect("booster", "booster", ((0, 0.68, 0.45),), (0, 30, 90)),
        _PRIOR_INFECTION,
    ),
    eras=(("alpha", date(2021, 1, 1)), ("delta", date(2021, 7, 1)), ("omicron", date(2021, 12, 15))),
)

_NORTH_CAROLINA = Scenario(
    name="north-carolina",
    title="Vaccination, boosters and prior infection in a simulated state",
    people=1_000_000,
    start=date(2020, 3, 2),
    end=date(2022, 6, 3),
    age_groups=(0, 18, 35, 50, 65),
    age_density=((0, 0.9), *_ADULTS),
    age_risk=_AGE_RISK,
    attributes=(
        _SEX,
        _RACE,
        Attribute("region", ("Piedmont", "Coastal", "Mountain"), (61, 27, 12), (1, 1.1, 0.9), (1, 0.7, 0.8)),
    ),
    waves=(
        Wave(date(2020, 7, 15), 35, 0.00011),
        Wave(date(2021, 1, 5), 38, 0.0007),
        Wave(date(2021, 9, 1), 28, 0.00095),
        Wave(date(2022, 1, 15), 15, 0.0049),
        Wave(date(2022, 5, 28), 22, 0.0006),
    ),
    background_hazard=0.00006,
    products=(_PFIZER, _MODERNA, _JANSSEN),
    rollout=Rollout(
        opens=_OLDEST_FIRST,
        uptake=((5, 0.3), (15, 0.54), (30, 0.66), (55, 0.79), (75, 0.92)),
        mean_delay=70,
        boosters=(
            Booster(date(2021, 9, 25), 0.5, min_age=12, switch_share=0.18),
            Booster(date(2022, 3, 30), 0.3, gap=120, min_age=50, switch_share=0.1),
        ),
    ),
    curves=(
        Effect(
            "vaccine",
            "dose1",
            ((0, 0.66, 0.84, 0.6, 0.36, 0.25), (0, 0.72, 0.88, 0.7, 0.46, 0.34), (0, 0.68, 0.66, 0.54, 0.4, 0.3)),
            (0, 30, 60, 180, 300, 420),
        ),
        Effect("booster", "booster", ((0, 0.6, 0.2),), (0, 30, 150)),
        Effect("booster2", "booster2", ((0, 0.45),), (0, 30)),
        Effect("prior_infection", "infection", ((0.95, 0.8, 0.5),), (0, 120, 360)),
    ),
    report_days=(30, 60, 90, 120, 180, 270, 360),
    eras=(("pre-delta", date(2020, 3, 2)), ("delta", date(2021, 7, 1)), ("omicron", date(2021, 12, 15))),
    reinfection_days=14,
)

_ISRAEL = Scenario(
    name="israel",
    title="A fast roll-out during a wave, in many small simulated areas",
    people=1_000_000,
    start=date(2020, 12, 20),
    end=date(2021, 3, 20),
    history_days=294,
    age_groups=(16, 40, 50, 60, 70, 80),
    age_density=((16, 1.5), (40, 1.2), (65, 0.75), (85, 0.2), (100, 0.0)),
    age_risk=_AGE_RISK,
    attributes=(_SEX, _areas(1373)),
    waves=(
        Wave(date(2020, 7, 20), 18, 0.00015),
        Wave(date(2020, 9, 25), 16, 0.0005),
        Wave(date(2021, 1, 20), 28, 0.0008),
    ),
    background_hazard=0.00003,
    local_waves=True,
    products=(replace(_PFIZER, share=1),),
    rollout=Rollout(
        opens=((60, date(2020, 12, 20)), (50, date(2021, 1, 8)), (40, date(2021, 1, 17)), (16, date(2021, 1, 28))),
        uptake=((16, 0.78), (50, 0.88), (70, 0.95)),
        mean_delay=16,
        partial_share=0.01,
        late_share=0.02,
        late_days=10,
    ),
    curves=(
        Effect("vaccine", "dose1", ((0, 0.82, 0.94),), (0, 30, 60)),
        Effect("prior_infection", "infection", ((0.94,),), shape="constant"),
    ),
    report_days=(14, 30, 45, 60),
    negative_tests=1.5,
    severe_disease=Severity(0.07, 1.8, 0.45),
)

_VETERANS = Scenario(
    name="veterans",
    title="Infection and death in an older simulated cohort",
    people=300_000,
    start=date(2021, 2, 1),
    end=date(2021, 10, 1),
    history_days=62,
    age_groups=(18, 50, 65, 75),
    age_density=((18, 0.03), (35, 0.5), (50, 0.6), (72, 1.5), (82, 0.5), (100, 0.0)),
    age_risk=_AGE_RISK,
    attributes=(
        replace(_SEX, sizes=(11, 89)),
        _RACE,
        Attribute(
            "region", ("Northeast", "Midwest", "South", "West"), (14, 21, 43, 22), (1, 1.1, 1.4, 1), (1, 0.9, 0.6, 0.9)
        ),
    ),
    waves=(Wave(date(2021, 1, 5), 40, 0.0009), Wave(date(2021, 8, 25), 30, 0.002)),
    background_hazard=0.0002,
    products=(replace(_PFIZER, share=0.42), replace(_MODERNA, share=0.46), replace(_JANSSEN, share=0.12)),
    rollout=Rollout(
        opens=((75, date(2020, 12, 21)), (65, date(2021, 1, 11)), (50, date(2021, 2, 8)), (18, date(2021, 3, 8))),
        uptake=((20, 0.55), (50, 0.72), (75, 0.88)),
        mean_delay=40,
        partial_share=0.05,
        late_share=0.08,
        late_days=60,
        mixed_share=0.01,
    ),
    curves=(
        Effect(
            "vaccine",
            "dose1",
            ((0, 0.7, 0.87, 0.48), (0, 0.74, 0.89, 0.6), (0, 0.72, 0.68, 0.2)),
            (0, 30, 60, 210),
        ),
        Effect("prior_infection", "infection", ((0.8,),), shape="constant"),
    ),
    report_days=(30, 60, 90, 120, 180),
    negative_tests=2.0,
    diagnoses=True,
    death_notices=True,
)

_CALIFORNIA = Scenario(
    name="california",
    title="Waning among simulated people who seek tests",
    people=300_000,
    start=date(2021, 2, 23),
    end=date(2021, 12, 5),
    history_days=84,
    age_groups=(13, 30, 50, 65),
    age_density=((13, 1.0), *_ADULTS),
    age_risk=_AGE_RISK,
    attributes=(
        _SEX,
        Attribute(
            "region",
            ("Bay Area", "Sacramento", "Central Valley", "Los Angeles", "San Diego"),
            (21, 9, 13, 46, 11),
            risk=(1, 1.3, 1.8, 1.5, 1.4),
            uptake=(1, 0.6, 0.4, 0.65, 0.8),
        ),
    ),
    waves=(
        Wave(date(2021, 1, 1), 25, 0.0007),
        Wave(date(2021, 8, 20), 35, 0.0007),
        Wave(date(2021, 12, 15), 30, 0.0005),
    ),
    background_hazard=0.00015,
    products=(replace(_PFIZER, share=0.58), replace(_MODERNA, share=0.42)),
    rollout=Rollout(
        opens=_OLDEST_FIRST,
        uptake=((13, 0.72), (40, 0.84), (70, 0.93)),
        late_share=0.35,
        late_days=42,
        boosters=(Booster(date(2021, 9, 25), 0.5, gap=180, switch_share=0.1),),
    ),
    states=(
        Effect("partial", "dose1", ((0.55,),), shape="constant", from_day=14),
        Effect("vaccine", "dose2", ((0.91, 0.55),), (14, 240), shape="sqrt", from_day=14),
        Effect("booster", "booster", ((0.93,),), shape="constant", from_day=7),
    ),
    curves=(Effect("prior_infection", "infection", ((0.85,),), shape="constant"),),
    report_days=(14, 30, 60, 120, 180, 240),
    negative_tests=3.0,
    symptoms=True,
)

SCENARIOS: dict[str, Scenario] = {
    scenario.name: scenario
    for scenario in (
        _DEMO,
        _NORTH_CAROLINA,
        replace(_NORTH_CAROLINA, name="north-carolina-missing", missing_outcomes=MissingOutcomes()),
        _ISRAEL,
        _VETERANS,
        _CALIFORNIA,
    )
}
