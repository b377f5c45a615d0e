"""The engine on Spark. It uses DataFrames alone, so it also runs under Spark Connect."""

import base64
import functools
import pickle
import re
import shutil
import tempfile
import uuid
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Literal
from urllib.parse import unquote

import pandas as pd
import pyarrow as pa
from pyspark.errors import AnalysisException
from pyspark.sql import Column, DataFrame, Observation, SparkSession
from pyspark.sql import functions as F
from pyspark.sql.pandas.types import from_arrow_schema, to_arrow_schema

from velib.engine import executor
from velib.engine.rows import Counted, Engine, File, Rows, T, Tables, conform
from velib.engine.scratch import Scratch
from velib.engine.session import BATCH_BYTES, UNMEASURED, is_classic
from velib.engine.spark_errors import explained
from velib.engine.tally import Tally
from velib.errors import DataError, VelibError
from velib.progress import log
from velib.study.sources import is_uri

_PICKLES = pa.schema({executor.SIDE: pa.binary()})


def column(name: str) -> Column:
    """A column by a name that stays text, whatever is in it."""
    return F.col("`" + name.replace("`", "``") + "`")


def spark_path(location: str, literal: bool = False) -> str:
    """Spark reads a bare path on the cluster's default file system, and reads every path as a glob."""
    if is_uri(location):
        return location
    path = Path(location).absolute().as_posix()
    path = re.sub(r"([*?\[\]{}\\])", r"\\\1", path) if literal else path
    if path.startswith("/dbfs/"):
        return "dbfs:" + path.removeprefix("/dbfs")
    return path if path.startswith("/Volumes/") and not Path("/Applications").exists() else f"file:{path}"


class SparkRows(Rows):
    def __init__(self, engine: "SparkEngine", frame: DataFrame) -> None:
        self.engine, self.frame = engine, frame

    def _with(self, frame: Callable[[], DataFrame]) -> "SparkRows":
        with explained():
            return SparkRows(self.engine, frame())

    @functools.cached_property
    def schema(self) -> pa.Schema:
        with explained():
            fields = self.frame.schema
        zone = (
            self.engine.spark.conf.get("spark.sql.session.timeZone") if "timestamp" in fields.simpleString() else None
        )
        return pa.schema([executor.plain_field(field, zone) for field in to_arrow_schema(fields)])

    def select(self, columns: Sequence[str]) -> Rows:
        return self._with(lambda: self.frame.select(*map(column, columns)))

    def project(self, columns: Mapping[str, str], **constants: int) -> Rows:
        renamed = [column(old).alias(new) for new, old in columns.items()]
        return self._with(lambda: self.frame.select(*renamed, *(F.lit(v).alias(k) for k, v in constants.items())))

    def where(self, sql: str) -> Rows:
        rows = self._with(lambda: self.frame.where(sql))
        _ = rows.schema  # Under Spark Connect, this is what checks the condition.
        return rows

    def union(self, *others: Rows) -> Rows:
        frames = [self.frame, *(self.engine.frame(rows) for rows in others)]
        return self._with(lambda: functools.reduce(lambda a, b: a.unionByName(b, allowMissingColumns=True), frames))

    def map(self, function: Callable[[Tables], Iterable[pa.Table]], schema: pa.Schema) -> "SparkRows":
        task = functools.partial(executor.mapped, function, self.schema, schema)
        # mapInArrow takes a dot in a column's name for a struct's field.
        plain = [f"column{position}" for position in range(len(self.schema))]
        made = from_arrow_schema(schema, prefer_timestamp_ntz=True)
        return self._with(lambda: self.frame.toDF(*plain).mapInArrow(task, made))

    def map_counted(self, function: Callable[[Tables, Tally], Iterable[pa.Table]], schema: pa.Schema) -> Counted:
        wider = schema.append(_PICKLES.field(0))
        observation, side = Observation(), F.col(executor.SIDE)
        both = self.map(functools.partial(executor.with_tally, function), wider).frame
        # As one text, because Spark 4.0 cannot hand an observed array to Python.
        tallies = F.concat_ws(",", F.collect_list(F.base64(side))).alias("tallies")
        frame = both.observe(observation, tallies).where(side.isNull()).drop(side)

        @functools.cache
        def tally() -> Tally:
            try:
                reports = [base64.b64decode(text) for text in observation.get["tallies"].split(",") if text]
            except Exception:  # Some writers drop what was observed, and then a second pass must count.
                log.debug("counting in a second pass")
                with explained():
                    reports = [row[0] for row in both.where(side.isNotNull()).select(side).collect()]
            # A task that Spark ran twice has reported twice.
            by_partition = dict(pickle.loads(report) for report in reports)
            return Tally.total(by_partition[number] for number in sorted(by_partition))

        return Counted(SparkRows(self.engine, frame), tally)

    def by_key(self, keys: Sequence[str], partitions: int | None = None) -> Rows:
        columns = [column(key) for key in keys]
        shuffled = self.frame.repartition(partitions, *columns) if partitions else self.frame.repartition(*columns)
        return self._with(lambda: shuffled.sortWithinPartitions(*columns))

    def spread(self, key: str, partitions: int) -> Rows:
        place = F.when(column(key).isNull(), F.hash(*map(column, self.frame.columns))).otherwise(F.hash(column(key)))
        return self._with(lambda: self.frame.repartition(partitions, place))

    def keep(self) -> Rows:
        location, spark = self.engine.scratch.new(uuid.uuid4().hex), self.engine.spark
        with explained():
            if self.engine.scratch.is_catalog:
                spark.createDataFrame([], self.frame.schema).write.saveAsTable(location)
                # Unlike saveAsTable, this hands on what was observed.
                self.frame.write.insertInto(location)
                return SparkRows(self.engine, spark.table(location))
            self.frame.write.parquet(spark_path(location))
            return SparkRows(self.engine, spark.read.schema(self.frame.schema).parquet(spark_path(location, True)))

    def stream(self) -> Tables:
        with explained():
            pieces = self.frame.toArrow().to_batches()[::-1]
        while pieces:
            yield conform(pa.Table.from_batches([pieces.pop()]), self.schema)

    def write_csv(self, path: Path) -> None:
        path.parent.mkdir(parents=True, exist_ok=True)
        with explained(), tempfile.TemporaryDirectory(dir=path.parent) as folder:
            parts, whole = Path(folder) / "parts", Path(folder) / "whole"
            writer = self.frame.write.options(escape='"', ignoreLeadingWhiteSpace=False, ignoreTrailingWhiteSpace=False)
            writer.csv(spark_path(str(parts)))
            if not any(parts.glob("part-*")):
                raise VelibError(f"Spark's executors cannot write to {path.parent}. Use a folder that they share.")
            with whole.open("wb") as target:
                target.write(",".join(self.schema.names).encode() + b"\n")
                for part in sorted(parts.glob("part-*")):
                    with part.open("rb") as source:
                        shutil.copyfileobj(source, target)
            whole.replace(path)

    def reduce(self, function: Callable[[Tables], T], combine: Callable[[T, T], T]) -> T | None:
        results = self.map(functools.partial(executor.pickled, function), _PICKLES)
        if not self.engine.small:
            # One executor adds up the partitions' results, so that the driver's memory does not grow with them.
            gathered = SparkRows(self.engine, results.frame.repartition(1))
            results = gathered.map(
                functools.partial(executor.pickled, functools.partial(executor.combined, combine)), _PICKLES
            )
        with self.engine.measured_batches():
            return executor.combined(combine, results.stream())


class SparkEngine(Engine):
    def __init__(self, spark: SparkSession, scratch: Scratch, small: bool = False) -> None:
        self.spark, self.scratch, self.small = spark, scratch, small

    @functools.cached_property
    def parallelism(self) -> int:
        try:
            return max(self.spark.sparkContext.defaultParallelism, 1)
        except Exception:  # Spark Connect and shared clusters do not tell.
            return 8

    @contextmanager
    def measured_batches(self) -> Iterator[None]:
        """For rows so large that one batch of all of them might not fit in memory."""
        if not is_classic(self.spark) or self.spark.conf.get(BATCH_BYTES) != UNMEASURED:
            yield
            return
        self.spark.conf.set(BATCH_BYTES, 64 * 2**20)
        try:
            yield
        finally:
            self.spark.conf.set(BATCH_BYTES, UNMEASURED)

    def require_shared(self, folder: Path) -> None:
        """Executors that write to disks of their own would leave the driver an empty table, and no error."""
        folder.mkdir(parents=True, exist_ok=True)
        (folder / "probe.txt").write_text("shared")
        try:
            with explained():
                seen = self.spark.read.text(spark_path(str(folder / "probe.txt"), literal=True)).count()
        except VelibError:
            seen = 0
        if not seen:
            raise VelibError(
                f"Spark's executors cannot read {folder.parent.parent}. Give the lake a place that all machines "
                "share: a mounted folder, a URI or catalog.schema."
            )

    def frame(self, rows: Rows) -> DataFrame:
        assert isinstance(rows, SparkRows)
        return rows.frame

    def rows(self, data: Any) -> Rows:
        if isinstance(data, Rows):
            return data
        if isinstance(data, pd.DataFrame):
            data = executor.from_pandas(data)
        with explained():
            if isinstance(data, pa.Table):
                schema = pa.schema([executor.plain_field(field) for field in data.schema])
                data = self.spark.createDataFrame(
                    data.cast(schema), from_arrow_schema(schema, prefer_timestamp_ntz=True)
                )
        return SparkRows(self, data)

    def range(self, count: int) -> SparkRows:
        return SparkRows(self, self.spark.range(0, count, 1, max(count, 1)))

    def typed(self, kind: Literal["parquet", "delta", "table"], locations: Sequence[str]) -> Rows:
        from velib.engine.local_parquet import of_files

        if kind == "delta" and not self.has_delta:
            raise DataError(f"{locations[0]} is a Delta table, and Delta's jars are missing; see docs/deployment.md.")
        with explained():
            if kind == "table":
                frame = self.spark.read.table(locations[0])
            elif kind == "delta":
                frame = self.spark.read.format("delta").load(spark_path(locations[0]))
            else:
                frame = self.spark.read.option("mergeSchema", len(locations) > 1).parquet(*_paths(locations))
                frame = _with_folder_names_decoded(frame) if len(locations) == 1 else frame
                return of_files(self, frame, list(map(Path, locations)))
        return SparkRows(self, frame)

    @functools.cached_property
    def has_delta(self) -> bool:
        with explained():
            if "atabricks" in type(self.spark).__module__ or Path("/databricks").is_dir():
                return True
            return "DeltaSparkSessionExtension" in (self.spark.conf.get("spark.sql.extensions", "") or "")

    def lines(self, paths: Sequence[str], utf16: Literal["le", "be"] | None = None, split: bool = True) -> Rows:
        reader = self.spark.read
        if utf16:
            reader = reader.option("lineSep", "\n\0" if utf16 == "le" else "\0\n")
        file, offset = F.col("_metadata.file_path").alias("file"), F.col("_metadata.file_block_start").alias("offset")
        with explained():
            frame = reader.text(_paths(paths)).select(file, offset, F.col("value").cast("binary").alias("line"))
            if not split:
                frame = frame.withColumn("position", F.monotonically_increasing_id()).repartition("file")
                frame = frame.sortWithinPartitions("file", "offset", "position")
                frame = frame.select("file", F.lit(0).cast("long").alias("offset"), "line")
        return SparkRows(self, frame)

    def whole_files(self, paths: Sequence[str]) -> Rows:
        with explained():
            frame = self.spark.read.format("binaryFile").load(_paths(paths))
            return SparkRows(self, frame.select(F.col("path").alias("file"), "content"))

    def remote_files(self, uri: str) -> list[File]:
        with explained():
            try:
                listing = self.spark.read.format("binaryFile").option("recursiveFileLookup", True).load(uri)
                found = listing.select("path", "length", F.col("modificationTime").cast("double")).collect()
            except AnalysisException:
                return []
        return [File(unquote(path), size, modified) for path, size, modified in found]

    def remote_head(self, uri: str, size: int) -> bytes:
        with explained():
            if uri.endswith((".gz", ".csv", ".tsv", ".txt", ".jsonl", ".psv")):
                # Split at a byte that every line has, so that a large file is not read whole.
                pieces = self.spark.read.option("lineSep", "\n").text(uri).select(F.col("value").cast("binary"))
                lines = [bytes(row[0]) for row in pieces.limit(size // 8 + 1).collect()]
                head = b"\n".join(lines)
                return (head if head.endswith(b"\0") else head + b"\n")[:size]
            if uri.endswith(".parquet"):
                return b"PAR1\x15"[:size]
            content = self.spark.read.format("binaryFile").load(uri).select(F.substring("content", 1, size))
            return b"".join(bytes(row[0]) for row in content.collect())


def _with_folder_names_decoded(frame: DataFrame) -> DataFrame:
    """Arrow writes a partition's name as escaped UTF-8, which Spark reads back as Latin-1."""
    escaped = re.findall(r"/([^/=]+)=[^/]*%(?:25)?[C-F][0-9A-F]%", "\n".join(frame.inputFiles()))
    names = set(escaped) & set(frame.columns)
    return frame.withColumns({name: F.encode(column(name), "ISO-8859-1").cast("string") for name in names})


def _paths(locations: Sequence[str]) -> list[str]:
    for location in locations:
        name = location.rstrip("/").rpartition("/")[2]
        if name.startswith(("_", ".")) and "=" not in name:
            raise DataError(f"Spark skips files whose name starts with '_' or '.'. Rename {name}.")
    return [spark_path(location, literal=True) for location in locations]
