"""Hashes, packed columns and the join that the steps of linkage share."""

import base64
import hmac
from collections.abc import Sequence

import numpy as np
import pandas as pd
import pyarrow as pa

from velib.engine.arrays import Column, contiguous, to_numpy
from velib.engine.rows import Rows, Tables, group_starts, whole_groups
from velib.registries.pseudonyms import Key


def hashed(column: Column, key: Key | None = None) -> np.ndarray:
    """SipHash of each text as int64, and 0 for a blank. A hash without a key must stay in the engine."""
    encoded = contiguous(column).cast(pa.binary()).fill_null(b"").dictionary_encode()
    values = to_numpy(encoded.dictionary)
    secret = hmac.digest(key.secret, b"velib linkage", "sha256") if key else bytes(16)
    hashes = pd.util.hash_array(values, hash_key=base64.b85encode(secret).decode()[:16], categorize=False)
    return np.where(values == b"", 0, hashes.view(np.int64))[to_numpy(encoded.indices)]


def mixed(*parts: np.ndarray | int) -> np.ndarray:
    """One int64 hash of several, in which their order matters."""
    state = np.zeros(1, np.uint64)
    for part in parts:
        state = pd.util.hash_array(state * np.uint64(31) + np.asarray(part, np.int64).view(np.uint64) + np.uint64(1))
    return state.view(np.int64)


def to_bytes(matrix: np.ndarray) -> pa.Array:
    """Each row as one binary value, which is shuffled faster than many columns."""
    width = matrix.itemsize * int(np.prod(matrix.shape[1:]))
    offsets = np.arange(len(matrix) + 1, dtype=np.int32) * width
    return pa.Array.from_buffers(
        pa.binary(), len(matrix), [None, pa.py_buffer(offsets), pa.py_buffer(matrix.tobytes())]
    )


def from_bytes(column: Column, dtype: type, width: int) -> np.ndarray:
    array = contiguous(column)
    if not len(array) or not width:
        return np.zeros((len(array), width), dtype)
    start = int(np.frombuffer(array.buffers()[1], np.int32)[array.offset])
    return np.frombuffer(array.buffers()[2], dtype, len(array) * width, start).reshape(-1, width)


def counting(sizes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For groups of these sizes laid end to end: each row's group, and its place in the group."""
    group = np.repeat(np.arange(len(sizes)), sizes)
    return group, np.arange(len(group)) - (np.cumsum(sizes) - sizes)[group]


def groups(table: pa.Table, keys: Sequence[str]) -> tuple[np.ndarray, np.ndarray]:
    """The first row of each run of equal keys, and each row's run."""
    starts = group_starts(table, keys)
    return starts, np.repeat(np.arange(len(starts)), np.diff(starts, append=len(table)))


def first_of_each(group: np.ndarray, *order: np.ndarray) -> np.ndarray:
    """The row that sorts first in each group, by ascending group."""
    rows = np.lexsort((*order[::-1], group))
    return rows[np.flatnonzero(np.diff(group[rows], prepend=group[rows[:1]] - 1))]


def slices(costs: np.ndarray, budget: int) -> list[slice]:
    """Cuts rows into runs that each cost about `budget`."""
    run = (np.cumsum(costs) - costs) // budget
    starts = np.flatnonzero(np.diff(run, prepend=-1)).tolist()
    return [slice(start, stop) for start, stop in zip(starts, [*starts[1:], len(costs)], strict=False)]


def lookup(known: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """The place of each wanted value in a sorted array, or −1."""
    if not len(known):
        return np.full(len(wanted), -1)
    place = np.minimum(np.searchsorted(known, wanted), len(known) - 1)
    return np.where(known[place] == wanted, place, -1)


def join(left: Rows, right: Rows, keys: Sequence[str]) -> Rows:
    """Adds the columns of `right`, whose last column has no null. Its rows with one key must be equal."""
    own = left.schema.names
    added = [field for field in right.schema if field.name not in keys]
    schema = pa.schema([*left.schema, *added])

    def attach(tables: Tables) -> Tables:
        for table in whole_groups(tables, keys):
            starts, group = groups(table, keys)
            is_right = to_numpy(table[added[-1].name].is_valid())
            partner = np.full(len(starts), -1)
            partner[group[is_right]] = np.flatnonzero(is_right)
            rows = partner[group[~is_right]]
            found = table.select([field.name for field in added]).take(pa.array(rows, mask=rows < 0))
            yield pa.table([*table.select(own).filter(~is_right).columns, *found.columns], names=schema.names)

    return left.union(right).by_key(keys).map(attach, schema)
