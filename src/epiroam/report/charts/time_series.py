"""Charts whose horizontal axis is the date."""

import datetime as dt
from collections.abc import Sequence

import polars as pl

from epiroam.report.blocks import Spec
from epiroam.report.charts.vega import (
    COLOURS,
    GREY,
    INK,
    band,
    chart,
    colour,
    data,
    layer,
    number_format,
    quantitative,
    tooltips,
)

Span = tuple[dt.date, dt.date]
_MAX_DATE_TICKS = 6
_MAX_SPAN_WITH_DAYS = 330  # a longer axis names months and years


def series_of(table: pl.DataFrame, **labels: str) -> pl.DataFrame:
    """Columns of a daily table in the long form of `over_time`, under these labels."""
    return pl.concat(
        table.select("date", series=pl.lit(label), value=pl.col(column).cast(pl.Float64))
        for column, label in labels.items()
    )


def over_time(
    lines: pl.DataFrame,
    unit: str,
    *,
    points: pl.DataFrame | None = None,
    shaded: Sequence[Span] = (),
    level: float | None = None,
    percent: bool = False,
    top: float | None = None,
    height: int = 210,
    palette: Sequence[str] = (),
    from_zero: bool = True,
) -> Spec:
    """`lines` has `date, series, value`, and for bands `lower, upper`; `points` `date, value`.

    Values above `top` run off the chart, so that one wide band does not flatten the rest.
    `palette` lists series in the order of the colours, to keep them across charts.
    """
    names = lines["series"].unique(maintain_order=True).to_list()
    colours = [COLOURS[palette.index(name)] for name in names] if palette else COLOURS
    clip = top is not None
    x = date_axis(lines["date"])
    y = quantitative("value", unit, format=number_format(percent))
    y["scale"] = {"domain": [0, top], "nice": False} if clip else {"zero": from_zero}
    position = {"x": x, "y": y, "color": colour("series", names, colours)}
    details = [date_tooltip("Date"), *tooltips(series="Series", value=unit)]

    layers: list[Spec] = []
    if shaded:
        layers.append(_shading(shaded, x))
    if level is not None:
        rule = {"type": "rule", "color": GREY, "strokeDash": [4, 3]}
        layers.append(layer(rule, {"y": y}) | {"data": {"values": [{"value": level}]}})
    if "lower" in lines and lines["lower"].count():
        layers.append(layer({"type": "area", "opacity": 0.18, "clip": True}, band(position)))
        details += tooltips(lower="From", upper="To")
    if points is not None and points["value"].count():
        layers.append(_observations(points, x, y))
    line = {"type": "line", "strokeWidth": 1.8, "clip": clip, "invalid": "break-paths-show-domains"}
    layers.append(layer(line, position))

    # A value between two gaps makes no line, so it gets a dot. The others are targets for tooltips.
    value = pl.col("value")
    alone = (value.shift(1).is_null() & value.shift(-1).is_null()).over("series")
    dots = {
        "size": {"condition": {"test": "datum.alone", "value": 16}, "value": 90},
        "opacity": {"condition": {"test": "datum.alone", "value": 1}, "value": 0},
        "tooltip": details,
    }
    layers.append(layer({"type": "circle", "clip": clip}, position | dots))
    return chart(layers, height, data=data(lines.with_columns(alone=alone)))


def fan(
    observed: pl.DataFrame,
    fans: pl.DataFrame,
    unit: str,
    height: int,
    nowcasts: pl.DataFrame | None = None,
    threshold: float | None = None,
) -> Spec:
    """A fan chart, in which each forecast opens from its `start`, if that is not null.

    `observed` has `date, value`, and a null there breaks its line. `fans` has `origin, start, date,
    lowest, lower, value, upper, highest`, and `nowcasts` has `origin, date, lower, value, upper`.
    """
    bounds = dict.fromkeys(["lowest", "lower", "value", "upper", "highest"], "start")
    starts = fans.drop_nulls("start").unique("origin").select("origin", date="origin", **bounds)
    fans = pl.concat([starts, fans.drop("start")], how="diagonal_relaxed").sort("origin", "date")
    position = {
        "x": date_axis(pl.concat([observed["date"], fans["date"]])),
        "y": quantitative("value", unit, format=",~r"),
    }
    by_origin = position | {"detail": {"field": "origin"}}
    area = {"type": "area", "color": COLOURS[0]}

    def line(frame: pl.DataFrame, ink: str, encoding: Spec, **titles: str) -> Spec:
        mark = {
            "type": "line",
            "color": ink,
            "strokeWidth": 1.5,
            "invalid": "break-paths-show-domains",
            "point": {"color": ink, "size": 14},
        }
        details = [date_tooltip("Period to"), *tooltips(**titles)]
        return layer(mark, encoding | {"tooltip": details}, frame)

    layers = [
        layer(area | {"opacity": 0.15}, band(by_origin, "lowest", "highest")),
        layer(area | {"opacity": 0.3}, band(by_origin)),
        line(fans, COLOURS[0], by_origin, value="Median", lowest="95% from", highest="95% to"),
        line(observed, INK, position, value="Observed"),
    ]
    if nowcasts is not None:
        layers += [
            layer({"type": "rule", "color": COLOURS[1]}, band(position), nowcasts),
            line(nowcasts, COLOURS[1], by_origin, value="Nowcast", lower="From", upper="To"),
        ]
    if threshold is not None:
        rule = {"type": "rule", "color": COLOURS[3], "strokeDash": [5, 3], "strokeWidth": 1.5}
        level = {"y": position["y"], "tooltip": tooltips(value="Threshold")}
        layers.append(layer(rule, level, pl.DataFrame({"value": [threshold]})))
    return chart(layers, height, data=data(fans))


def date_axis(dates: pl.Series) -> Spec:
    days = dates.cast(pl.Int32).sort()
    span = days[-1] - days[0] if days.count() else 0
    ticks = {
        "tickCount": max(min(_MAX_DATE_TICKS, span), 1),
        "format": "%b %Y" if span > _MAX_SPAN_WITH_DAYS else "%-d %b",
    }
    return {
        "field": "date",
        "type": "temporal",
        "title": None,
        "scale": {"type": "utc"},
        "axis": ticks,
    }


def date_tooltip(title: str) -> Spec:
    return {"field": "date", "type": "temporal", "timeUnit": "utcyearmonthdate", "title": title}


def _shading(spans: Sequence[Span], x: Spec) -> Spec:
    """Half a day wider on each side, so that a single day shows."""

    def edge(day: dt.date, hours: int) -> str:
        return (dt.datetime.combine(day, dt.time(), dt.UTC) + dt.timedelta(hours=hours)).isoformat()

    rows = [{"date": edge(first, -12), "end": edge(last, 12)} for first, last in spans]
    mark = {"type": "rect", "color": GREY, "opacity": 0.16, "clip": True}
    return layer(mark, {"x": x, "x2": {"field": "end"}}) | {"data": {"values": rows}}


def _observations(points: pl.DataFrame, x: Spec, y: Spec) -> Spec:
    mark = {"type": "circle", "color": INK, "size": 13, "opacity": 0.6, "clip": True}
    encoding = {"x": x, "y": y, "tooltip": [date_tooltip("Date"), *tooltips(value="Observed")]}
    return layer(mark, encoding, points.select("date", "value").drop_nulls())
