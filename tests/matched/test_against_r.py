import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from tests.support import run_people

R = json.loads((Path(__file__).parents[1] / "r" / "matched.json").read_text())


@pytest.fixture(scope="module")
def results():
    people = []
    for row in pd.DataFrame(R["people"]).itertuples():
        ending = {"outcome": {"positive": [row.last]}, "death": {"died": (row.last, "I21")}, "exit": {"exit": row.last}}
        doses = [row.dose] if row.dose < 999 else []
        people.append({"cell": f"c{row.cell}", "entry": row.entry, "doses": doses, **ending.get(row.how, {})})
    keys = {"match_on": ["cell"], "windows": ["1-5", "6-59", "1-59"], "report_days": [3, 10, 20]}
    return run_people(people, {"method": "matched", **keys}, days=60)


def agrees(ours, name):
    theirs = pd.DataFrame(R[name]).select_dtypes("number")
    np.testing.assert_allclose(ours[theirs.columns].to_numpy(float), theirs.to_numpy(float), rtol=1e-9)


@pytest.mark.parametrize("arm", ["reference", "exposed"])
def test_risks_are_those_of_survfit_with_death_competing(results, arm):
    agrees(results["risks"].query("term == @arm"), arm)
    agrees(results["risk_curves"].query("term == @arm and day in (3, 10, 20)"), arm)


def test_the_difference_has_the_variance_of_survfits_influence_clustered_by_pair_and_person(results):
    agrees(results["differences"], "differences")


def test_ratios_are_those_of_coxph_stratified_and_clustered_by_pair(results):
    agrees(results["estimates"], "estimates")
