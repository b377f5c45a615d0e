"""A chart and the sheet that it is drawn on. Places are in inches from the top left, so no layout has to be solved."""

import re
import textwrap
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

WIDTH = 4.8
"""One column of a journal. Its text is still legible at the width of a phone."""
LEFT, RIGHT = 0.62, 0.24
LINE = 0.175
INK, GREY, FAINT = "#1b1f24", "#59636e", "#e4e7eb"
# Okabe and Ito's colours, which people with any common colour blindness can tell apart.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9")
MARKERS = "osD^vP"
MOST_SERIES = len(COLOURS)
SIZE = 8.5
_TITLE_SIZE = 9.5
_NOT_XML = re.compile("[\x00-\x1f\x7f\ud800-\udfff\ufffe\uffff]")


class Style(NamedTuple):
    colour: str = COLOURS[0]
    marker: str = ""
    dashes: str = "-"
    width: float = 1.7


PLAIN = Style(GREY)
Legend = Sequence[tuple[str, Style]]


class Palette:
    """Keeps a label's colour from one figure to the next, where it can."""

    def __init__(self) -> None:
        self._chosen: dict[str, int] = {}

    def styles(self, labels: Sequence[str]) -> list[Style]:
        taken: dict[int, str] = {}
        for label in labels:
            if label in self._chosen:
                taken.setdefault(self._chosen[label], label)
        for label in labels:
            if label not in taken.values():
                free = min(set(range(MOST_SERIES)) - taken.keys())
                taken[free] = label
                self._chosen.setdefault(label, free)
        numbers = {label: number for number, label in taken.items()}
        return [Style(COLOURS[numbers[label]], MARKERS[numbers[label]]) for label in labels]


def text_width(text: str, size: float = SIZE) -> float:
    """Generous, because a browser may set an SVG's text in another font."""
    ems = sum(1 if ord(letter) > 0x2E00 else 0.7 if letter.isupper() or letter.isdigit() else 0.54 for letter in text)
    return ems * size / 72


def fitted(text: str, room: float, size: float = SIZE) -> str:
    """Shortened in the middle, since labels that are alike mostly differ at an end."""
    if (needed := text_width(text, size)) <= room:
        return text
    half = max(int(len(text) * room / needed / 2) - 1, 1)
    return f"{text[:half]}…{text[-half:]}"


@dataclass
class Sheet:
    figure: Figure
    left: float = 0
    top: float = 0

    def _place(self, x: float, y: float) -> tuple[float, float]:
        width, height = self.figure.get_size_inches()
        return (self.left + x) / width, 1 - (self.top + y) / height

    def text(self, x: float, y: float, text: str, size: float = SIZE, color: str = INK, **options: Any) -> None:
        options = {"va": "center_baseline", "parse_math": False, **options}
        self.figure.text(*self._place(x, y), _NOT_XML.sub(" ", text), size=size, color=color, **options)

    def swatch(self, x: float, y: float, style: Style) -> None:
        xs, ys = zip(*(self._place(x + step, y) for step in (0, 0.11, 0.22)), strict=True)
        line = Line2D(xs, ys, color=style.colour, lw=style.width, ls=style.dashes, solid_capstyle="butt")
        line.set(marker=style.marker, markevery=[1], markersize=4.5, markeredgewidth=0)
        self.figure.add_artist(line)

    def axes(self, top: float, height: float, left: float = LEFT, right: float = RIGHT, grid: str = "y") -> Axes:
        (x0, y0), (x1, y1) = self._place(left, top + height), self._place(WIDTH - right, top)
        axes = self.figure.add_axes((x0, y0, x1 - x0, y1 - y0), facecolor="none", axisbelow=True)
        axes.spines[["top", "right", "left"]].set_visible(False)
        axes.spines["bottom"].set(color=GREY, linewidth=0.7)
        axes.tick_params(labelsize=SIZE, labelcolor=INK, color=GREY, length=3, width=0.7, pad=3, left=False)
        axes.grid(axis=grid, color=FAINT, linewidth=0.7)  # type: ignore[arg-type]
        # Fixed places spare matplotlib from measuring every tick to place labels that are not used.
        axes.xaxis.set_label_coords(0.5, 0)
        axes.yaxis.set_label_coords(0, 0.5)
        axes.set_title("", y=1)
        return axes

    def label_axes(self, top: float, height: float, x: str, y: str) -> None:
        self.text((LEFT + WIDTH - RIGHT) / 2, top + height + 0.34, fitted(x, WIDTH - LEFT), ha="center")
        self.text(0.1, top + height / 2, y, ha="center", va="center", rotation=90)


@dataclass(frozen=True)
class Chart:
    """`draw` gets the sheet below the title and the legend, and `body` inches of it."""

    title: str
    caption: str
    body: float
    draw: Callable[[Sheet], None]
    legend: Legend = field(default_factory=list)

    def _title_lines(self) -> list[str]:
        return textwrap.wrap(self.title, 58, max_lines=3, placeholder="…")

    def _legend_places(self) -> list[tuple[float, int, str, Style]]:
        places, x, line = [], 0.04, 0
        for label, style in self.legend:
            label = fitted(label, WIDTH - 0.4)
            if x + 0.28 + text_width(label) > WIDTH:
                x, line = 0.04, line + 1
            places.append((x, line, label, style))
            x += 0.41 + text_width(label)
        return places

    @property
    def _head(self) -> float:
        return 0.2 + LINE * (
            len(self._title_lines()) + max((line + 1 for _, line, *_ in self._legend_places()), default=0)
        )

    @property
    def height(self) -> float:
        return self._head + self.body

    def paint(self, sheet: Sheet) -> None:
        lines = self._title_lines()
        for number, text in enumerate(lines):
            sheet.text(0.04, 0.1 + LINE * number, text, _TITLE_SIZE, weight="bold")
        for x, line, label, style in self._legend_places():
            y = 0.14 + LINE * (len(lines) + line)
            sheet.swatch(x, y, style)
            sheet.text(x + 0.28, y, label)
        self.draw(Sheet(sheet.figure, sheet.left, sheet.top + self._head))
