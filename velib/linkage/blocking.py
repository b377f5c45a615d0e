"""Chooses blocking rules from the fields, and counts their pairs before any is made."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from velib.engine.arrays import to_numpy
from velib.engine.rows import Rows, Tables, chunks, whole_groups
from velib.engine.tally import Tally
from velib.linkage.arrays import groups, hashed, lookup, mixed, to_bytes
from velib.linkage.fields import Fields, unpack
from velib.registries.pseudonyms import Key

_PAIRS_PER_NODE = 20
_FREE_PAIRS = 4_000_000
_ROW_COST = 2
"""Shuffling a record to its block costs about as much as comparing this many pairs."""
_MAX_RULES = 24
_MAX_CANDIDATES = 700
_TRIALS = 20_000
_STARTS = {"name": 2, "date": 4, "code": 3, "text": 5}
_BLOCKS = pa.schema({"block": pa.int64(), "rule": pa.int32(), "size": pa.int64()})


class Part(NamedTuple):
    """A piece of a blocking key. `either` is both names in any order, `initials` their first letters."""

    cut: str
    fields: tuple[int, ...]


Rule = tuple[Part, ...]


def rule_name(rule: Rule, fields: Fields) -> str:
    def name(part: Part) -> str:
        names = " and ".join(fields.names[field] for field in part.fields)
        return {"whole": names, "either": f"{names} in any order"}.get(part.cut, f"{part.cut} of {names}")

    return " + ".join(map(name, rule))


def candidates(fields: Fields) -> list[Rule]:
    """Rules of one to three parts, the simplest first."""
    whole = [Part("whole", (field,)) for field in range(len(fields))]
    cut = [Part("start", (field,)) for field in range(len(fields))]
    cut += [Part("end", (field,)) for field in fields.of_kind("date", "text")]
    if fields.both_names:
        whole.append(Part("either", fields.both_names))
        cut.append(Part("initials", fields.both_names))
    rules = [rule for size in (1, 2, 3) for rule in combinations(whole + cut, size)]
    rules = [rule for rule in rules if len(used := [f for part in rule for f in part.fields]) == len(set(used))]
    return sorted(rules, key=lambda rule: len(rule) + 0.9 * sum(part in cut for part in rule))[:_MAX_CANDIDATES]


class _Keys:
    """The blocking keys of a table's rows. 0 stands for no key."""

    def __init__(self, table: pa.Table, fields: Fields) -> None:
        self._columns, self._kinds = unpack(table["text"], len(fields)), fields.kinds
        self._parts: dict[Part, np.ndarray] = {}

    def part(self, part: Part) -> np.ndarray:
        if part not in self._parts:
            values = [self._cut(part.cut, field) for field in part.fields]
            # A sum is the same for names in either order, and for a day and month that changed places.
            self._parts[part] = np.where(np.all(values, axis=0), np.sum(values, axis=0), 0)
        return self._parts[part]

    def _cut(self, cut: str, field: int) -> np.ndarray:
        column, kind = self._columns[field], self._kinds[field]
        if cut == "end" and kind == "date":
            return hashed(pc.utf8_slice_codeunits(column, 4, 6)) + hashed(pc.utf8_slice_codeunits(column, 6, 8))
        if cut == "end":
            return hashed(pc.utf8_slice_codeunits(column, -8))
        if cut in ("start", "initials"):
            return hashed(pc.utf8_slice_codeunits(column, 0, _STARTS[kind] if cut == "start" else 1))
        return hashed(column)

    def rule(self, rule: Rule, salt: int) -> np.ndarray:
        parts = [self.part(part) for part in rule]
        return np.where(np.all(parts, axis=0), mixed(salt, *parts), 0)


def choose_rules(sample: pa.Table, total: int, fields: Fields, max_block: int) -> list[int]:
    """Picks `candidates` one by one, each time the one that finds most further matches for its cost.

    The matches are imagined: sampled records, each with a copy that has errors and the blanks of another record.
    """
    keys, rules, scale = _Keys(sample, fields), candidates(fields), total / len(sample)
    random = np.random.default_rng(0)
    ours, theirs = random.integers(len(sample), size=(2, _TRIALS))
    survives = _imagined_errors({part for rule in rules for part in rule}, fields, random)
    finds, costs = np.zeros((len(rules), _TRIALS), np.float32), np.zeros(len(rules))
    for i, rule in enumerate(rules):
        key = keys.rule(rule, i)
        _, block, sizes = np.unique(key, return_inverse=True, return_counts=True)
        others = (sizes[block] - 1) * scale
        usable = (key != 0) & ((others < max_block) | (sizes[block] <= 3))
        costs[i] = scale * (others[usable].sum() / 2 + _ROW_COST * usable.sum()) + 1
        finds[i] = usable[ours] & (key[theirs] != 0) & np.all([survives[part] for part in rule], axis=0)
    budget = _FREE_PAIRS + (_PAIRS_PER_NODE + 10 * _ROW_COST) * total
    missed = np.ones(_TRIALS, np.float32)
    chosen: list[int] = []
    left = float(budget)
    while len(chosen) < _MAX_RULES:
        gains = np.where((costs <= left) | (not chosen), finds @ missed, 0)
        # Each rule also uses up one of a few places.
        best = int(np.argmax(gains / (costs + budget / _MAX_RULES)))
        if gains[best] < max(1, costs[best] / 1e6):
            break
        chosen.append(best)
        left -= costs[best]
        missed *= 1 - finds[best]
    return chosen


def _imagined_errors(parts: set[Part], fields: Fields, random: np.random.Generator) -> dict[Part, np.ndarray]:
    """Whether each part is the same in both records of each imagined match."""
    error, place = random.random((2, len(fields), _TRIALS))
    replaced, mistyped = error < 0.1, error < 0.25
    # People move, which changes every line of the address at once.
    replaced[fields.of_kind("code", "text")] |= random.random(_TRIALS) < 0.1
    swapped = random.random(_TRIALS) < 0.03
    intact = {"start": place > 0.4, "end": place < 0.5, "initials": place > 0.15}
    survives = {}
    for part in parts:
        same = (~replaced & (~mistyped | intact.get(part.cut, False)))[list(part.fields)].all(axis=0)
        one_name = len(part.fields) == 1 and part.fields[0] in (fields.both_names or ())
        survives[part] = same & ~swapped if one_name else same
    return survives


@dataclass(frozen=True)
class Blocking:
    rules: Sequence[Rule]
    oversized: np.ndarray
    """The sorted keyed hashes of the blocks that are left out."""
    key: Key

    def blocks(self, table: pa.Table, fields: Fields) -> np.ndarray:
        """Rows × rules: each row's block, or 0."""
        keys = _Keys(table, fields)
        blocks = np.zeros((len(table), len(self.rules)), np.int64, order="F")
        for i, rule in enumerate(self.rules):
            blocks[:, i] = keys.rule(rule, i)
        for column in blocks.T if len(self.oversized) else ():
            column[lookup(self.oversized, hashed(to_bytes(column), self.key)) >= 0] = 0
        return blocks


def count_blocks(
    nodes: Rows, rules: Sequence[Rule], fields: Fields, max_block: int, key: Key
) -> tuple[Blocking, dict[str, int]]:
    """Finds the blocks that are too large to compare, and counts the pairs in the others."""
    unlimited = Blocking(rules, np.zeros(0, np.int64), key)

    def sizes(tables: Tables) -> Tables:
        for table in chunks(tables):
            for rule, column in enumerate(unlimited.blocks(table, fields).T):
                blocks, counts = np.unique(column[column != 0], return_counts=True)
                yield pa.table([blocks, np.full(len(blocks), rule, np.int32), counts], schema=_BLOCKS)

    def add_up(tables: Tables, tally: Tally) -> None:
        for table in whole_groups(tables, ["block"]):
            starts, _ = groups(table, ["block"])
            size, rule = np.add.reduceat(to_numpy(table["size"]), starts), to_numpy(table["rule"])[starts]
            large = size > max_block
            pairs = np.bincount(rule[~large], (size * (size - 1) // 2)[~large], len(rules)).astype(np.int64)
            tally.add("pairs", {"rule": np.arange(len(rules))}, pairs=pairs)
            blocks = hashed(to_bytes(to_numpy(table["block"])[starts[large]]), key)
            tally.add("oversized", {"block": blocks}, size=size[large])

    tally = nodes.select(["text"]).map(sizes, _BLOCKS).by_key(["block"]).tally(add_up)
    oversized, pairs = tally.get("oversized", ["block", "size"]), tally.get("pairs", ["rule", "pairs"])
    counts = {f"pairs in blocks of {rule_name(rules[rule], fields)}": int(n) for rule, n in pairs.to_numpy()}
    counts["oversized blocks"] = len(oversized)
    return Blocking(rules, np.sort(oversized["block"].to_numpy(np.int64)), key), counts
