"""A whole study on any engine, in memory: the way tests and simulations run one."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from velib.engine.memory import MemoryEngine
from velib.engine.rows import Engine
from velib.lake.memory import MemoryLake
from velib.registries.pseudonyms import Key
from velib.results import StoredResults
from velib.stages.analyse import analyse_study
from velib.stages.given import GivenStudy
from velib.stages.ingest import ingest_registries
from velib.stages.workspace import Workspace


def run_in_memory(
    study: str | Path | Mapping[str, Any],
    registries: Mapping[str, Any] | None = None,
    engine: Engine | None = None,
    key: Key | None = None,
) -> StoredResults:
    """`registries` holds Arrow tables or DataFrames by name. Nothing is stored, and an analysis's error is in `failed`."""
    given = GivenStudy.of(study, registries)
    space = Workspace(given.study, lambda: (engine or MemoryEngine(), MemoryLake()), given.frames)
    if given.study.cohort_analyses():
        ingest_registries(space, key or Key(b"simulated people need no secret"))
    return given.stamped(analyse_study(space), space.study)
