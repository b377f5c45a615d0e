"""Accuracy, time and peak memory of linkage on simulated records, as JSON lines.

python benchmarks/linkage.py 100000 1000000 [--set dirty] [--memory] [--splink PYTHON]
"""

import argparse
import contextlib
import json
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
import pyarrow as pa
import pyarrow.parquet as pq

sys.path.insert(0, str(Path(__file__).parents[1]))

from tests.linkage.sets import DIRTY_FIELDS, KEY, accuracy, dirty_set, ingested, judged, registry_set
from velib.engine.memory import MemoryEngine
from velib.engine.rows import Engine
from velib.linkage.link import link
from velib.simulate.names import FIELDS
from velib.study.study import Study

SETS = {"registries": (registry_set, FIELDS), "dirty": (dirty_set, DIRTY_FIELDS)}
Engines = Callable[[], contextlib.AbstractContextManager[Engine]]


@contextlib.contextmanager
def peak_memory(process: psutil.Process) -> Iterator[list[float]]:
    """The most GB that a process and its children held at once."""
    peak, done = [0.0], threading.Event()

    def watch() -> None:
        while not done.wait(0.2):
            with contextlib.suppress(psutil.Error):
                held = sum(each.memory_info().rss for each in (process, *process.children(recursive=True)))
                peak[0] = max(peak[0], held / 1e9)

    threading.Thread(target=watch, daemon=True).start()
    try:
        yield peak
    finally:
        done.set()


def report(**figures: object) -> None:
    print(json.dumps({k: round(v, 4) if isinstance(v, float) else v for k, v in figures.items()}), flush=True)


def run_velib(tables: dict[str, pa.Table], name: str, engines: Engines, folder: Path) -> None:
    """The time is that of linking typed rows and writing the crosswalk, without starting the engine."""
    fields = SETS[name][1]
    for registry, table in tables.items():
        pq.write_table(ingested(table, registry, fields), folder / f"{registry}.parquet", row_group_size=100_000)
    with engines() as engine, peak_memory(psutil.Process()) as peak:
        start = time.perf_counter()
        registries = {registry: engine.typed("parquet", [str(folder / f"{registry}.parquet")]) for registry in tables}
        linked = link(registries, Study.model_validate({"linkage": {"fields": fields}}), engine, KEY)
        scores = judged(tables, linked)
        seconds = time.perf_counter() - start
    report(tool="velib", set=name, records=sum(map(len, tables.values())), **scores, seconds=seconds, peak_gb=peak[0])


def run_splink(tables: dict[str, pa.Table], name: str, python: str, folder: Path) -> None:
    fields = list(SETS[name][1])
    records = pa.concat_tables(table.select([*fields, "true_person_id"]) for table in tables.values())
    pq.write_table(records.select(fields).append_column("unique_id", [np.arange(len(records))]), folder / "all.parquet")
    script = Path(__file__).with_name("linkage_splink.py")
    command = [python, str(script), str(folder / "all.parquet"), name, str(folder / "clusters.parquet")]
    process = psutil.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)
    with peak_memory(process) as peak:
        output, errors = process.communicate()
    if process.returncode:
        sys.exit(errors)
    for threshold, clusters in pd.read_parquet(folder / "clusters.parquet").items():
        scores = accuracy(records["true_person_id"].to_numpy(), clusters.to_numpy())
        cost = {"seconds": float(output.split()[-1]), "peak_gb": peak[0]}
        report(tool="splink", set=name, records=len(records), threshold=float(threshold), **scores, **cost)


def benchmark(size: int, engines: Engines, name: str = "registries", splink: str | None = None) -> None:
    tables = SETS[name][0](size)
    with tempfile.TemporaryDirectory() as folder:
        run_velib(tables, name, engines, Path(folder))
        if splink:
            run_splink(tables, name, splink, Path(folder))


def spark() -> contextlib.AbstractContextManager[Engine]:
    from velib.engine.session import start_engine

    engine = start_engine()
    return engine if hasattr(engine, "__enter__") else contextlib.nullcontext(engine)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sizes", type=int, nargs="+")
    parser.add_argument("--set", choices=SETS, default="registries")
    parser.add_argument("--memory", action="store_true", help="use one process, not Spark")
    parser.add_argument("--splink", nargs="?", const=sys.executable, metavar="PYTHON", help="a Python with Splink 5")
    arguments = parser.parse_args()
    for records in arguments.sizes:
        engines = (lambda: contextlib.nullcontext(MemoryEngine(4))) if arguments.memory else spark
        benchmark(records, engines, arguments.set, arguments.splink)
