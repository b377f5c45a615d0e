"""The Cox models of tested people, against R's coxph."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from tests.kaplan_meier.histories import DAYS, table
from tests.support import START, day, registries_of, row_of, run_study

R = pd.read_csv(Path(__file__).parents[1] / "r" / "tested_people.csv").set_index("model")
CODES = {0: "I10", 1: "J44.9", 2: "N18.3", 6: "C78.0"}


@pytest.fixture(scope="module")
def results():
    people = []
    for row in table().itertuples():
        doses = [(row.dose - 21, row.product), (row.dose, row.product)] if row.dose < 999 else []
        people.append({"age": row.age, "doses": doses, "died": row.died, "negative": [row.test // 2]})
        people[-1].setdefault(row.result, []).append(row.test)
    diagnoses = pd.DataFrame({"person_id": "p" + table().index.astype(str), "code": table()["charlson"].map(CODES)})
    shared, full = {"method": "cox", "numeric": ["charlson"]}, {"since": "primary", "from_day": 14}
    infection = {"follow_to": "latest_test", "log_time": True, "status": {"full": {**full, "by": ["product"]}}}
    death = {"outcome": "any_death", "from_test": "latest", "status": {"full": {**full, "by": ["test_result"]}}}
    analyses = {
        "plain": {**shared, **infection, "adjust": ["age", "charlson"]},
        "death": {**shared, **death, "adjust": ["test_result", "age", "charlson"]},
    }
    study = {"period": {"start": START, "end": day(DAYS - 1)}, "analyses": analyses}
    return run_study(study, registries_of(people) | {"diagnoses": diagnoses.assign(date=day(-100))})


def assert_as_in_r(rows, model):
    np.testing.assert_allclose(rows[["log_ratio", "se"]].to_numpy(float), R.loc[model, ["log_ratio", "se"]], atol=1e-7)


@pytest.mark.parametrize("model", ["plain", "death"])
def test_hazard_ratios(results, model):
    assert_as_in_r(results["estimates"].query(f"analysis == '{model}' and term == 'full'"), model)


def test_status_by_log_time(results):
    assert_as_in_r(results["hypotheses"].query("term == 'full'"), "timed")
    together = row_of(results["hypotheses"], term="all")
    assert together[["statistic", "df"]].tolist() == pytest.approx([R["likelihood_ratio"].iloc[0], 2])
