"""How far VE moves when linkage replaces the true identifier, as JSON lines. It runs in one process.

python benchmarks/linkage_ve.py PEOPLE ERROR_RATE...
"""

import json
import sys
from typing import Any

import pandas as pd
import pyarrow as pa

from velib.pipeline import run_in_memory
from velib.simulate.names import FIELDS, with_names
from velib.simulate.population import simulate_chunk
from velib.simulate.scenario import SCENARIOS
from velib.simulate.study import study_keys

SCENARIO = SCENARIOS["demo"]
WITHOUT_ADDRESS = {name: FIELDS[name] for name in ("given_name", "surname", "birth_date")}


def run(registries: dict[str, pa.Table], **keys: Any) -> dict[str, pd.DataFrame]:
    results = run_in_memory({**study_keys(SCENARIO), **keys}, registries)
    if results.failed:
        sys.exit(str(results.failed))
    return results.tables


def curve(tables: dict[str, pd.DataFrame]) -> pd.DataFrame:
    return tables["estimates"].query("term == 'vaccine'").set_index(["group", "day"])


if __name__ == "__main__":
    people = int(sys.argv[1])
    simulated = simulate_chunk(SCENARIO, 1, 0, people)
    exact = curve(run(simulated))
    for error_rate in map(float, sys.argv[2:]):
        named = with_names(simulated, 1, error_rate)
        for fields in (FIELDS, WITHOUT_ADDRESS):
            tables = run(named, linkage={"fields": fields})
            doses = tables["linkage_rates"].query("registry == 'vaccinations' and attribute == 'all'").iloc[0]
            shift = 100 * (curve(tables)["ve"] - exact["ve"]).dropna()
            figures = {
                "doses_unlinked_percent": 100 * (1 - doses["linked"] / doses["records"]),
                "mean_shift_points": shift.mean(),
                "largest_shift_points": max(shift, key=abs),
            }
            about = {"people": people, "error_rate": error_rate, "fields": list(fields), "estimates": len(shift)}
            print(json.dumps(about | {name: round(value, 2) for name, value in figures.items()}), flush=True)
