"""The results in plain words, and what a reader has to know before trusting them."""

from collections import defaultdict
from typing import Any, NamedTuple

import pandas as pd

from velib.report import words
from velib.report.disclosure.gate import Released
from velib.study.analysis import Analysis
from velib.study.terms import dose_position

_MOST_FINDINGS = 4
_VERDICTS = {"fail": 0, "warn": 1, "note": 2, "pass": 3}


class Value(NamedTuple):
    """Reads as `88%` ` (95% CI 85 to 90) on day 30`."""

    number: str
    rest: str


class Finding(NamedTuple):
    label: str
    lead: str
    values: list[Value]


class Caution(NamedTuple):
    verdict: str
    heading: str
    sentence: str
    owners: list[str]
    """The analyses that it is about."""


def design_line(spec: Analysis) -> str:
    parts = [words.METHODS.get(spec.method, words.capital(words.spaced(spec.method)))]
    if outcome := words.outcome_of(spec):
        parts.append(f"outcome: {outcome}")
    if enter_at := getattr(spec, "enter_at", None):
        parts.append(f"among people after {words.event_text(enter_at)}")
    if reference := getattr(spec, "reference", None):
        parts.append(f"compared with “{reference}”")
    return " · ".join(parts)


def findings(released: Released, name: str) -> tuple[list[Finding], int]:
    """The first few, and how many more there are. They come in the study's order, never by their size."""
    spec = released.study.analyses[name]
    is_risk = spec.method == "kaplan_meier"
    rows, column = released.rows("risks" if is_risk else "estimates", name), "risk" if is_risk else "ve"
    if not len(rows):
        return [], 0
    rows = (rows if is_risk else rows[~words.is_reference(spec, rows)]).dropna(subset=column)
    rows = rows.assign(when=[_when(spec, row) for row in rows.itertuples()])
    # What is told over time within one finding is no part of its label.
    if getattr(spec, "moving", None):
        rows = rows.assign(subgroup=rows["subgroup"].str.partition("/")[2])
        rows = rows[rows["day"].isna() | (rows["day"] == rows.groupby("term")["day"].transform("min"))]
    elif getattr(spec, "windows", ()) or spec.method == "meta":
        rows = _after_onset(rows).assign(term="")
    series = list(rows.groupby(["subgroup", "term", "group"], sort=False))
    shown = series if len(series) <= _MOST_FINDINGS + 1 else series[:_MOST_FINDINGS]
    return [_finding(spec, *labels, own, column) for labels, own in shown], len(series) - len(shown)


def _after_onset(rows: pd.DataFrame) -> pd.DataFrame:
    """Without the window that starts at the dose, when it cannot have acted yet, unless there is no other."""
    later = rows[~rows["term"].str.fullmatch(r"0-(\d|1[0-4])")]
    return later if len(later) else rows


def _when(spec: Analysis, row: Any) -> str:
    day = "" if pd.isna(row.day) else f"{'by' if spec.method == 'kaplan_meier' else 'on'} day {row.day:.0f}"
    if getattr(spec, "moving", None):
        return f"{day} in {row.subgroup.partition('/')[0]}".strip()
    return day or (f"on {words.term_text(spec, row.term)}" if getattr(spec, "windows", ()) else "")


def _finding(spec: Analysis, subgroup: str, term: str, group: str, rows: pd.DataFrame, column: str) -> Finding:
    ends = rows.iloc[[-1] if len(rows) == 1 or column == "risk" else [0, -1]].to_dict("records")
    decimals, values = int(column == "risk" or rows[column].max() >= 0.99), list[Value]()
    for row in ends:
        limits = words.limits(row[f"{column}_lower"], row[f"{column}_upper"], decimals)
        interval = f" ({'' if values else '95% CI '}{limits})" if limits else ""
        values.append(Value(f"{words.percent(row[column], decimals)}%", f"{interval} {row['when']}".rstrip()))
    if column == "ve" and (ends[0]["when"].startswith("on day") and spec.method != "meta"):
        origin = words.since_text(spec, term)
        values[0] = Value(values[0].number, values[0].rest.replace(" in ", f" after {origin} in ", 1))
        if " in " not in values[0].rest:
            values[0] = Value(values[0].number, f"{values[0].rest} after {origin}")
    measure = "cumulative risk" if column == "risk" else words.measure(spec, term)
    label = words.comma(words.subgroup_text(spec, subgroup), words.effect_text(spec, term, group))
    return Finding(words.capital(label), f"{measure if label else words.capital(measure)} was", values)


def adds_up(spec: Analysis) -> bool:
    """Whether a reader could take one dose's own curve for the whole protection of its schedule."""
    curves, states = getattr(spec, "curves", {}), getattr(spec, "status", {})
    of_doses = [any(dose_position(term.since) and not term.omit for term in states.values())]
    return sum(of_doses) + sum(bool(dose_position(term.since)) for term in curves.values()) > 1


def cautions(released: Released) -> list[Caution]:
    """Failures first. What several analyses share is said once."""
    owners: dict[tuple[str, str, str], list[str]] = defaultdict(list)
    for name in released.failed:
        sentence = (
            "It has no results. The reason can hold exact counts, so it is only in the log and with the exact results."
        )
        owners["fail", "Analysis failed", sentence].append(name)
    for row in released.rows("checks").itertuples():
        subgroup = words.subgroup_text(released.study.analyses[row.analysis], getattr(row, "subgroup", ""))
        heading = words.comma("E-value" if row.check == "e_value" else words.capital(words.spaced(row.check)), subgroup)
        owners[row.verdict if row.verdict in _VERDICTS else "warn", heading, row.sentence].append(row.analysis)
    for name, sentence in released.warnings:
        owners["warn" if name else "note", "" if name else "Data", sentence] += [name] if name else []
    found = [Caution(*key, list(dict.fromkeys(names))) for key, names in owners.items()]
    return sorted(found, key=lambda caution: _VERDICTS[caution.verdict])
