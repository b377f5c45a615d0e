"""The tables of the report: what each shows, and under which headings."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from velib.report import words
from velib.report.cells import MOST_ROWS, Cell, Column, Table, cell, plain_table
from velib.report.disclosure.gate import Released
from velib.study.analysis import Analysis

_MOST_DAYS = 12
_RELATIVE = "relative to people who are also vaccinated, and not to the unvaccinated"
_SCALED = "all risks are scaled to the rounded number of events, which visibly moves those that rest on few"
VE = {"ve": "VE, % (95% CI)"}
_META = {
    "effect": "",
    **VE,
    "pi": "Prediction interval",
    "studies": "Studies",
    "p_vs_baseline": "P against baseline",
}


def main_table(released: Released, name: str) -> Table | None:
    spec = released.study.analyses[name]
    source = "risks" if spec.method == "kaplan_meier" else "estimates"
    if not len(rows := released.rows(source, name)):
        return None
    if spec.method == "meta":
        return plain_table("Pooled effectiveness", source, labelled(spec, rows), _META, released.rule, "heading")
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

    if value == "risk" and rows["events"].between(1, 10 * rule.round_to).any() and rule.round_to > 1:
        table.columns[1] = table.columns[1]._replace(mark=table.mark(_SCALED))

    number = rows.groupby(["subgroup", "term", "group"], sort=False).ngroup()
    table.more = max(number.max() + 1 - MOST_ROWS, 0)
    for _, own in labelled(spec, rows[number < MOST_ROWS]).groupby(number):
        by_day = {None if pd.isna(row["day"]) else row["day"]: row for row in own.to_dict("records")}
        first, cells = next(iter(by_day.values())), list[Cell]()
        for row in map(by_day.get, days):
            if first["is_reference"]:
                cells.append(Cell("" if cells else "0 (reference)", is_absent=True))
            else:
                cells.append(cell(row, value, rule)._replace(mark=table.mark(row["note"])) if row else Cell(""))
        totals = [cell(first, c, rule) if c != "at_risk" or None in by_day else Cell("") for c in counts]
        is_relative = (
            not first["is_reference"] and value == "ve" and words.measure(spec, first["term"]) == words.RELATIVE
        )
        table.add([Cell(first["effect"], mark=table.mark(_RELATIVE * is_relative)), *cells, *totals], first["heading"])
    return table


def labelled(spec: Analysis, rows: pd.DataFrame) -> pd.DataFrame:
    labels = rows.reindex(columns=["subgroup", "term", "group"]).fillna("").astype(str)
    return rows.assign(
        heading=[words.capital(words.subgroup_text(spec, subgroup)) for subgroup in labels["subgroup"]],
        effect=[
            words.effect_text(spec, term, group) for term, group in zip(labels["term"], labels["group"], strict=True)
        ],
    )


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
                cells[name] = cells[name]._replace(detail=f"({100 * row[name] / total:.1f})")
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
