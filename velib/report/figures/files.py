"""Charts as matplotlib figures, and as SVG and PNG."""

import io
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import accumulate

import matplotlib.style
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from velib.report.figures.sheet import WIDTH, Chart, Sheet

_GAP = 0.3
_STYLE = {
    "font.sans-serif": ["Arial", "Liberation Sans", "DejaVu Sans"],
    "svg.fonttype": "none",
    "svg.hashsalt": "velib",
}


@contextmanager
def _own_style() -> Iterator[None]:
    """The same figure whatever the user's settings, which are left as they were."""
    with matplotlib.style.context(_STYLE, after_reset=True), warnings.catch_warnings():
        # The SVG keeps such a letter as text, for the reader's own fonts.
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        yield


class Plate(Figure):
    """Charts in two columns. It shows itself in a notebook even if pyplot was never imported."""

    @classmethod
    def of(cls, charts: Sequence[Chart]) -> "Plate":
        columns = min(len(charts), 2)
        heights = [max(chart.height for chart in charts[i : i + 2]) + _GAP for i in range(0, len(charts), 2)]
        tops = [0.0, *accumulate(heights)]
        with _own_style():
            plate = cls(figsize=(columns * (WIDTH + _GAP) - _GAP, tops[-1] - _GAP), dpi=200)
            FigureCanvasAgg(plate)
            for number, chart in enumerate(charts):
                chart.paint(Sheet(plate, number % 2 * (WIDTH + _GAP), tops[number // 2]))
        return plate

    def svg(self) -> bytes:
        return self._saved("svg", metadata=dict.fromkeys(("Date", "Creator", "Format", "Type")))

    def png(self) -> bytes:
        return self._saved("png", metadata={"Software": None}, pil_kwargs={"compress_level": 2})

    def _saved(self, kind: str, **options: object) -> bytes:
        with _own_style(), io.BytesIO() as file:
            self.savefig(file, format=kind, **options)  # type: ignore[arg-type]
            return file.getvalue()

    def _repr_png_(self) -> tuple[bytes, dict[str, int]]:
        return self.png(), {"width": round(100 * self.get_figwidth())}
