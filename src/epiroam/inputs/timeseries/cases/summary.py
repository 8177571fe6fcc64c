"""Says in a line how a table of counts was understood."""

from dataclasses import replace
from pathlib import Path

import polars as pl

from epiroam.core.errors import counted, listed, quoted
from epiroam.inputs.geo.region_codes import REGION, all_matches
from epiroam.inputs.parsing.columns import normalise_name
from epiroam.inputs.timeseries.cases.reading import Reading, regions_asked
from epiroam.inputs.timeseries.cases.strata.totals import whole_among
from epiroam.inputs.timeseries.panel import WHOLE, Panel, date_span, latest_vintage


def name_of(reading: Reading) -> str:
    """What is counted."""
    if reading.published_kind == "cumulative":
        text = normalise_name(reading.settings.count_column or Path(reading.loaded.name).name)
        return next((name for name in ("deaths", "recovered") if name in text), "cases")
    column = reading.count_column
    is_telling = column not in ("value", "observation")
    return reading.measure or (column if column and is_telling else reading.values_are[:-1])


def origin_of(reading: Reading) -> str:
    """Where the counts stand."""
    origin = "one column a series" if reading.count_columns else "one column a date"
    if reading.count_column:
        origin = f"column {quoted(reading.count_column)}"
    return f"{origin} for {quoted(reading.measure)}" if reading.measure else origin


def described(panel: Panel, reading: Reading, what: str) -> Panel:
    """`what` is such as 'weekly new counts from column "casos"'. The rest is of --region only."""
    table = panel.table
    asked = regions_asked(reading.settings)
    if reading.by is REGION and asked:
        labels = [each.label for name in asked for each in all_matches(name, panel.regions)[:1]]
        table = table.filter(pl.col("group").is_in(labels)) if labels else table
    parts = [what, _whose(table, reading), date_span(table), panel.period.detail]
    if "as_of" in table:
        parts.append(f"in {counted(table['as_of'].n_unique(), 'vintage')}")
    last = latest_vintage(table.filter(pl.col("date") == pl.max("date")))
    if reading.values_are != "counts":
        return replace(panel, description=", ".join(filter(None, [*parts, _range_of(last)])))
    if reading.by is not None and (whole := whole_among(latest_vintage(table))):
        parts[1] += f" ({quoted(whole)} is their total)"
        table, last = (each.filter(pl.col("group") != whole) for each in (table, last))
    if last.height:
        total = float(last["count"].sum())
        digits = ",.0f" if total % 1 == 0 or abs(total) >= 100 else ".3g"
        some = f" ({last.height:,} reporting)" if last.height < table.n_unique("group") else ""
        parts.append(f"{total:{digits}} in the last{some}")
    return replace(panel, description=", ".join(filter(None, parts)))


def _range_of(last: pl.DataFrame) -> str:
    """Rates and shares have no sum."""
    ends = dict.fromkeys(f"{value:,.6g}" for value in last["count"].sort().round_sig_figs(3))
    texts = list(ends)
    return f"{' to '.join(texts[:1] + texts[1:][-1:])} in the last" if texts else ""


def _whose(table: pl.DataFrame, reading: Reading) -> str:
    groups = table["group"].unique().to_list()
    if reading.by is None:
        return f"for {listed(asked)}" if (asked := regions_asked(reading.settings)) else ""
    if len(groups) == 1:
        return "" if groups == [WHOLE] else f"for {quoted(groups[0])}"
    return counted(len(groups), "region" if reading.by is REGION else "group")
