"""The tables of the report: what each shows, and under which headings."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from velib.models.newton import Z95
from velib.report import words
from velib.report.cells import MOST_ROWS, Cell, Column, Table, cell, plain_table
from velib.report.disclosure.gate import Released
from velib.report.disclosure.rule import numbers
from velib.study.analysis import Analysis

_MOST_DAYS = 12
_VE = {"ve": "VE, % (95% CI)"}
_DAY = {"day": "Day"}
_NOTE = {"note": "Note"}
_FIT = {"parameters": "Parameters", "aic": "AIC", "bic": "BIC", "chosen": "Chosen"}
_META = {
    "effect": "",
    **_DAY,
    **_VE,
    "pi": "Prediction interval",
    "studies": "Studies",
    "p_vs_baseline": "P against baseline",
}
_FURTHER = {
    "risks": ("Cumulative risk", {"effect": "", **_DAY, "risk": "Risk, % (95% CI)", "events": "Events", "at_risk": "At risk"}),
    "differences": ("Risk difference", {**_DAY, "difference": "Risk averted, points (95% CI)", "nnv": "Number needed to vaccinate", **_NOTE}),
    "averages": ("Average effectiveness", {"effect": "", "days": "Days", **_VE}),
    "waning": ("Fall in effectiveness", {"effect": "", "days": "Days", "fall": "Fall, points (95% CI)", "p_value": "P", **_NOTE}),
    "thresholds": ("When effectiveness falls below a level", {"effect": "", "share": "Level, %", "day": "Day (95% CI)", **_NOTE}),
    "depletion": (
        "Corrected for depletion of susceptibles",
        {"effect": "", **_DAY, "start_vaccinated": "Susceptible at first: vaccinated", "start_unvaccinated": "Unvaccinated", "naive_ve": "Naive VE, %", "ve": "Corrected VE, % (95% CI)"},
    ),
    "intervals": ("By interval between doses", {"effect": "", "form": "Model", "interval": "Interval", **_DAY, **_VE, "gain": "Gain, points"}),
    "models": ("Shapes of waning compared", {"shape": "Shape", **_FIT}),
    "interval_models": ("Models of the dose interval compared", {"form": "Model", **_FIT}),
    "hypotheses": ("Tests of hypotheses", {"test": "Test", "effect": "Term", "statistic": "χ²", "df": "df", "p_value": "P", **_NOTE}),
    "heterogeneity": (
        "Heterogeneity",
        {"effect": "", "sigma_within": "σ within", "sigma_between": "σ between", "i2_within": "I² within, %", "i2_between": "I² between, %", "studies": "Studies", "estimates": "Estimates", **_NOTE},
    ),
    "leave_one_out": ("Leaving one study out", {"effect": "", **_DAY, "range": "Range of pooled VE, %"}),
    "sensitivity": ("Estimates behind the bias checks", {"check": "Check", "setting": "Setting", "effect": "Term", **_DAY, "ratio": "Ratio (95% CI)", "e_value": "E-value", "e_value_limit": "Of the limit"}),
    "coefficients": ("Covariates", {"effect": "", "level": "Level", "ratio": "Ratio (95% CI)", **_NOTE}),
    "testing": ("Testing", {"effect": "", "tests": "Tests", "person_days": "Person-days", "tests_per_million": "Tests per million days"}),
    "window_counts": ("Events in each arm", {"effect": "", "events": "Events", "person_days": "Person-days", "pairs": "Pairs"}),
    "unmatched": ("Exposed people without a control", {"attribute": "", "level": "Level", "exposed": "Exposed", "people": "Unmatched", "share": "%"}),
    "tests_left_out": ("Tests left out", {"reason": "Reason", "tests": "Tests"}),
}  # fmt: skip


def main_table(released: Released, name: str) -> Table | None:
    spec = released.study.analyses[name]
    source = "risks" if spec.method == "kaplan_meier" else "estimates"
    if not len(rows := released.rows(source, name)):
        return None
    if spec.method == "meta":
        return plain_table("Pooled effectiveness", source, _labelled(spec, rows), _META, released.rule, "heading")
    return _by_day(released, spec, rows, source)


def _by_day(released: Released, spec: Analysis, rows: pd.DataFrame, source: str) -> Table:
    """A row for each effect, and a column for each report day."""
    value, rule = "risk" if source == "risks" else "ve", released.rule
    counts = {"events": "Events", "person_days": "Person-days"} if value == "ve" else {}
    if spec.method in ("test_negative", "case_control", "screening"):
        counts = {"events": "Cases", "at_risk": "Tests" if spec.method == "test_negative" else "People"}
    counts = {c: text for c, text in counts.items() if rows[c][rows["day"].isna() | (c != "at_risk")].notna().any()}
    days = sorted(rows["day"].dropna().unique())
    days = [days[i] for i in np.unique(np.linspace(0, len(days) - 1, min(len(days), _MOST_DAYS)).round().astype(int))]
    rows = rows.assign(is_reference=words.is_reference(spec, rows) if value == "ve" else False)
    days = [None] * bool(not days or (rows["day"].isna() & ~rows["is_reference"]).any()) + days
    headings = ["VE, % (95% CI)" if len(days) == 1 else "Constant" if day is None else "" for day in days]
    headings = [text if day is None else f"Day {day}" for text, day in zip(headings, days, strict=True)]
    title = "Cumulative risk, % (95% CI)" if value == "risk" else "Effectiveness" + ", % (95% CI)" * any(days)
    table = Table(title, source, [Column("", False), *map(Column, [*headings, *counts.values()])])

    number = rows.groupby(["subgroup", "term", "group"], sort=False).ngroup()
    table.more = max(number.max() + 1 - MOST_ROWS, 0)
    for _, own in _labelled(spec, rows[number < MOST_ROWS]).groupby(number):
        by_day = {None if pd.isna(row["day"]) else row["day"]: row for row in own.to_dict("records")}
        first, cells = next(iter(by_day.values())), []
        for row in map(by_day.get, days):
            if first["is_reference"]:
                cells.append(Cell("" if cells else "0 (reference)", is_absent=True))
            else:
                cells.append(cell(row, value, rule)._replace(mark=table.mark(row["note"])) if row else Cell(""))
        totals = [cell(first, c, rule) if c != "at_risk" or None in by_day else Cell("") for c in counts]
        table.add([Cell(first["effect"]), *cells, *totals], first["heading"])
    return table


def _labelled(spec: Analysis, rows: pd.DataFrame) -> pd.DataFrame:
    labels = rows.reindex(columns=["subgroup", "term", "group"]).fillna("").astype(str)
    return rows.assign(
        heading=[words.capital(words.subgroup_text(spec, subgroup)) for subgroup in labels["subgroup"]],
        effect=[
            words.effect_text(spec, term, group) for term, group in zip(labels["term"], labels["group"], strict=True)
        ],
    )


def further_tables(released: Released, name: str) -> Iterator[Table]:
    spec = released.study.analyses[name]
    for source, (title, headings) in _FURTHER.items():
        rows = released.rows(source, name)
        if len(rows) and len(rows := _prepared(spec, source, rows)):
            table = plain_table(title, source, _labelled(spec, rows[:MOST_ROWS]), headings, released.rule, "heading")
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
        return rows.assign(check=rows["check"].map(words.spaced), **ratios)
    return rows[:0] if source == "risks" and spec.method == "kaplan_meier" else rows


def baseline_table(released: Released) -> Table | None:
    if not len(rows := released.rows("baseline")):
        return None
    counts = {"people": "All", "vaccinated": "Vaccinated", "unvaccinated": "Unvaccinated"}
    table = Table(
        "Characteristics of the population, n (%)", "baseline", [Column("", False), *map(Column, counts.values())]
    )
    table.notes.append("Vaccinated means at least one dose by the end of the period.")
    table.columns[2] = Column("Vaccinated", mark="a")
    totals = rows.groupby("attribute")[list(counts)].sum()
    for row in rows[: 2 * MOST_ROWS].to_dict("records"):
        cells = {name: cell(row, name, released.rule) for name in counts}
        for name, total in totals.loc[row["attribute"]].items():
            if total and pd.notna(row[name]):
                cells[name] = cells[name]._replace(
                    detail=f"({words.percent(row[name] / total)})".replace(">99.9", "100")
                )
        table.add([Cell(row["level"]), *cells.values()], words.capital(words.attribute_text(row["attribute"])))
    table.more = max(len(rows) - 2 * MOST_ROWS, 0)
    return table


def quality_table(released: Released) -> Table | None:
    """A registry's sources are named only if it has several."""
    if not len(rows := released.rows("quality")):
        return None
    several = rows["source"].replace("", None).groupby(rows["registry"]).transform("nunique") > 1
    rows = rows.assign(
        heading=rows["registry"].map(words.spaced).map(words.capital),
        source=rows["source"].where(several, ""),
        action=rows["action"].mask(rows["action"].isin(["read", "kept"]), ""),
    )
    rows = rows.loc[rows.groupby("registry", sort=False).ngroup().sort_values(kind="stable").index]
    headings = {"rule": "", "source": "Source", "action": "Action", "rows": "Rows"}
    return plain_table("What became of each registry’s rows", "quality", rows, headings, released.rule, "heading")


def linkage_tables(released: Released) -> Iterator[Table]:
    if len(rows := released.rows("linkage_rates")):
        level = (rows["attribute"].map(words.spaced) + ": " + rows["level"]).mask(rows["attribute"] == "all", "all")
        rows = rows.assign(level=level, registry=rows["registry"].map(words.spaced).map(words.capital))
        headings = {
            "level": "",
            "records": "Records",
            "linked": "Linked",
            "unlinked": "Not linked",
            "share": "Linked, %",
        }
        yield plain_table("Link rates", "linkage_rates", rows, headings, released.rule, "registry")
    if len(rows := released.rows("linkage_counts")):
        yield plain_table(
            "What the linkage found", "linkage_counts", rows, {"rule": "", "count": "Number"}, released.rule
        )
