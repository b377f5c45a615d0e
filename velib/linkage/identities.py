"""Gives each cluster its pseudonym, and keeps the pseudonyms that an earlier run gave."""

from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from velib.engine.arrays import Column, contiguous, to_numpy
from velib.engine.rows import Engine, Rows, Tables, chunks, whole_groups
from velib.engine.tally import Tally
from velib.linkage.arrays import first_of_each, groups, hashed, join, mixed, to_bytes
from velib.linkage.clusters import AMBIGUOUS, SCATTERED, SECOND_DEATH
from velib.linkage.nodes import SOURCES_PER_REGISTRY
from velib.registries.pseudonyms import Key

INDEX = pa.schema({"entry": pa.binary(), "person": pa.binary(), "trusted": pa.bool_()})
"""`entry` is a keyed hash of a record's identifier, or of its fields."""
MERGES = pa.schema({"old": pa.binary(), "new": pa.binary()})
FITS_SEVERAL = "fits several people equally"
DIED_ALREADY = "the person it fits has another death"
TOO_LITTLE = "no identifier, and too little to link on"

_ASSIGNED = pa.schema(
    {
        "node": pa.int64(),
        "record": pa.binary(),
        "origin": pa.int32(),
        "content": pa.binary(),
        "reason": pa.string(),
        "trusted": pa.bool_(),
        "person": pa.binary(),
    }
)
_CLAIMS = pa.schema([*INDEX, ("votes", pa.int64())])
_HEIRS = pa.schema({"person": pa.binary(), "old": pa.binary(), "merged": pa.bool_(), "new": pa.binary()})
_CONTENT_VOTES = 1000
"""Equal fields outvote an equal record_id, which a registry may have handed out again."""


class Identities(NamedTuple):
    assigned: Rows
    """`node`, `record`, `origin`, `person`, and the `reason` why a record stays unlinked."""
    entries: Rows
    merges: Rows
    merged: int


def assign(records: Rows, members: Rows, previous: Rows | None, engine: Engine, key: Key) -> Identities:
    salt = 0 if previous is None else _checksum(previous)

    def name(tables: Tables) -> Tables:
        for table in chunks(tables):
            outcome, record = to_numpy(table["outcome"]), hashed(table["record"])
            seed = mixed(to_numpy(table["cluster"]), salt, np.where(outcome == SCATTERED, record, 0))
            seeds, place = np.unique(seed, return_inverse=True)
            person = pc.coalesce(table["anchor"], key.pseudonyms(to_bytes(seeds), b"cluster\0").take(place))
            unlinked = [outcome == AMBIGUOUS, outcome == SECOND_DEATH, (outcome == SCATTERED) & (record == 0)]
            reason = pa.array([FITS_SEVERAL, DIED_ALREADY, TOO_LITTLE, None]).take(np.select(unlinked, [0, 1, 2], 3))
            yield pa.table(
                [*table.select(_ASSIGNED.names[:4]).columns, reason, table["anchor"].is_valid(), person],
                schema=_ASSIGNED,
            )

    assigned = join(records.select(["node", "record", "origin"]), members, ["node"]).map(name, _ASSIGNED).keep()
    if previous is None:
        return Identities(assigned, _index(_claims(assigned, key)), engine.rows(MERGES.empty_table()), 0)

    heirs, merged = _inherit(_claims(assigned, key), previous)
    merges = heirs.map(lambda tables: (table.filter(table["merged"]) for table in tables), MERGES)
    assigned = _renamed(assigned, heirs.select(["person", "new"])).keep()
    moves = merges.project({"person": "old", "new": "new"})
    # Entries that this run did not see stay, so that a person who is absent for a week is known again.
    return Identities(assigned, _index(_claims(assigned, key).union(_renamed(previous, moves))), merges, merged)


def _checksum(previous: Rows) -> int:
    """Goes into new pseudonyms, so that none repeats one that an earlier run gave to somebody else."""

    def add(tables: Tables, tally: Tally) -> None:
        for table in tables:
            tally.add("sum", {}, total=(hashed(table["person"]) & 0xFFFFFF).sum())

    return int(previous.select(["person"]).tally(add).get("sum", ["total"])["total"].sum())


def _claims(assigned: Rows, key: Key) -> Rows:
    def entries(tables: Tables) -> Tables:
        for table in chunks(tables):
            # Two sources of a registry may both number their records from 1.
            source = to_bytes((to_numpy(table["origin"]) % SOURCES_PER_REGISTRY).astype("<i2"))
            record = pc.binary_join_element_wise(contiguous(table["record"]), source, b"")
            record = pc.if_else(pc.equal(table["record"], b""), None, record)
            for entry, votes in ((key.pseudonyms(record, b"entry\0"), 1), (table["content"], _CONTENT_VOTES)):
                columns = [entry, table["person"], table["trusted"], np.full(len(table), votes)]
                yield pa.table(columns, schema=_CLAIMS).drop_null()

    return assigned.map(entries, _CLAIMS)


def _index(claims: Rows) -> Rows:
    """One row for each entry that names one person. A claim, which has votes, replaces an earlier run's row."""

    def settle(tables: Tables) -> Tables:
        for table in whole_groups(tables, ["entry"]):
            _, group = groups(table, ["entry"])
            is_claim, person = to_numpy(table["votes"].is_valid()), hashed(table["person"])
            first = first_of_each(group, ~is_claim)
            disputed = np.bincount(group, is_claim & (person != person[first][group])) > 0
            yield table.take(first[~disputed])

    return claims.by_key(["entry"]).map(settle, INDEX)


def _renamed(rows: Rows, names: Rows) -> Rows:
    def rename(tables: Tables) -> Tables:
        for table in tables:
            yield table.drop_columns("person").append_column("person", pc.coalesce(table["new"], table["person"]))

    return join(rows, names, ["person"]).map(rename, rows.schema)


def _ranks(column: Column) -> np.ndarray:
    return to_numpy(pc.rank(contiguous(column), tiebreaker="dense"))


def _inherit(claims: Rows, previous: Rows) -> tuple[Rows, int]:
    """Each old pseudonym goes to the cluster with most of its entries. A cluster that gets several keeps one."""
    known = previous.project({"entry": "entry", "was_trusted": "trusted", "old": "person"})
    votes = pa.schema([*list(_CLAIMS)[1:], *list(known.schema)[1:]])

    def add_up(table: pa.Table) -> pa.Table:
        sums = table.group_by(["person", "old"], use_threads=False)
        sums = sums.aggregate([("trusted", "any"), ("votes", "sum"), ("was_trusted", "any")])
        return sums.rename_columns({"trusted_any": "trusted", "votes_sum": "votes", "was_trusted_any": "was_trusted"})

    def award(tables: Tables) -> Tables:
        for table in whole_groups(tables, ["old"]):
            table = add_up(table)
            same = to_numpy(pc.equal(table["person"], table["old"]))
            table = table.take(
                first_of_each(_ranks(table["old"]), ~same, -to_numpy(table["votes"]), _ranks(table["person"]))
            )
            # One trusted identifier never becomes another.
            yield table.filter(~(to_numpy(table["trusted"]) & to_numpy(table["was_trusted"])))

    def choose(tables: Tables, tally: Tally) -> Tables:
        for table in whole_groups(tables, ["person"]):
            _, group = groups(table, ["person"])
            was_trusted = to_numpy(table["was_trusted"])
            best = first_of_each(group, ~was_trusted, -to_numpy(table["votes"]), _ranks(table["old"]))
            new = pc.if_else(table["trusted"], table["person"], table["old"].take(best[group]))
            merged = to_numpy(pc.not_equal(new, table["old"])) & ~was_trusted
            tally.add("merges", {}, count=merged.sum())
            yield pa.table([table["person"], table["old"], merged, new], schema=_HEIRS)

    found = join(claims, known, ["entry"]).map(lambda tables: (add_up(t.drop_null()) for t in chunks(tables)), votes)
    counted = found.by_key(["old"]).map(award, votes).by_key(["person"]).map_counted(choose, _HEIRS)
    return counted.rows.keep(), int(counted.tally().get("merges", ["count"])["count"].sum())
