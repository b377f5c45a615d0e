"""Tables that velib wrote on this machine, which Spark's Python workers read for themselves.

Otherwise the JVM turns Parquet's columns into rows and those into columns again, which is half the cost of a pass.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
from pyspark.sql import DataFrame

from velib.engine.rows import Rows, Tables
from velib.engine.spark import SparkEngine, SparkRows
from velib.engine.spark_errors import explained

_BATCH_ROWS = 131_072


class OwnFiles(SparkRows):
    def __init__(self, engine: SparkEngine, frame: DataFrame, files: list[str], columns: Mapping[str, str]) -> None:
        """`columns` gives each column's name in the files."""
        super().__init__(engine, frame)
        self._files, self._columns = files, columns

    @classmethod
    def of(cls, engine: SparkEngine, frame: DataFrame, folder: Path) -> SparkRows:
        """`frame` reads the table in `folder`, and says which of its files are current."""
        for commit in folder.glob("_delta_log/*.json"):
            # With these features of Delta, a file alone does not say what is in the table.
            if any(feature in commit.read_text("utf-8") for feature in ("deletionVector", "columnMapping")):
                return SparkRows(engine, frame)
        with explained():
            files = sorted(folder.absolute() / file.rpartition("/")[2] for file in frame.inputFiles())
        if not all(file.is_file() for file in files):
            return SparkRows(engine, frame)
        return cls(engine, frame, list(map(str, files)), {name: name for name in frame.columns})

    def select(self, columns: Sequence[str]) -> Rows:
        return self.project({name: name for name in columns})

    def project(self, columns: Mapping[str, str], **constants: int) -> Rows:
        rows = super().project(columns, **constants)
        if constants or not columns or not set(columns.values()) <= self._columns.keys():
            return rows
        stored = {new: self._columns[old] for new, old in columns.items()}
        return OwnFiles(self.engine, self.engine.frame(rows), self._files, stored)

    def map(self, function: Callable[[Tables], Iterable[pa.Table]], schema: pa.Schema) -> SparkRows:
        task = partial(_on_files, function, self._files, list(self._columns.values()), self.schema)
        return self.engine.range(len(self._files)).map(task, schema)


def _on_files(
    function: Callable[[Tables], Iterable[pa.Table]],
    files: list[str],
    columns: list[str],
    schema: pa.Schema,
    numbers: Tables,
) -> Iterable[pa.Table]:
    def read() -> Tables:
        for number in (number for table in numbers for number in table[0].to_pylist()):
            with pq.ParquetFile(files[number]) as file:
                for batch in file.iter_batches(_BATCH_ROWS, columns=list(dict.fromkeys(columns)), use_threads=False):
                    if len(batch):
                        yield pa.table([batch[name] for name in columns], names=schema.names).cast(schema)

    return function(read())
