"""What the parts of the chapter on `measure` have in common."""

import datetime as dt
from typing import Any

import polars as pl

from epiroam.records.measure import Indicators
from epiroam.report import charts, formatting
from epiroam.report.blocks import Chart

ZONES_DRAWN = 5


def outages_of(result: Indicators) -> list[dt.date]:
    return result.presence.filter(status="outage")["date"].to_list()


def period_name(label: str | dt.date) -> str:
    """Of a month or a week, as the tables by home have it."""
    if isinstance(label, dt.date):
        return f"the week from {formatting.day(label)}"
    return f"{dt.date.fromisoformat(label + '-01'):%B %Y}"


def zone_name(result: Indicators, column: str = "zone") -> pl.Expr:
    return pl.col(column).replace_strict(result._zones.ids, result._zones.names)


def lines_by_zone(
    result: Indicators, table: pl.DataFrame, value: pl.Expr, rank: pl.Expr
) -> pl.DataFrame:
    """`date, series, value` for the zones that are highest in `rank`, which sums up a zone."""
    ranked = table.group_by("zone").agg(rank=rank).drop_nulls()
    chosen = ranked.sort("rank", "zone", descending=True).head(ZONES_DRAWN)
    days = chosen.join(table, "zone", maintain_order="left_right")
    return days.select("date", series=zone_name(result), value=value)


def daily_chart(
    result: Indicators, title: str, caption: str, lines: pl.DataFrame, unit: str, **style: Any
) -> Chart | None:
    shown = lines.filter(pl.col("value").count().over("series") > 0)
    if shown.is_empty():
        return None
    palette = lines["series"].unique(maintain_order=True).to_list()
    shaded = formatting.runs_of(outages_of(result))
    return Chart(
        title, caption, charts.over_time(shown, unit, shaded=shaded, palette=palette, **style)
    )
