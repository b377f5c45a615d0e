"""Curves over days. A Kaplan-Meier curve steps only once more than a small count of events has gathered."""

import numpy as np
import pandas as pd

from velib.report.disclosure.rule import FLAG, Rule, flag, numbers
from velib.report.disclosure.totals import keys_of

RISK = ["risk", "se", "risk_lower", "risk_upper"]
BEFORE_FIRST_STEP = "withheld: too few events so far"
WEEKLY_UNTIL = 91


def is_marker_day(days: np.ndarray) -> np.ndarray:
    """The days that have a number at risk. Given daily, those numbers would show when each few people left."""
    return (days % 30 == 0) | ((days % 7 == 0) & (days <= WEEKLY_UNTIL))


def thin_at_risk(curves: pd.DataFrame) -> pd.DataFrame:
    first = ~curves.duplicated(keys_of(curves, "term", "group"))
    return curves.assign(at_risk=curves["at_risk"].where(first | is_marker_day(numbers(curves["day"]))))


def coarsened(exact: pd.DataFrame, rule: Rule) -> pd.DataFrame:
    """Every day of each curve, holding the values of its latest step. `corner` marks the days needed to draw it."""
    keys = keys_of(exact, "term", "group")
    table = exact.reindex(columns=[*keys, "day", *RISK, "at_risk", "events"]).reset_index(drop=True)
    events, at_risk = numbers(table["events"]), numbers(table["at_risk"])
    # The risk is scaled to the rounded count, or risk × people would give the exact one back.
    rounded = rule.protect(events)
    scaled = table[RISK].to_numpy(float, na_value=np.nan) * (rounded / np.where(events > 0, events, 1))[:, None]
    values = np.column_stack([scaled.clip(max=1), rounded])
    held, corner = np.full_like(values, np.nan), np.zeros(len(table), bool)
    for rows in table.groupby(keys, sort=False).indices.values():
        followed = rows[: np.flatnonzero(at_risk[rows] > rule.largest_small).max(initial=-1) + 1]
        steps = rule.steps(events[followed])
        corner[[rows[0], *followed[-1:], *followed[steps]]] = True
        if not events[rows].any() or not rule.largest_small:
            held[followed] = np.where(events[followed, None] == 0, values[followed], np.nan)
        if steps:
            latest = np.searchsorted(steps, np.arange(steps[0], len(followed)), side="right") - 1
            at_steps = values[followed[steps]]
            at_steps[:, 0] = np.maximum.accumulate(at_steps[:, 0])
            at_steps[:, 3] = np.maximum(at_steps[:, 3], at_steps[:, 0])
            held[followed[steps[0] :]] = at_steps[latest]
    table[[*RISK, "events"]] = held
    table = rule.protect_columns(table, ["at_risk"])
    flag(table, "risk events", np.isnan(held[:, 0]))
    return table.assign(corner=corner)


def risk_curves(daily: pd.DataFrame) -> pd.DataFrame:
    return daily[daily["corner"] | is_marker_day(numbers(daily["day"]))].drop(columns="corner")


def risks(exact: pd.DataFrame, daily: pd.DataFrame) -> pd.DataFrame:
    """Read off the coarsened curves, so that two report days never differ by a small count."""
    keys = keys_of(exact, "term", "group", "day")
    table = exact[keys].merge(daily.drop(columns="corner"), "left", on=keys)
    outside = table[FLAG].isna()
    note = np.where(table["risk"].isna(), BEFORE_FIRST_STEP, "")
    note = np.where(table["at_risk"].isna(), np.where(note == "", "", "withheld: too few people at risk"), note)
    return table.assign(note=np.where(outside, "outside follow-up", note), **{FLAG: table[FLAG].fillna("")})
