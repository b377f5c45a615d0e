import nbformat
from nbclient import NotebookClient

from tests.spark.studies import ROOT, environment


def test_the_notebooks_run_in_order_and_end_in_a_figure(tmp_path):
    """One kernel runs both, which saves starting Spark twice. It forgets the first one's names."""
    tutorial, queries = (nbformat.read(ROOT / "notebooks" / f"{name}.ipynb", 4) for name in ("tutorial", "queries"))
    tutorial.cells += [nbformat.v4.new_code_cell("%reset -f"), *queries.cells]
    NotebookClient(tutorial, timeout=600).execute(cwd=str(tmp_path), env=environment())
    shown = [output.get("data", {}) for cell in tutorial.cells for output in cell.get("outputs", [])]
    assert any("BNT162b2" in data.get("text/html", "") and "95% CI" in data["text/html"] for data in shown)
    assert {"image/png", "image/svg+xml"} & shown[-1].keys()
