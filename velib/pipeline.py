"""The stages put together, as the command line and the Python interface run them."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from velib.analyses.output import Output
from velib.engine.memory import MemoryEngine
from velib.engine.rows import Engine
from velib.errors import DataError, StudyError
from velib.lake.files import locked
from velib.lake.memory import MemoryLake
from velib.linkage.link import Linked
from velib.progress import log
from velib.registries.check import check_sources
from velib.registries.pseudonyms import Key
from velib.results import StoredResults
from velib.stages.analyse import analyse_study, describe_lake, finished, new_run
from velib.stages.cohorts import build_cohorts
from velib.stages.given import GivenStudy
from velib.stages.ingest import ingest_registries
from velib.stages.keys import find_key
from velib.stages.runs import check_output, load_run, previous_run, store_release, store_results
from velib.stages.site import Site
from velib.stages.workspace import Workspace

__all__ = ["GivenStudy", "Site", "analyse", "cohorts", "find_key", "ingest", "link", "report", "run", "run_in_memory"]


def run(given: GivenStudy, site: Site, key: Key, amend: Callable[[StoredResults], None] | None = None) -> StoredResults:
    """All stages. `amend` can add to the results before they are stored."""
    _check_before_spark(given, site)
    with site.workspace(given, reads_sources=True) as space:
        if given.study.cohort_analyses():
            _ingest(space, key)
        results = _analyse(given, site, space, amend)
        if site.out:
            store_release(site.out, results)
    return results


def ingest(given: GivenStudy, site: Site, key: Key) -> None:
    _check_before_spark(given, site, analyses=False)
    with site.workspace(given, reads_sources=True) as space:
        _ingest(space, key)


def cohorts(given: GivenStudy, site: Site) -> None:
    if given.study.cohort_analyses():
        with site.workspace(given) as space:
            build_cohorts(space)


def analyse(given: GivenStudy, site: Site) -> StoredResults:
    _require_analyses(given)
    if site.out:
        check_output(site.out)
    with site.workspace(given) as space:
        return _analyse(given, site, space)


def report(out: Path, given: GivenStudy | None = None) -> None:
    """`given` supplies the title and the rules of disclosure, which can change without a new analysis."""
    check_output(out)
    load_run(out)
    with locked(out):
        results = load_run(out)
        if given:
            if "checks" in results and given.study.disclosure.redact_up_to > results.study.disclosure.redact_up_to:
                raise StudyError(
                    "The bias checks quote estimates that this 'redact_up_to' may withhold. Run the analyses again."
                )
            kept = {key: value for key, value in results.run["study"].items() if key not in ("title", "disclosure")}
            results.run["study"] = kept | {key: given.keys[key] for key in ("title", "disclosure") if key in given.keys}
        store_release(out, results)


def link(given: GivenStudy, site: Site, key: Key, crosswalk: Path | None) -> StoredResults:
    if not given.study.linkage:
        raise StudyError("The study has no 'linkage' section. Name the fields to link on, as docs/linkage.md shows.")
    assert site.out
    if crosswalk and (site.out / "release").resolve() in crosswalk.resolve().parents:
        raise StudyError("The crosswalk holds identifiers, so it cannot be written into release/.")
    _check_before_spark(given, site, analyses=False)
    with site.workspace(given, reads_sources=True) as space:
        linked = _ingest(space, key, keep_record_ids=bool(crosswalk))
        if crosswalk:
            assert linked and linked.crosswalk
            linked.crosswalk.write_csv(crosswalk)
        everything, record = Output(), new_run()
        describe_lake(space, everything, record)
        results = given.stamped(finished(everything, record), given.study)
        results.run["study"].pop("analyses", None)
        store_results(site.out, results)
        store_release(site.out, results)
    return results


def run_in_memory(
    study: str | Path | Mapping[str, Any],
    registries: Mapping[str, Any] | None = None,
    engine: Engine | None = None,
    key: Key | None = None,
) -> StoredResults:
    """For tests and simulations: no Spark, and nothing stored. An analysis's error is in the results' `failed`."""
    given = GivenStudy.of(study, registries)
    space = Workspace(given.study, lambda: (engine or MemoryEngine(), MemoryLake()), given.frames)
    if given.study.cohort_analyses():
        ingest_registries(space, key or Key(b"simulated people need no secret"))
    return given.stamped(analyse_study(space), space.study)


def _require_analyses(given: GivenStudy) -> None:
    if not given.study.analyses:
        raise StudyError("The study has no 'analyses'. Add one, as in analyses: {waning: {method: cox}}.")


def _check_before_spark(given: GivenStudy, site: Site, analyses: bool = True) -> None:
    if analyses:
        _require_analyses(given)
    elif not given.study.registries.of_people():
        raise StudyError("The study has no registries of people's records.")
    if site.out:
        check_output(site.out)
    if problems := check_sources(given.study).problems:
        raise DataError("\n".join(problems))


def _ingest(space: Workspace, key: Key, keep_record_ids: bool = False) -> Linked | None:
    if key.is_random:
        log.warning("No key was given, so a random one is used: this run's pseudonyms match no other run's.")
    return ingest_registries(space, key, keep_record_ids)


def _analyse(
    given: GivenStudy, site: Site, space: Workspace, amend: Callable[[StoredResults], None] | None = None
) -> StoredResults:
    results = given.stamped(analyse_study(space, previous_run(site.out) if site.out else None), space.study)
    if amend:
        amend(results)
    if site.out:
        store_results(site.out, results)
    return results
