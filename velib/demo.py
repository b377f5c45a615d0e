"""Simulates registries, runs their study, and keeps the truth beside the estimates."""

import secrets
from pathlib import Path

from velib import pipeline
from velib.engine.session import start_engine
from velib.progress import stage
from velib.registries.pseudonyms import Key
from velib.results import StoredResults, tidy
from velib.simulate.scenario import SCENARIOS
from velib.simulate.truth import truth
from velib.simulate.write import Simulation
from velib.stages.given import GivenStudy
from velib.stages.keys import find_key
from velib.stages.runs import check_output
from velib.stages.site import Site

_SMALL_PEOPLE = 500_000


def simulate(simulation: Simulation, master: str | None = None) -> Path:
    """Returns the study file."""
    simulation.refuse_foreign_folder()
    engine = start_engine(master=master, small=simulation.people <= _SMALL_PEOPLE)
    with stage(f"simulating {simulation.people:,} people"):
        return simulation.write(engine)


def demo(out: Path, people: int | None = None) -> StoredResults:
    scenario = SCENARIOS["demo"]
    check_output(out)
    study = simulate(Simulation(scenario, people or scenario.people, out.absolute() / "data", format="csv"))

    def add_truth(results: StoredResults) -> None:
        true = truth(scenario).query("outcome == 'infection'").drop(columns="outcome")
        results.tables["truth"] = tidy(true.assign(analysis="waning")[["analysis", *true.columns]])

    return pipeline.run(GivenStudy.of(study), Site(out), _demo_key(study.with_name("key")), add_truth)


def _demo_key(file: Path) -> Key:
    """Kept beside the simulated people, so that later commands can use the demo's lake."""
    if not file.exists():
        file.write_text(secrets.token_hex(32))
    return find_key(file=file)
