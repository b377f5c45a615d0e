import numpy as np
import pyarrow as pa

from velib.simulate.names import FIELDS, with_names


def registries(count=6000, first=0):
    ids = [f"P{i}" for i in range(first, first + count)]
    born = np.random.default_rng(0).integers(0, 2000, count).astype("M8[D]")
    people = pa.table({"person_id": ids, "birth_date": born, "sex": ["F", "M"] * (count // 2)})
    return {"people": people, "tests": pa.table({"person_id": [*ids, "Q"], "result": ["negative"] * (count + 1)})}


def test_without_errors_records_repeat_the_register():
    named = with_names(registries(), 1, 0)
    assert named["tests"].column_names == ["record_id", *FIELDS, "result", "true_person_id"]
    assert named["tests"].select(FIELDS)[:-1].equals(named["people"].select(FIELDS))
    people = named["people"].to_pandas()
    assert 0.005 < people["surname"].value_counts(normalize=True).iloc[0] < 0.03
    assert 2 < len(people) / people.groupby(["postcode", "street"]).ngroups < 3
    assert 20 < people.duplicated(["surname", "birth_date", "street"]).sum() < 100


def test_errors_come_at_about_the_rate_asked_for():
    true, wrong = (with_names(registries(), 1, rate)["tests"].to_pandas() for rate in (0, 0.1))
    assert (true[list(FIELDS)] != wrong[list(FIELDS)]).mean().between(0.07, 0.14).all()


def test_a_chunk_is_repeatable_and_its_record_ids_are_its_own():
    one, again, other = (with_names(registries(100, first), 1, 0.1)["tests"] for first in (0, 0, 100))
    assert one.equals(again)
    assert not set(one["record_id"].to_pylist()) & set(other["record_id"].to_pylist())
