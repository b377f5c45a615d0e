"""Writes the folder that may leave the secure environment."""

from pathlib import Path

from velib.report.disclosure.gate import control
from velib.report.notebook import results_html
from velib.results import StoredResults, write_csv


def write_release(results: StoredResults, folder: Path) -> None:
    released = control(results)
    folder.mkdir(parents=True, exist_ok=True)
    for name, table in released.tables.items():
        write_csv(table, folder / f"{name}.csv")
    (folder / "report.html").write_text(results_html(results), encoding="utf-8")
