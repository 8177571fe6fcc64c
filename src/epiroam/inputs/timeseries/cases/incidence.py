"""Turns dated values, new or cumulative, into the new cases of stated spans of days."""

from dataclasses import dataclass, replace
from pathlib import Path

import polars as pl

from epiroam.core.results import Messages
from epiroam.inputs.parsing.columns import normalise_name
from epiroam.inputs.timeseries.cases import rolling
from epiroam.inputs.timeseries.cases.kinds import find_kind
from epiroam.inputs.timeseries.cases.reading import Kind, Reading
from epiroam.inputs.timeseries.cases.restarts import without_restarts
from epiroam.inputs.timeseries.dates import periods
from epiroam.inputs.timeseries.dates.reading import Dated
from epiroam.inputs.timeseries.dates.stated import WEEKDAYS, Period, period_of
from epiroam.inputs.timeseries.panel import series_keys


@dataclass(frozen=True)
class Incidence:
    """`table`, `earlier` and `rolling` as in a `Panel`, and what the values had been."""

    table: pl.DataFrame
    earlier: dict[str, float]
    period: Period
    kind: Kind
    rolling: pl.DataFrame | None = None


def to_incidence(values: pl.DataFrame, reading: Reading, messages: Messages) -> Incidence:
    """`values` has one `value` for each series and `date`, in that order."""
    settings = reading.settings
    where = reading.loaded.name
    keys = series_keys(values)
    columns = [*keys, "date", "days", "count"]
    if "as_of" in values and values.n_unique(["group", "date"]) == values.height:
        # Nothing is revised, so the vintages are pieces of one series.
        keys = ["group"]
        values = values.sort("group", "date")
    table = periods.with_steps(values, keys, where)
    if (settings.rolling_days or 1) > 1:
        reading = reading.given(counts_are="new")
    running_on = without_restarts(table, keys, reading, messages)
    if running_on is None:
        kind = find_kind(table, reading, messages)
    else:
        table, kind = running_on, "cumulative"
    # Rates and shares are averaged, so it does no harm if their days overlap.
    may_overlap = kind == "new" and (reading.values_are == "counts" or settings.rolling_days)
    if may_overlap and (window := rolling.window_of(table, keys, reading, messages)) > 1:
        sums = table.with_columns(days=pl.lit(window, pl.Int64), count="value").select(columns)
        return _of_rolling_sums(sums, window, reading, messages)
    dated = Dated(reading.loaded, reading.layout, reading.calendar)
    table, period = periods.cover(table, keys, dated, settings, messages, are_new=kind == "new")
    if kind == "new":
        return Incidence(table.rename({"value": "count"}).select(columns), {}, period, kind)
    if "recovered" in normalise_name(
        f"{reading.measure} {reading.count_column} {Path(where).name}"
    ):
        table = _without_ceased_reports(table, keys, where, messages)
    earlier = dict(table.filter(pl.col("gap").is_null())["group", "value"].rows())
    table = table.drop_nulls("gap").rename({"gap": "days", "rise": "count"})
    if reading.values_are != "counts":  # a rate is of one period, however many lie between rows
        table = table.with_columns(pl.col("count") / (pl.col("days") / period.days).round().clip(1))
    return Incidence(table.select(columns), earlier, period, kind)


def _of_rolling_sums(
    sums: pl.DataFrame, window: int, reading: Reading, messages: Messages
) -> Incidence:
    table = rolling.apart(sums, window, reading, messages)
    weekday = WEEKDAYS[table["date"][0].weekday()]
    period = replace(period_of(window), detail="" if window % 7 else f"weeks ending {weekday}")
    return Incidence(table, {}, period, "new", sums)


def _without_ceased_reports(
    table: pl.DataFrame, keys: list[str], where: str, messages: Messages
) -> pl.DataFrame:
    """JHU writes 0 for recoveries that it no longer reports. Other totals can truly be undone."""
    ceased = (pl.col("value") == 0) & (pl.col("value").cum_max().over(keys) > 0)
    reported = table.filter(~ceased)
    if reported.height == table.height:
        return table
    messages.note(f"{where}: recoveries that drop to 0 are taken to be unreported.")
    return periods.with_steps(reported, keys, where)
