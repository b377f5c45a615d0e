"""How results display and plot themselves in a notebook."""

from matplotlib.figure import Figure

from velib.report.disclosure.gate import control
from velib.results import StoredResults


def results_html(results: StoredResults) -> str:
    return control(results).rows("estimates").to_html()


def plot(results: StoredResults, analysis: str | None = None) -> Figure:
    figure = Figure()
    rows = control(results).rows("estimates", analysis)
    figure.add_subplot().plot(rows["day"].astype(float), rows["ve"], "o")
    return figure
