import pytest

from tests.cox.stored import ANALYSES, STORED, run
from tests.support import row_of

ANSWERS = STORED["answers"]
COVARIATES = {
    "sexM": ("sex", "male"),
    "regionb": ("region", "b"),
    "regionc": ("region", "c"),
    "bmi": ("bmi", "per unit"),
}


@pytest.fixture(scope="module")
def results():
    return run({**ANALYSES, "log_time": {"status": {"vaccinated": {"since": "dose1"}}, "log_time": True}})


def assert_estimate(row, expected):
    assert [row["log_ratio"], row["se"]] == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize("name", ANALYSES)
def test_fit_agrees_with_coxph_on_person_days(results, name):
    answer, fit = ANSWERS[name], row_of(results["fits"], analysis=name)
    assert (fit["loglik"], fit["events"]) == pytest.approx((answer["loglik"], answer["events"]), abs=1e-7)
    for term, group, day, expected in answer["estimates"]:
        assert_estimate(row_of(results["estimates"], analysis=name, term=term, group=group, day=day), expected)
    for covariate, expected in answer["covariates"].items():
        term, level = COVARIATES[covariate]
        assert_estimate(row_of(results["coefficients"], analysis=name, term=term, level=level), expected)


def test_average_over_a_schedule(results):
    assert_estimate(row_of(results["averages"], term="since_first", group="BNT162b2"), ANSWERS["average"])


def test_waning_of_a_schedule(results):
    row, (fall, se) = row_of(results["waning"], term="since_first", group="BNT162b2"), ANSWERS["fall"]
    assert_estimate(row, ANSWERS["change"])
    assert [row["fall"], row["fall_upper"]] == pytest.approx([fall, fall + 1.959964 * se], abs=1e-7)


def test_status_times_log_time(results):
    *slope, ratio = ANSWERS["log_time"]
    assert_estimate(row_of(results["hypotheses"], term="vaccinated"), slope)
    assert row_of(results["hypotheses"], term="all")["statistic"] == pytest.approx(ratio, abs=1e-7)
