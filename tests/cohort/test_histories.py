"""Who is in the population, and what is done with records that repeat or contradict each other."""

import hashlib
import hmac

import pyarrow as pa
import pytest

from tests.support import START, day, registries_of, row_of, run_people, run_study
from velib.errors import DataError
from velib.registries.pseudonyms import Key

STATES = {"method": "poisson", "status": {"vaccinated": {"since": "dose1", "by": ["product"]}}}
BACKGROUND = [{"positive": [49], "copies": 2}, {"doses": [-1], "positive": [49]}]
PERIOD = {"start": START, "end": day(99)}


def totals(results, term, group=""):
    row = row_of(results["estimates"], term=term, group=group)
    return row["events"], row["person_days"]


def counted(results, rule):
    return results["quality"].set_index("rule")["rows"][rule]


@pytest.mark.parametrize("secret", [b"k", b"k" * 64, b"k" * 65])
def test_pseudonyms_are_hmac_sha256(secret):
    names = ["007", "7", "Šimek"]
    expected = [hmac.digest(secret, name.encode(), hashlib.sha256)[:16] for name in names]
    assert Key(secret).pseudonyms(pa.array([*names, None])).to_pylist() == [*expected, None]


def test_two_products_on_one_day_are_one_dose_of_an_unknown_product():
    results = run_people([*BACKGROUND, {"doses": [(9, "Pfizer"), (9, "Moderna")]}], STATES)
    assert totals(results, "vaccinated", "unknown") == (0, 90)
    assert counted(results, "products on one day disagree") == 1


def test_a_positive_beats_a_negative_of_the_same_day():
    results = run_people([*BACKGROUND, {"positive": [9], "negative": [9]}], STATES)
    assert totals(results, "reference") == (3, 110)
    assert counted(results, "results on one day disagree") == 1


def test_records_after_death_are_set_aside():
    results = run_people([*BACKGROUND, {"positive": [10], "died": 9}], STATES)
    assert totals(results, "reference") == (2, 110)
    assert counted(results, "dated after the person's death") == 1


def test_a_dose_dated_1900_makes_the_status_unknown():
    placeholder = (day(0).replace(year=1900) - START).days
    results = run_people([*BACKGROUND, {"doses": [placeholder], "positive": [5]}, {"doses": [-1], "copies": 9}], STATES)
    assert totals(results, "reference") == (2, 100)
    assert row_of(results["flow"], step="vaccination status unknown: a dose has no usable date")["left_out"] == 1


def test_age_is_in_completed_years_on_the_first_day():
    born = {"2003-01-01": 1, "2003-01-02": 2, "1971-01-02": 4, "1971-01-01": 8}
    people = [{"birth_date": date, "copies": copies, "positive": [5], "doses": [2]} for date, copies in born.items()]
    results = run_people(people, STATES, age_groups=[18, 50])
    groups = results["baseline"].query("attribute == 'age_group'")
    assert dict(zip(groups["level"], groups["people"], strict=True)) == {"18-49": 5, "50+": 8}
    assert row_of(results["flow"], step="younger than 18")["left_out"] == 2


def test_the_census_adds_the_people_whom_no_registry_knows():
    known = [{**person, "sex": "F"} for person in BACKGROUND] + [{"sex": "F", "died": -1}]
    known += [{"sex": "F", "exit": -1}, {"sex": "F", "entry": 200}]
    known.append({"sex": "M", "copies": 3, "doses": [-1]})
    census = pa.table({"sex": ["female", "male"], "population": [10, 2]})
    results = run_study({"period": PERIOD, "analyses": {"a": STATES}}, {**registries_of(known), "census": census})
    assert totals(results, "reference") == (2, 100 + 7 * 100)
    assert results["census"]["added"].tolist() == [7, 0]
    assert any("In 1 of 2 census cells" in warning for warning in results.warnings)


def test_identifiers_that_never_match_stop_the_run():
    registries = registries_of([{"positive": [5], "doses": [1], "copies": 30}])
    doses = registries["vaccinations"]
    registries["vaccinations"] = doses.set_column(0, "person_id", pa.array([f"P{i}" for i in range(30)]))
    with pytest.raises(DataError, match="None of the 30 records of vaccinations"):
        run_study({"period": PERIOD, "analyses": {"a": STATES}}, registries)


def test_moving_windows_share_out_the_days():
    people = [*BACKGROUND, {"doses": [40], "positive": [70]}, {"copies": 3}]
    results = run_people(people, {**STATES, "moving": "monthly", "prior_infection": "exclude"})
    windows = results["estimates"].query("term == 'reference'")
    assert windows["subgroup"].tolist()[-2:] == ["2021-03-01 to 2021-03-31", "2021-04-01 to 2021-04-10"]
    assert windows["person_days"].sum() == totals(run_people(people, STATES), "reference")[1]


def test_the_period_can_end_some_days_before_the_latest_record():
    keys = {"period": {"start": START, "end": "latest - 7 days"}, "analyses": {"a": STATES}}
    results = run_study(keys, registries_of([*BACKGROUND, {"negative": [66]}]))
    assert results.run["study"]["period"]["end"] == str(day(59))
    assert totals(results, "reference") == (2, 160)


@pytest.mark.parametrize(("keys", "warned"), [({}, True), ({"censor_at": "booster"}, False)])
def test_boosted_days_without_a_term_get_a_warning(keys, warned):
    results = run_people([*BACKGROUND, {"doses": [0, 21, 89]}], {**STATES, **keys})
    assert any("10 days at risk follow a booster" in warning for warning in results.warnings) == warned
