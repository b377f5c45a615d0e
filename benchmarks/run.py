"""Reruns the benchmarks of docs/performance.md on Linux, and prints a line of JSON for each measurement.

python benchmarks/run.py [NAME ...] [--work DIR] [--splink PYTHON]

Simulated registries stay in the work folder between runs. `rivals` needs R with survival, and lifelines; `meta`
needs metafor.
"""

import argparse
import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import yaml

HERE = Path(__file__).parent
NATIONAL = 10_600_000
Keys = dict[str, Any]


def timed(*command: object) -> tuple[float, str]:
    start = time.perf_counter()
    environment = {**os.environ, "VELIB_KEY": "a key for simulated people only", "PYSPARK_PYTHON": sys.executable}
    done = subprocess.run([sys.executable, *map(str, command)], capture_output=True, text=True, env=environment)
    if done.returncode:
        raise SystemExit(done.stdout[-2000:] + done.stderr[-2000:])
    return round(time.perf_counter() - start, 1), done.stdout


def say(name: str, **figures: object) -> None:
    print(json.dumps({"benchmark": name, **figures}), flush=True)


def study_keys(name: str = "north-carolina") -> Keys:
    return yaml.safe_load((HERE / f"{name}.yaml").read_text())


class Benchmarks:
    def __init__(self, work: Path, splink: str | None) -> None:
        self._work, self._splink = work, splink

    def _data(self, people: int, scenario: str = "north-carolina") -> Path:
        folder = self._work / f"{scenario}-{people}" / "data"
        if not (folder / "study.yaml").exists():
            timed("-m", "velib", "simulate", scenario, "--people", people, "--out", folder)
        return folder

    def _velib(self, name: str, data: Path, keys: Keys, command: str = "run", **figures: object) -> pd.DataFrame:
        """`run` starts from an empty folder. `analyse` uses the lake of the last run on these data."""
        study, out = data.with_name("study.yaml"), data.with_name("out")
        study.write_text(yaml.safe_dump(keys, sort_keys=False))
        if command == "analyse" and not (out / "lake").exists():
            timed("-m", "velib", "ingest", study, "--out", out)
        shutil.rmtree(out if command == "run" else out / "results", ignore_errors=True)
        seconds, said = timed(HERE / "measured.py", command, study, "--out", out)
        lake_mb = sum(file.stat().st_size for file in (out / "lake").rglob("*.parquet")) // 2**20
        measured = json.loads(said.splitlines()[-1])
        say(name, data=data.parent.name, seconds=seconds, **figures, lake_mb=lake_mb, **measured)
        return pd.read_csv(out / "results" / "estimates.csv")

    def _beside_baseline(self, name: str, data: Path, keys: Keys) -> None:
        """The baseline runs before and after, because a shared machine's speed drifts."""
        before = timed(HERE / "baseline.py", data)[0]
        self._velib(name, data, keys)
        say("baseline", data=data.parent.name, before=before, after=timed(HERE / "baseline.py", data)[0])

    def national(self) -> None:
        for people in (NATIONAL // 10, NATIONAL):
            self._beside_baseline("national", self._data(people), study_keys())

    def further(self) -> None:
        """The cost of a second analysis is its own stage's."""
        keys = study_keys()
        keys["analyses"]["death"] = {**keys["analyses"]["infection"], "outcome": "death", "recurrent": False}
        self._velib("further", self._data(NATIONAL), keys, "analyse")

    def cluster(self) -> None:
        for people in (NATIONAL // 10, NATIONAL):
            data = self._data(people)
            driver = self._velib("driver route", data, study_keys(), "analyse")
            executors = self._velib("cluster route", data, {**study_keys(), "driver_budget_mb": 0}, "analyse")
            difference = (driver[["log_ratio", "se"]] - executors[["log_ratio", "se"]]).abs().max(axis=None)
            say("both routes", people=people, largest_difference=difference)

    def small(self) -> None:
        keys = study_keys()
        keys["analyses"]["infection"]["curves"] = {"vaccine": {"since": "dose1", "by": ["product"]}}
        for _ in range(3):
            self._velib("small", self._data(6000), keys, spark_start_seconds=timed(HERE / "baseline.py")[0])

    def hard(self) -> None:
        """Models whose size could grow with the people, the strata or the curves."""
        data, keys = self._data(NATIONAL // 10), study_keys()
        people, rng = pq.read_table(data / "people.parquet"), np.random.default_rng(1)
        for name, values in {
            "score": rng.normal(size=len(people)),
            "area": rng.integers(1400, size=len(people)),
        }.items():
            people = people.append_column(name, [values])
        pq.write_table(people, data.with_name("people.parquet"))
        keys |= {"attributes": ["score", "area"], "numeric": ["score"]}
        keys["registries"]["people"] = "people.parquet"
        plain, knots = keys["analyses"]["infection"], [30, 90, 180]
        curves = {
            "vaccine": {"since": "dose1", "by": ["product", "age_group"], "knots": knots},
            "prior_infection": {"since": "infection", "by": ["age_group"], "knots": knots, "jump": True},
        }
        models = {
            "a value for each person": {"adjust": [*plain["adjust"], "score"]},
            "1,400 strata": {"strata": ["area"]},
            "20 curves": {"curves": curves},
        }
        for number, (name, model) in enumerate(models.items()):
            self._velib(name, data, {**keys, "analyses": {"a": plain | model}}, "analyse" if number else "run")
        shutil.rmtree(data.with_name("out"))

    def israel(self) -> None:
        self._beside_baseline("israel", self._data(6_350_000, "israel"), study_keys("israel"))

    def matched(self) -> None:
        self._beside_baseline("matched", self._data(5_000_000, "israel"), study_keys("matched"))

    def rivals(self) -> None:
        print(timed(HERE / "rivals.py")[1], flush=True)

    def test_negative(self) -> None:
        print(timed(HERE / "test_negative.py")[1], flush=True)

    def meta(self) -> None:
        print(timed(HERE / "meta.py")[1], flush=True)

    def linkage(self) -> None:
        splink = ["--splink", self._splink] if self._splink else []
        print(timed(HERE / "linkage.py", 100_000, 1_000_000, *splink)[1], flush=True)


if __name__ == "__main__":
    names = [name for name in vars(Benchmarks) if not name.startswith("_")]
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"any of {', '.join(names)}; all by default")
    parser.add_argument("--work", type=Path, default=Path(tempfile.gettempdir()) / "velib-benchmarks")
    parser.add_argument("--splink", metavar="PYTHON", help="a Python that has splink")
    options = parser.parse_args()
    if unknown := set(options.names) - set(names):
        parser.error(f"no such benchmark: {', '.join(sorted(unknown))}")
    for chosen in options.names or names:
        getattr(Benchmarks(options.work.absolute(), options.splink), chosen)()
