"""`method: kaplan_meier`."""

from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from pytest import approx

from tests.support import START, day, row_of, run_people, run_study
from velib.errors import StudyError
from velib.models.kaplan_meier import kaplan_meier

R = Path(__file__).parents[1] / "r"
KM = {"method": "kaplan_meier", "status": {"full": {"since": "dose1", "from_day": 0}}}
PEOPLE = [
    {"positive": [1]},
    {"exit": 2},
    {"positive": [3]},
    {"doses": [3], "positive": [5]},
    {"doses": [4], "exit": 8},
    {"entry": 2},
]


def warned(results, words):
    return any(words in sentence for sentence in results["warnings"]["warning"])


def test_people_move_between_curves_by_hand():
    results = run_people(PEOPLE, {**KM, "report_days": [1, 3, 5, 9]}, days=10)
    risks = results["risks"].set_index(["term", "day"])
    assert risks.loc["reference", "at_risk"].tolist() == [5, 3, 1, 1]
    assert risks.loc["reference", "risk"].tolist() == approx([1 / 5, 7 / 15, 7 / 15, 7 / 15])
    assert risks.loc[("reference", 3), "se"] == approx(8 / 15 * (1 / 20 + 1 / 6) ** 0.5)
    assert risks.loc[("full", 5), ["risk", "at_risk", "events"]].tolist() == [0.5, 2, 1]
    assert risks.loc["full", "risk"].isna().tolist() == [True, False, False, True]
    assert "before the first day" in risks.loc[("full", 1), "note"]
    assert "after the last day" in risks.loc[("full", 9), "note"]
    assert results["risk_curves"].query("term == 'full'")["day"].tolist() == [3, 4, 5, 6, 7, 8]
    assert results["estimates"].empty
    assert warned(results, "handful of people")


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("landmark", [3, "2021-01-04"])
def test_a_landmark_starts_the_curves_on_its_day(landmark):
    risks = run_people(PEOPLE, {**KM, "report_days": [2, 3], "landmark": landmark}, days=10)["risks"]
    assert row_of(risks, term="reference", day=2)["note"] == "before the landmark"
    assert row_of(risks, term="reference", day=3)[["risk", "events"]].tolist() == approx([1 / 3, 1])


def test_the_warning_of_a_thin_start_names_a_landmark_that_ends_it():
    people = [{"copies": 25}, {"doses": [2], "positive": [3]}, {"doses": [6], "copies": 20}]
    assert warned(run_people(people, KM, days=10), "'landmark: 6'")
    assert not warned(run_people(people, {**KM, "landmark": 6}, days=10), "handful")


def test_subgroups_partitions_and_order_change_nothing():
    both = [{**person, "sex": sex} for sex in ("female", "male") for person in PEOPLE[: 6 if sex == "male" else 4]]
    grouped = run_people(both[::-1], {**KM, "subgroups": ["sex"]}, days=10)["risk_curves"].query("subgroup == 'male'")
    alone = run_people(PEOPLE, KM, days=10)["risk_curves"]
    pd.testing.assert_frame_equal(grouped.reset_index(drop=True).assign(subgroup=""), alone, check_dtype=False)


def test_a_curve_that_reaches_1_or_has_a_gap_says_so():
    people = [{"positive": [2]}, {"entry": 5}, {"doses": [0], "exit": 1}, {"doses": [0], "entry": 4, "positive": [20]}]
    risks = run_people(people, {**KM, "report_days": [6]}, days=10)["risks"]
    assert row_of(risks, term="reference")["risk"] == 1 and "everyone" in row_of(risks, term="reference")["note"]
    assert row_of(risks, term="full")["risk"] == 0 and pd.isna(row_of(risks, term="full")["risk_upper"])


def test_nobody_at_risk():
    results = run_people([{"doses": [0], "positive": [-5]}], KM, days=10)
    assert warned(results, "there is no curve")


def test_limits_cover_a_known_risk():
    rng, covered = np.random.default_rng(1), 0
    for _ in range(400):
        at_risk, events, people = np.zeros(30, int), np.zeros(30, int), 300
        for today in range(30):
            at_risk[today], events[today] = people, rng.binomial(people, 0.01)
            people += rng.poisson(3) - events[today] - rng.binomial(people - events[today], 0.02)
        curve = kaplan_meier(at_risk, events)
        covered += curve.lower[-1] < 1 - 0.99**30 < curve.upper[-1]
    assert 368 <= covered <= 392


@pytest.mark.parametrize(
    "keys",
    [
        {"adjust": ["sex"]},
        {"recurrent": True},
        {"curves": {"v": {"since": "dose1"}}},
        {"status": {"v": {"since": "dose1", "knots": [5]}}},
        {"landmark": 10},
        {"landmark": "2020-12-31"},
        {"landmark": "soon"},
        {"landmark": "2021-01-03", "from_test": "first", "outcome": "any_death"},
    ],
)
def test_bad_keys(keys):
    with pytest.raises(StudyError):
        run_people(PEOPLE, {**KM, **keys}, days=10)


def life_table_registries():
    """One person for each count of the life tables, with a day for each week, and tests on seven different days."""
    life = pd.read_csv(R / "kaplan_meier_life_tables.csv").melt("week", value_name="people")
    life[["status", "result", "end"]] = life["variable"].str.split("_", expand=True)
    rows = pa.table(life).take(np.repeat(np.arange(len(life)), life["people"]))
    number = np.arange(len(rows))
    tested = np.datetime64(START) + number % 7
    left = tested + rows["week"].to_numpy()
    died, vaccinated = rows["end"].to_numpy() == "deaths", rows["status"].to_numpy() == "vaccinated"
    who = pa.array(number).cast(pa.string())
    return {
        "people": pa.table({"person_id": who, "exit_date": pa.array(left, mask=died)}),
        "tests": pa.table({"person_id": who, "date": tested, "result": rows["result"]}),
        "deaths": pa.table({"person_id": who, "date": left, "cause": pa.repeat("R99", len(who))}).filter(died),
        "vaccinations": pa.table({"person_id": who, "date": tested - 14, "product": pa.repeat("Janssen", len(who))})
        .filter(vaccinated),
    }  # fmt: skip


def test_cohns_life_tables_give_the_curves_of_r():
    shared = {"method": "kaplan_meier", "outcome": "any_death", "from_test": "latest", "subgroups": ["test_result"]}
    shared |= {"status": {"vaccinated": {"since": "primary", "from_day": 14}}, "report_days": list(range(1, 27))}
    settings = {"log": 1, "log-log": 5}
    analyses = {limits: {**shared, "limits": limits, "landmark": first} for limits, first in settings.items()}
    study = {"period": {"start": START, "end": day(40)}, "analyses": analyses}
    risks = run_study(study, life_table_registries(), batch_rows=100_000)["risks"].dropna(subset="risk")
    risks["name"] = risks["term"].replace("reference", "unvaccinated") + "_" + risks["subgroup"]
    for limits, first in settings.items():
        expected = pd.read_csv(R / "kaplan_meier.csv").query(f"`from` == {first}").sort_values(["group", "week"])
        found, prefix = risks[risks["analysis"] == limits].sort_values(["name", "day"]), limits.replace("-", "")
        np.testing.assert_allclose(
            found[["day", "at_risk", "events", "risk", "se", "risk_lower", "risk_upper"]].to_numpy(float),
            expected[["week", "at_risk", "events", "risk", "se", f"{prefix}_lower", f"{prefix}_upper"]],
            rtol=1e-9,
        )
