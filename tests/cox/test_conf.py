from pathlib import Path

import yaml

from tests.support import run_study
from velib.simulate.population import simulate_chunk
from velib.simulate.scenario import SCENARIOS
from velib.study.load import build_study

CONF = Path(__file__).parents[2] / "conf"


def test_north_carolina_is_valid_and_its_contrasts_find_their_groups():
    keys = yaml.safe_load((CONF / "north-carolina.yaml").read_text())
    build_study(keys, CONF)
    del keys["registries"]
    keys["analyses"] = {name: spec for name, spec in keys["analyses"].items() if "contrasts" in spec}
    results = run_study(keys, simulate_chunk(SCENARIOS["north-carolina-missing"], 1, 0, 6000), batch_rows=50_000)
    contrasts = {name for spec in keys["analyses"].values() for name in spec["contrasts"]}
    assert len(contrasts) == 8
    assert contrasts <= set(results["curves"]["term"])
