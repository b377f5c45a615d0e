"""How common each value is. The driver sees only keyed hashes of the commoner values, with their counts."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from velib.engine.arrays import to_numpy
from velib.engine.rows import Rows, Tables, chunks, whole_groups
from velib.engine.tally import Tally
from velib.linkage.arrays import groups, hashed, lookup, to_bytes
from velib.linkage.fields import Fields, pack, unpack
from velib.linkage.nodes import NODES
from velib.registries.pseudonyms import Key

DESCRIBED = NODES.append(pa.field("rarity", pa.binary()))
RARITY_STEPS = 4
"""`rarity` holds a byte for each field: −log₂ of the value's frequency, in quarters."""
PLACEHOLDERS = "records whose name and birth date are a placeholder"
_MAX_VALUES = 250_000
_MAX_NAMESAKES = 100
_SWAP_ODDS = 50
_COUNTS = pa.schema({"field": pa.int32(), "value": pa.int64(), "count": pa.int64()})


@dataclass(frozen=True)
class Frequencies:
    values: list[np.ndarray]
    counts: list[np.ndarray]
    filled: np.ndarray
    least: int
    """Values seen less often are not listed."""

    def count(self, field: int, hashes: np.ndarray) -> np.ndarray:
        return np.append(self.counts[field], self.least / 2)[lookup(self.values[field], hashes)]

    def agreement(self, field: int) -> float:
        """The chance that two records share the field's value."""
        counts = self.counts[field].astype(float)
        return float(counts @ (counts - 1) / max(self.filled[field], 50) ** 2)


def _identity(columns: list[pa.Array], fields: Fields) -> pa.Array:
    """Names and birth date as one text, where all are there."""
    if not fields.identity:
        return pa.nulls(len(columns[0]), pa.string())
    return pack([pc.if_else(pc.equal(columns[field], ""), None, columns[field]) for field in fields.identity])


def count_values(nodes: Rows, total: int, fields: Fields, key: Key) -> Frequencies:
    least = max(2, -(-total // _MAX_VALUES))

    def count(tables: Tables) -> Tables:
        for table in chunks(tables):
            columns = unpack(table["text"], len(fields))
            for field, column in enumerate([*columns, _identity(columns, fields)]):
                values, counts = np.unique(hashed(column, key), return_counts=True)
                yield pa.table([np.full(len(values), field, np.int32), values, counts], schema=_COUNTS)

    def add_up(tables: Tables) -> Tables:
        for table in whole_groups(tables, ["field", "value"]):
            starts, _ = groups(table, ["field", "value"])
            sums = table.take(starts).set_column(2, "count", [np.add.reduceat(to_numpy(table["count"]), starts)])
            needed = np.where(to_numpy(sums["field"]) == len(fields), _MAX_NAMESAKES + 1, least)
            yield sums.filter((to_numpy(sums["count"]) >= needed) | (to_numpy(sums["value"]) == 0))

    found = nodes.select(["text"]).map(count, _COUNTS).by_key(["field", "value"]).map(add_up, _COUNTS).collect()
    field, value, counts = (to_numpy(column) for column in found.sort_by("value").columns)
    blanks = np.bincount(field[value == 0], counts[value == 0], len(fields) + 1)
    listed = [(field == i) & (value != 0) for i in range(len(fields) + 1)]
    return Frequencies([value[rows] for rows in listed], [counts[rows] for rows in listed], total - blanks, least)


def describe(tables: Tables, tally: Tally, frequencies: Frequencies, fields: Fields, key: Key) -> Tables:
    """Adds `rarity`, turns swapped names round, and blanks a name and birth date that are a placeholder."""
    for table in chunks(tables):
        columns, copies = unpack(table["text"], len(fields)), to_numpy(table["copies"])
        placeholder = lookup(frequencies.values[-1], hashed(_identity(columns, fields), key)) >= 0
        hashes = [hashed(column, key) for column in columns]
        if fields.both_names:
            given, family = fields.both_names
            odds = _fits(frequencies, family, given, hashes[given]) * _fits(frequencies, given, family, hashes[family])
            swap, pair = odds > _SWAP_ODDS, (columns[given], columns[family])
            columns[given], columns[family] = pc.if_else(swap, *pair[::-1]), pc.if_else(swap, *pair)
            both = np.stack([hashes[given], hashes[family]])
            hashes[given], hashes[family] = np.where(swap, both[::-1], both)
            tally.add("counts", {"rule": "records with names turned round"}, count=copies[swap].sum())
        for field in fields.identity:
            columns[field] = pc.if_else(placeholder, "", columns[field])
        tally.add("counts", {"rule": PLACEHOLDERS}, count=copies[placeholder].sum())
        # The two records being compared are among those counted, and say nothing about how common the value is.
        shares = [
            np.maximum(frequencies.count(field, values) - 1.5, 0.5) / max(frequencies.filled[field], 20)
            for field, values in enumerate(hashes)
        ]
        rarity = np.round(-RARITY_STEPS * np.log2(np.stack(shares, axis=1))).clip(0, 255).astype(np.uint8)
        table = table.set_column(table.column_names.index("text"), "text", pack(columns))
        yield table.append_column("rarity", to_bytes(rarity))


def _fits(frequencies: Frequencies, other: int, own: int, hashes: np.ndarray) -> np.ndarray:
    """How many times commoner the values are in another field than in their own."""
    return frequencies.count(other, hashes) / frequencies.count(own, hashes)
