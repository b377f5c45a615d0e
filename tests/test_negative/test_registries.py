"""`method: test_negative`: which tests count, on people whose answer can be worked by hand."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from tests.support import START, day, registries_of, row_of, run_people, run_study
from velib.errors import DataError, StudyError

VACCINATED = {"method": "test_negative", "status": {"vaccinated": {"since": "dose1"}}}
# 2 cases and 8 controls among the vaccinated, and 6 and 4 among the others.
TABLE = [
    {"doses": [0], "positive": [20], "copies": 2},
    {"doses": [0], "negative": [20], "copies": 8},
    {"positive": [20], "copies": 6},
    {"negative": [20], "copies": 4},
]


def added(results):
    """The cases and tests of the vaccinated and of the reference, beyond those of `TABLE`."""
    rows = [row_of(results["estimates"], term=term) for term in ("vaccinated", "reference")]
    return [(row.events - cases, row.at_risk - 10) for row, cases in zip(rows, (2, 6), strict=True)]


def left_out(results):
    return dict(results["tests_left_out"][["reason", "tests"]].to_numpy())


def run_with_tests(tests, **keys):
    """`tests` has the columns of one unvaccinated person's test in each row. Those of `TABLE` have every symptom."""
    registries = registries_of([*TABLE, *[{}] * len(tests)])
    rows = [{**row, "fever": "yes", "care": "clinic"} for row in registries["tests"].to_pylist()]
    for number, own in enumerate(tests, 20):
        rows.append(
            {"person_id": f"p{number}", "date": day(20), **dict(zip(("result", "fever", "care"), own, strict=True))}
        )
    study = {"period": {"start": START, "end": day(99)}, "analyses": {"a": {**VACCINATED, **keys}}}
    return run_study(study, {**registries, "tests": pa.Table.from_pylist(rows)})


def test_without_matching_the_estimate_is_the_cross_product_ratio():
    results = run_people(TABLE, VACCINATED)
    row = row_of(results["estimates"], term="vaccinated")
    assert (row.log_ratio, row.se) == pytest.approx((np.log(1 / 6), np.sqrt(1 / 2 + 1 / 8 + 1 / 6 + 1 / 4)))
    assert row.events_behind == 2
    assert any("week or month" in warning for warning in results.warnings)


def test_weeks_run_from_monday_and_each_is_a_stratum():
    # Day 3 is a Monday. Three weeks have an unvaccinated case with a vaccinated control, and one has the reverse.
    people = [{"positive": [monday]} for monday in (3, 10, 17)] + [{"doses": [0], "negative": [9, 16, 23]}]
    people += [{"doses": [0], "positive": [24]}, {"negative": [30, 31]}]
    results = run_people(people, {**VACCINATED, "match_on": ["week"]})
    row = row_of(results["estimates"], term="vaccinated")
    assert (row.log_ratio, row.se) == pytest.approx((np.log(1 / 3), np.sqrt(1 + 1 / 3)))
    assert left_out(results) == {"in a stratum without both a case and a control": 1}
    assert not results.warnings


@pytest.mark.parametrize(
    ("person", "keys", "vaccinated", "reference"),
    [
        ({"doses": [10], "negative": [10, 11]}, {}, (0, 1), (0, 1)),
        ({"negative": [5, 30, 150], "positive": [30, 40, 160]}, {}, (0, 0), (1, 2)),
        ({"negative": [5, 30, 119, 150], "positive": [30, 40, 160]}, {"recurrent": True}, (0, 0), (2, 4)),
        ({"negative": [-1, 0, 199, 200]}, {}, (0, 0), (0, 2)),
        ({"negative": [150], "positive": [-5]}, {"prior_infection": "exclude"}, (0, 0), (0, 0)),
        ({"doses": [1, 22, 50], "negative": [50, 51]}, {"censor_at": "booster"}, (0, 1), (0, 0)),
        ({"negative": [22, 23], "positive": [30]}, {"drop_negatives_before_positive": 7}, (0, 0), (1, 2)),
        ({"negative": [198], "positive": [203]}, {"drop_negatives_before_positive": 7}, (0, 0), (0, 0)),
        ({"doses": [10], "negative": [5, 20, 30]}, {"one_test_per_person": "first"}, (0, 0), (0, 1)),
        ({"doses": [10], "negative": [5, 20, 30]}, {"one_test_per_person": "latest"}, (0, 1), (0, 0)),
        ({"doses": [10], "negative": [5], "positive": [20]}, {"one_test_per_person": "first"}, (1, 1), (0, 0)),
        (
            {"doses": [50], "negative": [190], "positive": [5, 100]},
            {"one_test_per_person": "latest", "recurrent": True},
            (0, 0),
            (1, 1),
        ),
    ],
)
def test_which_of_a_persons_tests_count(person, keys, vaccinated, reference):
    results = run_people([*TABLE, person], {**VACCINATED, **keys}, days=200)
    assert added(results) == [vaccinated, reference]
    test_days = len({*person["negative"], *person.get("positive", ())})
    assert sum(left_out(results).values() if "tests_left_out" in results else ()) == (
        test_days - vaccinated[1] - reference[1]
    )


def test_a_random_test_is_an_even_draw_that_depends_on_the_seed_and_not_on_partitions():
    registries = registries_of([*TABLE, {"doses": [10], "negative": [5, 20, 30, 40], "copies": 2000}])

    def drawn(seed, partitions):
        analysis = {**VACCINATED, "one_test_per_person": "random", "seed": seed}
        study = {"period": {"start": START, "end": day(99)}, "analyses": {"a": analysis}}
        return [tests for _, tests in added(run_study(study, registries, partitions))]

    first = drawn(1, 1)
    assert sum(first) == 2000
    assert first[1] == pytest.approx(500, abs=70)
    assert drawn(1, 3) == first != drawn(2, 1)


def test_with_a_dated_outcome_a_milder_infection_is_neither_case_nor_control():
    people = [{**person, "admitted": [25]} if "positive" in person else person for person in TABLE]
    people.append({"negative": [10, 40], "positive": [20]})
    results = run_people(people, {**VACCINATED, "outcome": "hospitalization", "dated": "infection"})
    assert added(results) == [(0, 0), (0, 1)]
    assert left_out(results)["positive, with no hospitalization after it"] == 1


def test_cases_and_controls_are_chosen_by_the_tests_own_columns():
    tests = [
        ("positive", "YES", "hospital"),
        ("positive", "yes", "none"),
        ("positive", None, "clinic"),
        ("negative", "yes", "none"),
        ("negative", "no", "clinic"),
    ]
    results = run_with_tests(tests, cases={"fever": "yes", "care": ["clinic", "hospital"]}, controls={"fever": "yes"})
    assert added(results) == [(0, 0), (1, 2)]
    assert left_out(results) == {
        "'fever' is not as under 'cases'": 1,
        "'care' is not as under 'cases'": 1,
        "'fever' is not as under 'controls'": 1,
    }


def test_a_value_that_no_test_has_is_named():
    with pytest.raises(DataError, match="'yse' in 'fever'"):
        run_with_tests([], cases={"fever": "yse"})
    assert any("'hopsital'" in w for w in run_with_tests([], cases={"care": ["clinic", "hopsital"]}).warnings)


@pytest.mark.parametrize("match_on", [[], ["week"]])
@pytest.mark.parametrize("shape", ["constant", "log"])
def test_a_group_without_cases_gets_a_note_and_never_joins_the_reference(match_on, shape):
    analysis = {**VACCINATED, "match_on": match_on, "report_days": [20]}
    alone = row_of(run_people(TABLE, analysis)["estimates"], term="vaccinated")
    analysis["status"] = {**VACCINATED["status"], "second": {"since": "dose2", "shape": shape}}
    people = [*TABLE, {"doses": [-30, 0], "negative": [19, 20, 21], "copies": 3}]
    estimates = run_people(people, analysis)["estimates"]
    assert row_of(estimates, term="vaccinated").log_ratio == pytest.approx(alone.log_ratio)
    second = row_of(estimates, term="second")
    assert np.isnan(second.log_ratio)
    assert second.note.startswith("no events")
    assert 0 < second.ve_lower < 1 if shape == "constant" else np.isnan(second.ve_lower)


@pytest.mark.parametrize(
    ("others", "note"),
    [
        ([{"doses": [0], "negative": [20]}], "no events"),
        ([{"doses": [0], "positive": [20]}, {"negative": [50]}], "no case has a control to be compared with"),
        ([{"positive": [20]}, {"negative": [20]}], "nobody is exposed"),
    ],
)
def test_a_subgroup_that_cannot_be_fitted_does_not_stop_the_others(others, note):
    people = [{**p, "region": "north"} for p in TABLE] + [{**p, "region": "south"} for p in others]
    estimates = run_people(people, {**VACCINATED, "match_on": ["week"], "subgroups": ["region"]})["estimates"]
    assert row_of(estimates, subgroup="south", term="vaccinated").note == note
    assert row_of(estimates, subgroup="north", term="vaccinated").log_ratio < 0


def test_a_period_without_tests_gives_a_note():
    estimates = run_people(TABLE, {**VACCINATED, "compare_shapes": "vaccinated"}, days=10)["estimates"]
    assert row_of(estimates, term="vaccinated").note == "no test is left to analyse"


def test_curves_add_up_to_what_states_give():
    people = [*TABLE, {"doses": [-30, 0], "positive": [20]}, {"doses": [-30, 0], "negative": [20], "copies": 9}]
    terms = {name: {"since": name, "shape": "constant"} for name in ("dose1", "dose2")}
    analysis = {"method": "test_negative", "match_on": ["month"]}
    states = run_people(people, {**analysis, "status": terms})["estimates"]
    curves = run_people(people, {**analysis, "curves": terms, "contrasts": {"both": {"sum": list(terms)}}})["estimates"]
    state, total = row_of(states, term="dose2"), row_of(curves, term="both")
    assert (total.log_ratio, total.se) == pytest.approx((state.log_ratio, state.se))


def test_the_interval_leaves_out_a_series_that_has_none_and_is_not_extrapolated():
    def group(doses, cases, controls):
        return [
            {"doses": doses, "positive": [60], "copies": cases},
            {"doses": doses, "negative": [60], "copies": controls},
        ]

    people = [*group([], 6, 4), *group([0, 21], 3, 6), *group([0, 40], 1, 8), *group([(0, "Ad26.COV2.S")], 2, 3)]
    analysis = {"method": "test_negative", "status": {"full": {"since": "primary"}}, "dose_interval": "full"}
    results = run_people(people, analysis)
    longer = row_of(results["intervals"], interval="longer")
    assert (longer.ve, longer.gain) == pytest.approx((1 - 1 / 12, 1 / 3 - 1 / 12))
    assert row_of(results["intervals"], interval="21").ve == pytest.approx(1 - 1 / 3)
    assert row_of(results["intervals"], interval="51").note == "outside the intervals that anyone had"
    assert row_of(results["estimates"], term="full").ve == pytest.approx(1 - (6 / 17) / (6 / 4))
    assert any("5 tests in 'full' are left out" in warning for warning in results.warnings)
    assert any("no slope" in warning for warning in results.warnings)


def test_moving_windows_equal_separate_periods():
    people = [*TABLE, {"doses": [0], "negative": [60], "copies": 5}, {"positive": [60]}]
    windows = run_people(people, {**VACCINATED, "moving": "50 days"})["estimates"].query("term == 'vaccinated'")
    assert windows["log_ratio"].iloc[0] == pytest.approx(np.log(1 / 6))
    assert pd.isna(windows["log_ratio"].iloc[-1])


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"outcome": "death"}, "needs 'dated: infection'"),
        ({"match_on": ["week"], "adjust": ["week"]}, "Keep one"),
        ({"subgroups": ["month"]}, "Use 'moving'"),
        ({"cases": {"result": "positive"}}, "cannot choose cases"),
        ({"compare_shapes": "vacinated"}, "vaccinated"),
        ({"compare_shapes": {"term": "vaccinated", "shapes": ["log"]}}, "two or more"),
        ({"dose_interval": "vaccinated"}, "follows another"),
    ],
)
def test_an_impossible_analysis_is_refused(keys, message):
    with pytest.raises(StudyError, match=message):
        run_people(TABLE, {**VACCINATED, **keys})


def test_the_census_need_not_have_the_matched_attributes(tmp_path):
    (tmp_path / "census.csv").write_text("region,population\nnorth,500\n")
    people = [{**person, "region": "north", "sex": "female"} for person in TABLE]
    census, analysis = {"census": str(tmp_path / "census.csv")}, {**VACCINATED, "match_on": ["sex"]}
    assert added(run_people(people, analysis, registries=census)) == [(0, 0), (0, 0)]
    analysis |= {"compare_shapes": "vaccinated", "depletion": {"infections_per_case": 2}}
    with pytest.raises(DataError, match="census has no column 'sex'"):
        run_people(people, analysis, registries=census)
