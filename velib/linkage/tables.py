"""The tables that describe a linkage. They hold counts and weights only."""

from collections.abc import Mapping
from functools import partial

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from velib.engine.arrays import to_numpy
from velib.engine.rows import Rows, Tables, chunks, whole_groups
from velib.engine.tally import Tally
from velib.linkage.arrays import groups
from velib.linkage.compare import LEVELS
from velib.linkage.fields import Fields
from velib.linkage.graph import SCORE_RANGE
from velib.models.fellegi_sunter import Model, Patterns
from velib.study.study import Study

_MAX_LEVELS = 100
_BLANK = "(blank)"


def weights_table(fitted: tuple[Model, Patterns, Fields] | None = None) -> pd.DataFrame:
    """The levels that occurred. `weight` is log₂(m/u), before a value's own frequency is taken into account."""
    rows = []
    if fitted:
        model, compared, fields = fitted
        for field, name in enumerate(fields.names):
            for level in np.setdiff1d(compared.levels[:, field], [0]):
                m, u = model.m[field, level], model.u[field, level]
                rows.append((name, LEVELS[level], m, u, np.log2(m / u)))
    table = pd.DataFrame(rows, columns=["field", "level", "m", "u", "weight"])
    return table.astype(dict.fromkeys(["m", "u", "weight"], float))


def scores_table(tally: Tally) -> pd.DataFrame:
    """Compared pairs by their log₂ odds of a match. The outermost bins also hold all beyond them."""
    found = tally.get("scores", ["weight_from", "pairs"]).set_index("weight_from")["pairs"]
    bins = np.arange(max(found.index.min(), -SCORE_RANGE), found.index.max() + 1) if len(found) else np.zeros(0)
    return pd.DataFrame({"weight_from": bins, "weight_to": bins + 1, "pairs": found.reindex(bins, fill_value=0).array})


def counts_table(counts: Mapping[str, int]) -> pd.DataFrame:
    return pd.DataFrame({"rule": list(counts), "count": np.array(list(counts.values()), np.int64)})


def _attributes(study: Study) -> list[str]:
    private = set(study.linkage.fields if study.linkage else ()) - {"sex"}
    named = {"sex", "region", *study.named_attributes()} - private - {"age", *study.numeric}
    return ["source", *sorted(named), *(["age_group"] if study.age_groups and study.period else [])]


def _age_groups(table: pa.Table, study: Study) -> pa.Array:
    if not study.period or "birth_date" not in table.column_names:
        return pa.nulls(len(table), pa.string())
    born, start = table["birth_date"].cast(pa.int32()).cast(pa.date32()), study.period.start
    year, month, day = (to_numpy(part(born).fill_null(0)) for part in (pc.year, pc.month, pc.day))
    age = start.year - year - (month * 100 + day > start.month * 100 + start.day)
    labels = pa.array([f"under {study.age_groups[0]}", *study.age_labels()])
    return labels.take(pa.array(np.searchsorted(study.age_groups, age, side="right"), mask=to_numpy(born.is_null())))


def count_links(registries: Mapping[str, Rows], study: Study) -> Tally:
    """Counts the people, and each registry's rows by attribute and by whether they are linked.

    A row is linked if its person is in `people` or, for `people` and without it, in another source. With only one
    source, any other row of the person will do.
    """
    attributes, names = _attributes(study), list(registries)
    people = names.index("people") if "people" in names else -1
    schema = pa.schema(
        {"person": pa.binary(), "origin": pa.int32(), **{f"level_{i}": pa.string() for i in range(len(attributes))}}
    )

    def narrow(tables: Tables, registry: int) -> Tables:
        for table in chunks(tables):
            source = to_numpy(table["source"]).astype(np.int32)
            columns = {name: table[name] for name in table.column_names} | {"source": pa.array(source + 1)}
            if "age_group" in attributes:
                columns["age_group"] = _age_groups(table, study)
            levels = [columns.get(name, pa.nulls(len(table))).cast(pa.string()) for name in attributes]
            yield pa.table([table["person"], registry << 16 | source, *levels], schema=schema)

    def count(tables: Tables, tally: Tally) -> None:
        for table in whole_groups(tables, ["person"]):
            starts, group = groups(table, ["person"])
            origin, known = to_numpy(table["origin"]), to_numpy(table["person"].is_valid())
            registry = origin >> 16
            elsewhere = (np.minimum.reduceat(origin, starts) < np.maximum.reduceat(origin, starts))[group]
            listed = (np.bincount(group, registry == people) > 0)[group]
            linked = known & np.where((registry == people) | (people < 0), elsewhere, listed)
            repeated = known & (np.bincount(group) > 1)[group]
            tally.add("people", {}, count=known[starts].sum())
            for i, attribute in enumerate(attributes):
                levels = table[f"level_{i}"].fill_null(_BLANK)
                rows = pa.table({"registry": registry, "level": levels, "linked": linked, "repeated": repeated})
                sums = rows.group_by(["registry", "level"]).aggregate(
                    [([], "count_all"), ("linked", "sum"), ("repeated", "sum")]
                )
                found = {name: to_numpy(sums[name]) for name in sums.column_names}
                keys = {"registry": found["registry"], "attribute": attribute, "level": found["level"]}
                tally.add(
                    "rates",
                    keys,
                    records=found["count_all"],
                    linked=found["linked_sum"],
                    repeated=found["repeated_sum"],
                )

    used = {"person", "birth_date", *attributes}
    first, *others = (
        rows.select([name for name in rows.schema.names if name in used]).map(partial(narrow, registry=i), schema)
        for i, rows in enumerate(registries.values())
    )
    return first.union(*others).by_key(["person"]).tally(count)


def rates_table(tally: Tally, registries: list[str]) -> pd.DataFrame:
    rates = tally.get("rates", ["registry", "attribute", "level", "records", "linked", "repeated"])
    sources = rates[rates["attribute"] == "source"]
    totals = sources.groupby("registry", as_index=False).sum(numeric_only=True).assign(attribute="all", level="all")
    levels = rates.groupby(["registry", "attribute"])["level"].transform("size")
    # An attribute with one level says nothing new, and one with very many could be somebody's address.
    rates = pd.concat([totals, rates[(levels > 1) & (levels <= _MAX_LEVELS)]]).sort_values("registry", kind="stable")
    linked = rates["repeated" if len(sources) == 1 else "linked"]
    rates = rates.assign(registry=[registries[i] for i in rates["registry"]], linked=linked)
    return rates[["registry", "attribute", "level", "records", "linked"]].reset_index(drop=True)
