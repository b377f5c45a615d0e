"""Which charts an analysis gets."""

from collections.abc import Callable, Iterator
from itertools import islice

from velib.report.disclosure.gate import Released
from velib.report.figures import curves, dated, forest, meta
from velib.report.figures.sheet import Chart, Palette

Kind = Callable[[Released, str, Palette], Iterator[Chart]]


def charts_of(released: Released, name: str, palette: Palette, most: int) -> tuple[list[Chart], bool]:
    """At most `most`, shared evenly between the kinds of chart, and whether any were left out."""
    spec = released.study.analyses[name]
    kinds: list[Kind] = [curves.waning, forest.constant_effects, curves.depletion, curves.risk, forest.balance]
    kinds.append(dated.unknown_status)
    if spec.method == "meta":
        kinds = [meta.pooled, meta.funnels, meta.studies]
    elif getattr(spec, "moving", None):
        kinds = [dated.calendar, curves.risk]
    found = [list(islice(kind(released, name, palette), most + 1)) for kind in kinds]
    turns = sorted((turn, kind) for kind, charts in enumerate(found) for turn in range(len(charts)))
    return [found[kind][turn] for kind, turn in sorted((kind, turn) for turn, kind in turns[:most])], len(turns) > most
