"""Charts over calendar time: VE in moving windows, and the share of outcomes that are unknown."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from velib.report import words
from velib.report.disclosure.gate import Released
from velib.report.figures import scales
from velib.report.figures.curves import MOST_BANDS, Series, band, batches, heading, points_with_limits
from velib.report.figures.scales import BELOW, PLOT, percents
from velib.report.figures.sheet import Chart, Palette, Sheet


def calendar(released: Released, name: str, palette: Palette) -> Iterator[Chart]:
    """Estimates of moving windows, at the middle of each."""
    spec, rows = released.study.analyses[name], released.rows("estimates", name)
    if not len(rows):
        return
    rows = rows[~words.is_reference(spec, rows)]
    rows = rows.assign(within=rows["subgroup"].str.partition("/")[2], day=rows["day"].astype("Int64").fillna(-1))
    for (term, within), own in rows.groupby(["term", "within"], sort=False):
        series = [
            Series(words.comma(words.group_text(spec, term, group), f"day {day}" if day >= 0 else ""), points)
            for (group, day), points in own.groupby(["group", "day"], sort=False)
            if points["ve"].notna().any()
        ]
        for batch in batches(series, MOST_BANDS):
            yield _calendar(released, heading(spec, term, words.subgroup_text(spec, within)), batch, palette)


def _calendar(released: Released, title: str, series: Sequence[Series], palette: Palette) -> Chart:
    styles, shown = palette.styles([own.label for own in series]), pd.concat([own.rows for own in series])

    def draw(sheet: Sheet) -> None:
        axes = sheet.axes(0.15, PLOT)
        first, last = scales.day_numbers(shown["window_start"]).min(), scales.day_numbers(shown["window_end"]).max() + 1
        for number, (own, style) in enumerate(zip(series, styles, strict=True)):
            middle = (scales.day_numbers(own.rows["window_start"]) + scales.day_numbers(own.rows["window_end"]) + 1) / 2
            if len(middle) > 30:
                band(axes, own.rows.assign(day=middle), style)
            else:
                points_with_limits(
                    axes, middle + (number - (len(series) - 1) / 2) * (last - first) / 90, own.rows, style
                )
        scales.ve_axis(axes, shown)
        scales.date_axis(axes, first, last)
        scales.shade_eras(sheet, released.study, [axes], 0.06)
        sheet.label_axes(0.15, PLOT, "", "Effectiveness (%)")

    caption = "Each calendar window is fitted alone and drawn at its middle, with its 95% confidence interval."
    legend = [(own.label, style) for own, style in zip(series, styles, strict=True) if own.label]
    return Chart(title, caption, 0.1 + PLOT + BELOW, draw, legend)


def unknown_status(released: Released, name: str, palette: Palette) -> Iterator[Chart]:
    spec, shares = released.study.analyses[name], released.rows("unknown_status", name)
    for subgroup, rows in shares.groupby("subgroup", sort=False) if len(shares) else ():
        series = [
            Series(*stage) for stage in rows.groupby("vaccination", sort=False) if stage[1]["share"].notna().any()
        ]
        details = words.comma(
            f"Infections with unknown outcome ({words.outcome_of(spec)})", words.subgroup_text(spec, subgroup)
        )
        yield from (_unknown_status(released, details, batch, palette) for batch in batches(series))


def _unknown_status(released: Released, title: str, series: Sequence[Series], palette: Palette) -> Chart:
    styles, shown = palette.styles([own.label for own in series]), pd.concat([own.rows for own in series])
    months = pd.Series(pd.period_range(shown["month"].min(), shown["month"].max(), freq="M").astype(str))

    def draw(sheet: Sheet) -> None:
        axes, starts = sheet.axes(0.15, PLOT), scales.day_numbers(months + "-01")
        for own, style in zip(series, styles, strict=True):
            shares = percents(own.rows.set_index("month")["share"].reindex(months))
            axes.plot(starts + 15, shares, color=style.colour, lw=1.3, marker=style.marker, ms=4, mew=0, clip_on=False)
        scales.count_axis(axes, np.nanmax(percents(shown["share"])))
        scales.date_axis(axes, starts[0], starts[-1] + 30)
        scales.shade_eras(sheet, released.study, [axes], 0.06)
        sheet.label_axes(0.15, PLOT, "", "Status unknown (%)")

    caption = "By month of infection and vaccination status. Months with a redacted count are left out."
    return Chart(
        title, caption, 0.1 + PLOT + BELOW, draw, [(s.label, style) for s, style in zip(series, styles, strict=True)]
    )
