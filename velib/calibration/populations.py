"""Small populations from the simulator, with so many infections that 1,000 people say enough."""

from collections.abc import Mapping
from dataclasses import replace
from datetime import date
from typing import Any

import numpy as np
import pyarrow as pa

from velib.calibration.design import REPLICATE, Batch
from velib.results import StoredResults
from velib.simulate.parameters import Attribute, ConstantVE, Effect, Product, Rollout, Scenario, Severity, Wave
from velib.simulate.population import simulate_chunk
from velib.simulate.study import study_keys

START = date(2021, 1, 4)
RATIO = 0.4
_ONE_REGION = Attribute("region", ("all",), (1,), risk=(1,), uptake=(1,))

CONFOUNDED = Scenario(
    name="calibration",
    title="Twelve weeks with one wave. The old are vaccinated sooner and more, and have half the risk",
    people=1000,
    start=START,
    end=date(2021, 3, 28),
    age_groups=(18, 60),
    age_density=((18, 1.0), (90, 1.0), (91, 0.0)),
    age_risk=((18, 1.0), (60, 0.5)),
    attributes=(Attribute("sex", ("F", "M"), (1, 1), risk=(1, 1), uptake=(1, 1)), _ONE_REGION),
    waves=(Wave(date(2021, 2, 25), 20, 0.008),),
    background_hazard=0.005,
    products=(Product("A", 0.5, None), Product("B", 0.5, None)),
    rollout=Rollout(opens=((60, START), (18, date(2021, 1, 11))), uptake=((18, 0.5), (70, 0.8)), mean_delay=12),
    curves=(Effect("vaccine", "dose1", ((0, 0.7, 0.3), (0, 0.5, 0.2)), (0, 14, 84)),),
    negative_tests=0,
    death=Severity(0, 1, 1),
    constant_ve=ConstantVE("dose1", 1, (1 - RATIO,)),
)
ALIKE = replace(CONFOUNDED, age_risk=((18, 1.0),))
VACCINATED = {"status": {"vaccine": {"since": "dose1"}}, "prior_infection": "exclude"}


def registries(batch: Batch, scenario: Scenario) -> dict[str, Any]:
    """People are independent of each other, so each run of `scenario.people` of them is a population of its own."""
    tables = simulate_chunk(scenario, int(batch.random.integers(2**32)), 0, batch.size * scenario.people)
    tables["people"] = tables["people"].append_column(REPLICATE, pa.array(np.repeat(batch.labels, scenario.people)))
    return {name: tables[name] for name in ("people", "vaccinations", "tests", "deaths")}


def analyse(
    batch: Batch,
    scenario: Scenario,
    analyses: Mapping[str, Mapping[str, Any]],
    tables: Mapping[str, Any] | None = None,
) -> StoredResults:
    study = {key: value for key, value in study_keys(scenario).items() if key != "analyses"}
    return batch.run(analyses, tables or registries(batch, scenario), **study)
