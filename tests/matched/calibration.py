"""Many small populations with a known truth, analysed as the subgroups of one study.

`python -m tests.matched.calibration` prints the figures of docs/matched.md.
"""

import numpy as np
import pandas as pd
import pyarrow as pa

from tests.support import START, day, run_study
from velib.engine.arrays import date_array
from velib.models.newton import Z95
from velib.study.base import day_number

DAYS, REPORT_DAY, RATIO, RISK, DEATH = 90, 30, 0.4, 0.005, 0.002


def simulate(replicates, size, uneven, seed):
    """The dose multiplies the daily risk by `RATIO`.

    If `uneven`, a wave passes, one cell has four times the risk and twice the uptake, and the infected take no dose.
    """
    rng, count = np.random.default_rng(seed), replicates * size
    high = rng.random(count) < 0.3
    dose = rng.geometric(np.where(high & uneven, 0.03, 0.015)) - 1
    died, infected = rng.geometric(DEATH, count) - 1, np.full(count, DAYS)
    for today in reversed(range(DAYS)):
        risk = RISK * (np.where(high, 2, 0.5) * (1.2 + np.sin(today / 12)) if uneven else 1)
        infected[rng.random(count) < risk * np.where(dose < today, RATIO, 1)] = today
    ids = pa.array(np.arange(count)).cast(pa.string())

    def records(days, kept, **fixed):
        kept = kept & (days < DAYS) & (days <= died)
        dates = date_array(days[kept] + day_number(START))
        return pa.table(
            {"person_id": ids.filter(kept), "date": dates, **{k: [v] * kept.sum() for k, v in fixed.items()}}
        )

    attributes = {"replicate": np.arange(count) // size, "high": high}
    return {
        "people": pa.table({"person_id": ids, **{k: pa.array(v).cast(pa.string()) for k, v in attributes.items()}}),
        "vaccinations": records(dose, (dose < infected) | (not uneven), product="BNT162b2"),
        "tests": records(infected, True, result="positive"),
        "deaths": records(died, True, cause="I21"),
    }


def true_risk(daily):
    staying = (1 - daily) * (1 - DEATH)
    return daily * (1 - staying**REPORT_DAY) / (1 - staying)


def calibrate(replicates, size, uneven, seed=1):
    """Uneven populations have no simple true risk, so there the mean over replicates stands for it."""
    keys = {"subgroups": ["replicate"], "match_on": ["high"], "windows": ["1+"], "report_days": [REPORT_DAY]}
    study = {"period": {"start": START, "end": day(DAYS - 1)}, "analyses": {"a": {"method": "matched", **keys}}}
    results = run_study(study, simulate(replicates, size, uneven, seed), batch_rows=100_000)
    ratios, risks, exposed, control = results["estimates"], results["risks"], true_risk(RISK * RATIO), true_risk(RISK)
    margin = Z95 * ratios["se"]
    ratios = ratios.assign(log_ratio_lower=ratios["log_ratio"] - margin, log_ratio_upper=ratios["log_ratio"] + margin)
    checks = {
        "log ratio": (ratios, "log_ratio", np.log(RATIO)),
        "risk of the exposed": (risks[risks["term"] == "exposed"], "risk", exposed),
        "risk of controls": (risks[risks["term"] == "reference"], "risk", control),
        "risk difference": (results["differences"], "difference", control - exposed),
    }
    figures = {}
    for name, (rows, column, truth) in checks.items():
        values = rows[column]
        truth = values.mean() if uneven and column != "log_ratio" else truth
        figures[name] = {
            "truth": truth,
            "mean": values.mean(),
            "spread": values.std(),
            "se": np.sqrt((rows["se"] ** 2).mean()),
            "coverage": ((rows[f"{column}_lower"] <= truth) & (truth <= rows[f"{column}_upper"])).mean(),
        }
    return pd.DataFrame(figures).T


if __name__ == "__main__":
    for uneven in (False, True):
        print("uneven" if uneven else "even", calibrate(1000, 2000, uneven).round(4), sep="\n")
