"""Settles whether weeks or months are forecast, and fits other series to that."""

from dataclasses import replace

import numpy as np
import polars as pl

from epiroam.core import sums
from epiroam.core.arrays import Ints
from epiroam.core.errors import InputError
from epiroam.forecast.series.period import MONTH, WEEK, Period
from epiroam.inputs.timeseries.dates import stated
from epiroam.inputs.timeseries.dates.weekly import EPOCH
from epiroam.inputs.timeseries.panel import Panel, date_span, series_keys


def period_of(series: Panel, months: int | None) -> Period:
    """That of the series. Days make weeks, unless --months is given."""
    if series.period not in (stated.DAY, stated.WEEK, stated.MONTH):
        raise _unfit(series, "a forecast needs daily, weekly or monthly ones", "day, week or month")
    if months and series.period == stated.WEEK:
        raise InputError(
            "--months needs daily or monthly values, as weeks do not add up to months.",
            "Set --weeks in its place.",
            series.source,
        )
    return MONTH if months or series.period == stated.MONTH else WEEK


def require_fit(series: Panel, period: Period) -> None:
    """Spreading a value over shorter periods would make up their course."""
    if series.period != stated.DAY and series.period.name != f"{period.name}ly":
        needs = f"a forecast by {period.name} needs daily or {period.name}ly ones"
        raise _unfit(series, needs, f"day or by {period.name}")


def _unfit(series: Panel, needs: str, by: str) -> InputError:
    return InputError(
        f"These are {series.period.name} {series.values_are}, {date_span(series.table)}, and "
        f"{needs}.",
        f"Export them by {by}.",
        series.source,
    )


def month_ends(table: pl.DataFrame, months_after: int) -> Ints:
    """From the first month of a panel's table, to `months_after` its last."""
    first = table.select((pl.col("date") - pl.duration(days=pl.col("days") - 1)).min()).item()
    last = table.select(pl.max("date")).item()
    months = 12 * (last.year - first.year) + last.month - first.month + 1
    return MONTH.shifted((first - EPOCH).days, np.arange(months + months_after))


def with_weeks_as_months(series: Panel) -> Panel:
    """Near enough for a leading series: a month goes at the pace of the weeks that end in it."""
    if series.period != stated.WEEK:
        return series
    date = pl.col("date")
    days = date.dt.month_end().dt.day().cast(pl.Int64)
    weeks_due = ((date.dt.day() - 1) // 7 + (days - date.dt.day()) // 7 + 1).first()
    keys = series_keys(series.table)
    months = (
        series.table.sort(*keys, "date")
        .group_by(*keys, month=date.dt.month_end(), maintain_order=True)
        .agg(sums.mean("count"), days=days.first(), is_whole=pl.len() == weeks_due)
        .filter("is_whole")
        .rename({"month": "date"})
    )
    if series.values_are == "counts":
        months = months.with_columns(pl.col("count") * pl.col("days") / 7)
    return replace(series, table=months.select(series.table.columns), period=stated.MONTH)
