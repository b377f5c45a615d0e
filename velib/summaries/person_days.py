"""Events and person-days by cell, summed from spells.

A cell is a subgroup, a value of each covariate, and the effects that act, with the days since the event of each one
that changes over time. Spells are added up before they are cut by the calendar or by day, so the work grows with
the number of cells and not with person-days.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from velib.cohort.plan import Plan
from velib.cohort.spells import Spells
from velib.engine.arrays import group_sums, ranges, row_keys
from velib.engine.tally import Tally
from velib.errors import DataError

MAX_CELLS = 10_000_000
NO_EFFECT = -1
Columns = dict[str, np.ndarray]


class _Runs(NamedTuple):
    """Runs of days on which `people` are at risk, each described by one `row` of a table of keys."""

    row: np.ndarray
    first: np.ndarray
    last: np.ndarray
    people: np.ndarray


@dataclass(frozen=True)
class Cells:
    """`effects` and `days` have a column for each clock, filled up with `NO_EFFECT`. A constant effect has day 0."""

    subgroup: int
    state: np.ndarray
    covariates: Columns
    effects: np.ndarray
    days: np.ndarray
    events: np.ndarray
    person_days: np.ndarray


def count_person_days(spells: Spells, tally: Tally) -> None:
    plan, clocks, people = spells.people.plan, spells.clocks, spells.people
    own = {"subgroup": people.combined(plan.spec.subgroups)}
    for position, name in enumerate(plan.spec.adjust):
        if name not in plan.calendars:
            own[f"x{position}"] = people.numbers(name) if name in plan.numeric else people.codes(name)
    area, weight, counts = people.area()[spells.person], spells.weight, clocks.counts
    changing = _changing(plan, clocks.effect)
    for size in np.flatnonzero(np.bincount(counts)):
        chosen = np.flatnonzero(counts == size)
        keys = {name: values[spells.person[chosen]] for name, values in own.items()} | {"state": spells.state[chosen]}
        for slot in range(size):
            clock = clocks.offsets[chosen] + slot
            keys[f"effect{slot}"] = clocks.effect[clock]
            keys[f"day{slot}"] = np.where(changing[clock], clocks.origin[clock], 0)
        part = _Part(plan, int(size), keys, area[chosen])
        first, last, event = spells.first[chosen], spells.last[chosen], np.flatnonzero(spells.event[chosen])
        part.add(tally, part.cells_on(event, last[event]), "events", weight[chosen][event])
        part.count_days(_Runs(np.arange(len(chosen)), first, last, weight[chosen]), tally)


def _changing(plan: Plan, effects: np.ndarray) -> np.ndarray:
    """Whether each effect changes with the days since its event."""
    changes = np.array([term.shape != "constant" for term in plan.spec.terms.values()], bool)
    return changes[np.searchsorted([numbers.stop for numbers in plan.effect_ranges.values()], effects, side="right")]


@dataclass(frozen=True)
class _Part:
    """The spells with `size` clocks. In `keys`, a clock's `day` is still the day of its event."""

    plan: Plan
    size: int
    keys: Columns
    area: np.ndarray

    def cells_on(self, rows: np.ndarray, days: np.ndarray) -> Columns:
        cells = {name: column[rows] for name, column in self.keys.items()}
        for position, name in enumerate(self.plan.spec.adjust):
            if calendar := self.plan.calendars.get(name):
                cells[f"x{position}"] = calendar.codes(self.area[rows], days)
        for slot in range(self.size):
            cells[f"day{slot}"] = (days - cells[f"day{slot}"]) * _changing(self.plan, cells[f"effect{slot}"])
        return cells

    def count_days(self, runs: _Runs, tally: Tally) -> None:
        if self.plan.calendars:
            runs = _stacked([*self.keys.values(), self.area], runs)
        for calendar in self.plan.calendars.values():
            whole, first, last = calendar.split(self.area[runs.row], runs.first, runs.last)
            runs = _Runs(runs.row[whole], first, last, runs.people[whole])
        cells, length = self.cells_on(runs.row, runs.first), runs.last - runs.first + 1
        changing = [_changing(self.plan, cells[f"effect{slot}"]) for slot in range(self.size)]
        if not np.any(changing):
            self.add(tally, cells, "person_days", runs.people * length)
            return

        # Runs whose clocks show the same differences lie on one line of cells, wherever in the calendar they are.
        since = np.max([cells[f"day{slot}"] for slot in range(self.size)], axis=0)
        moves = np.any(changing, axis=0)
        for slot, changes in enumerate(changing):
            cells[f"day{slot}"] -= since * changes
        people = np.where(moves, runs.people, runs.people * length)
        runs = _stacked(cells.values(), _Runs(np.arange(len(since)), since, since + (length - 1) * moves, people))
        length = runs.last - runs.first + 1
        if length.sum() > MAX_CELLS:
            tally.add("too_many_cells", {}, chunks=1)
            return
        run, since = ranges(runs.first, length)
        cells = {name: column[runs.row[run]] for name, column in cells.items()}
        for slot, changes in enumerate(changing):
            cells[f"day{slot}"] += since * changes[runs.row[run]]
        self.add(tally, cells, "person_days", runs.people[run])

    def add(self, tally: Tally, cells: Columns, name: str, values: np.ndarray) -> None:
        if len(values):
            rows, (sums,) = group_sums(row_keys(cells.values(), len(values)), values)
            keys = {key: column[rows] for key, column in cells.items()}
            tally.add(f"cells {self.size}", keys, **{"events": 0, "person_days": 0, name: sums})


def _stacked(keys: Iterable[np.ndarray], runs: _Runs) -> _Runs:
    """The same person-days, as runs that do not overlap where their keys are equal."""
    line = np.tile(row_keys(keys, len(runs.row)), 2)
    day = np.concatenate([runs.first, runs.last + 1])
    ends, (change,) = group_sums(row_keys([line, day], len(day)), np.concatenate([runs.people, -runs.people]))
    people, day = np.cumsum(change), day[ends]
    filled = np.flatnonzero(people)
    return _Runs(runs.row[ends[filled] % len(runs.row)], day[filled], day[filled + 1] - 1, people[filled])


def cells_by_subgroup(tally: Tally, plan: Plan) -> list[Cells]:
    parts = {int(name.split()[1]): tally[name] for name in sorted(tally.names()) if name.startswith("cells ")}
    if "too_many_cells" in tally or sum(map(len, parts.values())) > MAX_CELLS:
        raise DataError(
            f"The Poisson model has over {MAX_CELLS:,} cells: one for each value of the covariates and each day of "
            "each curve. Use 'method: cox', which needs no cells, or states in place of curves, or fewer covariates."
        )
    if not parts:
        return []
    effects, days = ([f"{kind}{slot}" for slot in range(max(parts))] for kind in ("effect", "day"))
    blank = dict.fromkeys(effects, NO_EFFECT) | dict.fromkeys(days, 0)
    table = pd.concat([part.assign(**{k: v for k, v in blank.items() if k not in part}) for part in parts.values()])
    return [
        Cells(
            int(subgroup),
            rows["state"].to_numpy(),
            {name: rows[f"x{position}"].to_numpy() for position, name in enumerate(plan.spec.adjust)},
            *(rows[names].to_numpy(np.int64) for names in (effects, days, "events", "person_days")),
        )
        for subgroup, rows in table.groupby("subgroup")
    ]


def count_tests(spells: Spells, tally: Tally) -> None:
    """Days with a test, among the days at risk."""
    tested = spells.on_days(spells.people.events.tests)[1]
    keys = {"subgroup": tested.combined(spells.people.plan.spec.subgroups), "state": tested.state}
    tally.add_codes("tests", keys, tests=tested.weight)
