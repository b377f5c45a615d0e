"""The tables that fold away under an analysis's results."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from velib.models.newton import Z95
from velib.report import words
from velib.report.cells import MOST_ROWS, Table, plain_table
from velib.report.disclosure.gate import Released
from velib.report.disclosure.rule import numbers
from velib.report.tables import VE, labelled
from velib.study.analysis import Analysis

_DAY = {"day": "Day"}
_NOTE = {"note": "Note"}
_FIT = {"parameters": "Parameters", "aic": "AIC", "bic": "BIC", "chosen": "Chosen"}
_FURTHER = {
    "risks": (
        "Cumulative risk",
        {"effect": "", **_DAY, "risk": "Risk, % (95% CI)", "events": "Events", "at_risk": "At risk"},
    ),
    "differences": (
        "Risk difference",
        {**_DAY, "difference": "Risk averted, points (95% CI)", "nnv": "Number needed to vaccinate", **_NOTE},
    ),
    "averages": ("Average effectiveness", {"effect": "", "days": "Days", **VE}),
    "waning": (
        "Fall in effectiveness",
        {"effect": "", "days": "Days", "fall": "Fall, points (95% CI)", "p_value": "P", **_NOTE},
    ),
    "thresholds": (
        "When effectiveness falls below a level",
        {"effect": "", "share": "Level, %", "day": "Day (95% CI)", **_NOTE},
    ),
    "depletion": (
        "Corrected for depletion of susceptibles",
        {
            "effect": "",
            **_DAY,
            "start_vaccinated": "Susceptible at first: vaccinated",
            "start_unvaccinated": "Unvaccinated",
            "naive_ve": "Naive VE, %",
            "ve": "Corrected VE, % (95% CI)",
        },
    ),
    "intervals": (
        "By interval between doses",
        {"effect": "", "form": "Model", "interval": "Interval", **_DAY, **VE, "gain": "Gain, points"},
    ),
    "models": ("Shapes of waning compared", {"shape": "Shape", **_FIT}),
    "interval_models": ("Models of the dose interval compared", {"form": "Model", **_FIT}),
    "hypotheses": (
        "Tests of hypotheses",
        {"test": "Test", "effect": "Term", "statistic": "χ²", "df": "df", "p_value": "P", **_NOTE},
    ),
    "heterogeneity": (
        "Heterogeneity",
        {
            "effect": "",
            "sigma_within": "σ within",
            "sigma_between": "σ between",
            "i2_within": "I² within, %",
            "i2_between": "I² between, %",
            "studies": "Studies",
            "estimates": "Estimates",
            **_NOTE,
        },
    ),
    "leave_one_out": ("Leaving one study out", {"effect": "", "range": "Range of pooled VE, %"}),
    "sensitivity": (
        "Estimates behind the bias checks",
        {
            "check": "Check",
            "setting": "Setting",
            "effect": "Term",
            **_DAY,
            "ratio": "Ratio (95% CI)",
            "e_value": "E-value",
            "e_value_limit": "Of the limit",
        },
    ),
    "coefficients": ("Covariates", {"effect": "", "level": "Level", "ratio": "Ratio (95% CI)", **_NOTE}),
    "testing": (
        "Testing",
        {"effect": "", "tests": "Tests", "person_days": "Person-days", "tests_per_million": "Tests per million days"},
    ),
    "window_counts": (
        "Events in each arm",
        {"effect": "", "events": "Events", "person_days": "Person-days", "pairs": "Pairs"},
    ),
    "unmatched": (
        "Exposed people without a control",
        {"attribute": "", "level": "Level", "exposed": "Exposed", "people": "Unmatched", "share": "%"},
    ),
    "tests_left_out": ("Tests left out", {"reason": "Reason", "tests": "Tests"}),
}


def further_tables(released: Released, name: str) -> Iterator[Table]:
    spec = released.study.analyses[name]
    for source, (title, headings) in _FURTHER.items():
        rows = released.rows(source, name)
        if len(rows) and len(rows := _prepared(spec, source, rows)):
            table = plain_table(title, source, labelled(spec, rows[:MOST_ROWS]), headings, released.rule, "heading")
            table.more = max(len(rows) - MOST_ROWS, 0)
            yield table


def _prepared(spec: Analysis, source: str, rows: pd.DataFrame) -> pd.DataFrame:
    """With the rows worth reading, and the columns that only the report has."""
    if source in ("averages", "waning"):
        return rows.assign(days=rows["day_from"].astype(str) + "–" + rows["day_to"].astype(str))
    if source == "thresholds":
        return rows.assign(share=rows["level"])
    if source == "depletion":
        rows = rows[rows["day"].isin(getattr(spec, "report_days", ()))]
        return rows.sort_values(["start_vaccinated", "start_unvaccinated"], ascending=False, kind="stable")
    if source == "differences":
        return rows.assign(**np.ceil(rows[["nnv", "nnv_lower", "nnv_upper"]].astype(float)))
    if source == "unmatched":
        return rows.assign(attribute=rows["attribute"].map(words.attribute_text))
    if source == "leave_one_out":
        cells = rows.groupby(["subgroup", "term", "group"], sort=False)["ve"]
        return cells.agg(range_lower="min", range_upper="max").reset_index()
    if source == "coefficients":
        rows = rows[rows["term"].isin(getattr(spec, "adjust", ()))]
        value, se = numbers(rows["log_ratio"]), numbers(rows["se"])
        ratio, lower, upper = np.exp(np.clip([value, value - Z95 * se, value + Z95 * se], -30, 30))
        return rows.assign(
            term=rows["term"].map(words.attribute_text), ratio=ratio, ratio_lower=lower, ratio_upper=upper
        )
    if source == "sensitivity":
        ratios = {"ratio": 1 - rows["ve"], "ratio_lower": 1 - rows["ve_upper"], "ratio_upper": 1 - rows["ve_lower"]}
        return rows.assign(check=rows["check"].map(words.check_text), **ratios).dropna(subset="ratio_upper")
    return rows[:0] if source == "risks" and spec.method == "kaplan_meier" else rows
