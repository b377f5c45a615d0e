"""The same 1,200 participants as a table, as registries and in R (tests/r/test_negative.R)."""

from pathlib import Path

import pandas as pd
import pytest
from scipy.stats import chi2

from tests.support import row_of, run_study

FOLDER = Path(__file__).parents[1] / "r"
PARTICIPANTS = FOLDER / "test_negative_participants.csv"
R = pd.read_csv(FOLDER / "test_negative.csv")


def status(shape):
    return {
        "partial": {"since": "dose1"},
        "full": {"since": "dose2", "from_day": 14, "shape": shape},
        "boosted": {"since": "dose3", "from_day": 7},
    }


MATCHED = {"match_on": ["site", "month"], "adjust": ["age", "sex"], "status": status("sqrt"), "report_days": [100]}
SHAPES = ["constant", "linear", "sqrt", "log"]
ANALYSES = {
    "sqrt": {**MATCHED, "dose_interval": "full", "waning_between": [14, 196]},
    "log": {**MATCHED, "status": status("log")},
    "aic": {**MATCHED, "compare_shapes": {"term": "full", "shapes": SHAPES, "criterion": "aic"}},
    "bic": {**MATCHED, "compare_shapes": {"term": "full", "shapes": SHAPES}},
    "ordinary": {
        "adjust": ["age", "sex", "site", "month"],
        "status": status("sqrt"),
        "report_days": [100],
        "compare_shapes": {"term": "full", "shapes": ["sqrt", "log"]},
        "contrasts": {"third": {"sum": "boosted", "minus": {"term": "full", "at": 100}}},
    },
}


def as_registries():
    rows = pd.read_csv(PARTICIPANTS, dtype=str).assign(person_id=lambda rows: rows.index.astype(str))
    doses = rows.drop(columns="date").melt(["person_id", "product"], ["dose1", "dose2", "dose3"], value_name="date")
    return {
        "people": rows[["person_id", "age", "sex", "site"]],
        "vaccinations": doses.dropna()[["person_id", "date", "product"]],
        "tests": rows[["person_id", "date"]].assign(result=rows["case"].map({"1": "positive", "0": "negative"})),
    }


@pytest.fixture(scope="module", params=["case_control", "test_negative"])
def results(request):
    if request.param == "case_control":
        common = {"method": "case_control", "table": str(PARTICIPANTS)}
        return run_study({"analyses": {name: {**common, **keys} for name, keys in ANALYSES.items()}})
    analyses = {name: {"method": "test_negative", **keys} for name, keys in ANALYSES.items()}
    period = {"start": "2021-05-01", "end": "2021-12-31"}
    return run_study({"period": period, "analyses": analyses}, as_registries(), partitions=3, batch_rows=170)


def agrees(row, model, what):
    expected = row_of(R, model=model, what=what)
    return (row.log_ratio, row.se) == pytest.approx((expected.log_ratio, expected.se), abs=1e-8)


@pytest.mark.parametrize(
    ("analysis", "term", "model", "what"),
    [
        ("sqrt", "full", "sqrt", "full 100"),
        ("sqrt", "partial", "sqrt", "partial"),
        ("sqrt", "boosted", "sqrt", "boosted"),
        ("log", "full", "log", "full 100"),
        ("aic", "full", "linear", "full 100"),
        ("bic", "full", "constant", "full"),
        ("ordinary", "full", "ordinary", "full 100"),
        ("ordinary", "boosted", "ordinary", "boosted"),
        ("ordinary", "third", "ordinary", "boosted against full 100"),
    ],
)
def test_estimates(results, analysis, term, model, what):
    assert agrees(row_of(results["estimates"], analysis=analysis, term=term), model, what)


def test_information_criteria(results):
    criteria, expected = ["loglik", "aic", "bic"], R.drop_duplicates("model").set_index("model")
    models = results["models"].set_index(["analysis", "shape"])
    forms = results["interval_models"].replace({"form": {"none": "sqrt"}}).set_index("form")
    for found in (models.loc["bic"], forms, models.loc["ordinary"].loc[["sqrt"]].rename({"sqrt": "ordinary"})):
        assert found[criteria].to_numpy() == pytest.approx(expected.loc[found.index, criteria].to_numpy(), abs=1e-7)
    assert models.index[models["chosen"]].tolist() == [("aic", "linear"), ("bic", "constant"), ("ordinary", "sqrt")]


@pytest.mark.parametrize(
    ("form", "interval", "freedom"),
    [("continuous", "51", 1), ("longer", "longer", 1), ("longer_and_slope", "longer", 2)],
)
def test_dose_intervals(results, form, interval, freedom):
    assert agrees(row_of(results["intervals"], form=form, interval=interval), form, interval)
    loglik = R.groupby("model")["loglik"].first()
    test = row_of(results["hypotheses"], test=f"dose interval, {form}")
    assert test.p_value == pytest.approx(chi2.sf(2 * (loglik[form] - loglik["sqrt"]), freedom))


def test_the_gain_from_a_longer_interval(results):
    row, expected = row_of(results["intervals"], form="longer_and_slope", interval="longer"), row_of(R, what="gain")
    assert (row.gain, row.gain_upper - row.gain) == pytest.approx((expected.log_ratio, 1.959963985 * expected.se))


def test_the_fall_in_ve(results):
    row, expected = row_of(results["waning"], analysis="sqrt"), row_of(R, what="fall")
    assert (row.fall, row.fall - row.fall_lower) == pytest.approx((expected.log_ratio, 1.959963985 * expected.se))
