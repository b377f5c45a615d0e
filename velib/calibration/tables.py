"""Designs for the methods that read a table."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit, logit, softmax

from velib.calibration.design import REPLICATE, Batch, log_ratio
from velib.calibration.populations import RATIO
from velib.results import StoredResults

_TRUTH = np.log(RATIO)
_DISPERSION = 3


def _grid(batch: Batch, **sizes: int) -> pd.DataFrame:
    levels = [batch.labels, *map(range, sizes.values())]
    return pd.MultiIndex.from_product(levels, names=[REPLICATE, *sizes]).to_frame(index=False)


def _analyse(batch: Batch, table: pd.DataFrame, analyses: Mapping[str, Mapping[str, Any]]) -> StoredResults:
    with TemporaryDirectory() as folder:
        table.to_csv(path := Path(folder) / "table.csv", index=False)
        return batch.run({name: {**keys, "table": str(path)} for name, keys in analyses.items()})


def overdispersed(batch: Batch) -> Iterator[pd.DataFrame]:
    """200 cells whose counts vary three times as much as Poisson's."""
    cells = _grid(batch, band=4, area=25, exposure=2)
    vaccinated_share = 0.3 + 0.15 * cells["band"]
    share = np.where(cells["exposure"], vaccinated_share, 1 - vaccinated_share)
    days = (40_000 * share * batch.random.uniform(0.5, 1.5, len(cells))).round()
    mean = days * 0.001 * 1.3 ** cells["band"] * RATIO ** cells["exposure"]
    events = batch.random.negative_binomial(mean / (_DISPERSION - 1), 1 / _DISPERSION)
    keys = {"method": "poisson", "reference": "0", "adjust": ["band"]}
    analyses = {name: {**keys, "variance": name} for name in ("quasi", "robust", "model")}
    results = _analyse(batch, cells.assign(person_days=days, events=events), analyses)
    for name in analyses:
        rows = batch.pick(results["estimates"], analysis=name, term="1")
        yield log_ratio(f"variance: {name}", rows, _TRUTH, name != "model")


def case_control(batch: Batch) -> Iterator[pd.DataFrame]:
    """200 sets of one case and two controls. Uptake differs between sets, and with a risk factor."""
    people, random = _grid(batch, set=200, member=3), batch.random
    at_risk = random.integers(2, size=len(people))
    exposed = random.random(len(people)) < expit(np.repeat(random.normal(size=len(people) // 3), 3) + at_risk - 0.5)
    chances = softmax((_TRUTH * exposed + 0.7 * at_risk).reshape(-1, 3), axis=1)
    people = people.assign(case=random.multinomial(1, chances).ravel(), exposure=exposed.astype(int), at_risk=at_risk)
    keys = {"method": "case_control", "reference": "0", "match_on": ["set"], "adjust": ["at_risk"]}
    results = _analyse(batch, people, {"sets": keys})
    yield log_ratio("matched sets", batch.pick(results["estimates"], term="1"), _TRUTH)


def screening(batch: Batch) -> Iterator[pd.DataFrame]:
    """20 strata of 40 cases. For `quasi`, the count of vaccinated cases varies three times as much as a binomial."""
    cases, strata = 40, _grid(batch, stratum=20)
    coverage = 0.3 + 0.03 * strata["stratum"]
    share = expit(logit(coverage) + _TRUTH)
    weight = (cases - _DISPERSION) / (_DISPERSION - 1)
    for name, own in (("model", share), ("quasi", batch.random.beta(share * weight, (1 - share) * weight))):
        table = strata.assign(cases=cases, coverage=coverage, vaccinated_cases=batch.random.binomial(cases, own))
        results = _analyse(batch, table, {name: {"method": "screening", "variance": name}})
        yield log_ratio(f"variance: {name}", batch.pick(results["estimates"], term="vaccinated"), _TRUTH)


def meta(batch: Batch, studies: int, is_valid: Mapping[str, bool]) -> Iterator[pd.DataFrame]:
    """Each study has two estimates in each of two windows. `is_valid` has the values of `limits` to try."""
    random, between, within = batch.random, 0.4, 0.2
    sheet = _grid(batch, study=studies, late=2, estimate_number=2)
    se = random.uniform(0.05, 0.3, len(sheet))
    of_study = np.repeat(random.normal(0, between, len(sheet) // 4), 4)
    value = _TRUTH - 0.5 * (1 - sheet["late"]) + of_study + random.normal(0, np.hypot(within, se))
    sheet = sheet.assign(log_ratio=value, se=se, time=np.where(sheet["late"], "120-139", "14-42"))
    keys = {"method": "meta", "windows": "primary", "leave_one_out": False}
    results = _analyse(batch, sheet, {name: {**keys, "limits": name} for name in is_valid})
    new_study = random.normal(_TRUTH, np.hypot(between, within), batch.size)
    for name, is_held in is_valid.items():
        rows = batch.pick(results["estimates"], analysis=name, term="112-139")
        yield log_ratio(f"confidence, {name}", rows, _TRUTH, is_held)
        yield log_ratio(f"prediction, {name}", rows, new_study, is_held, limits="pi")
