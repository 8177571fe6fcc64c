"""Charts of one quantity against another."""

import polars as pl

from epiroam.report.blocks import Spec
from epiroam.report.charts.vega import (
    COLOURS,
    INK,
    band,
    chart,
    colour,
    data,
    labels_overlap,
    layer,
    number_format,
    quantitative,
    tooltips,
)

_MAX_LARGE_DOTS = 40
_MAX_LABELS = 30
_MAX_OWN_TICKS = 6
_LABEL_SIZE = 0.2, 0.05  # as shares of the chart's width and height


def curves(
    lines: pl.DataFrame,
    x_unit: str,
    y_unit: str,
    *,
    log_x: bool = False,
    percent: bool = False,
    whole_x: bool = False,
) -> Spec:
    """`lines` has `series, x, y`, and for bands `lower, upper`."""
    steps: Spec = {"tickMinStep": 1} if whole_x else {}
    if whole_x and lines["x"].n_unique() <= _MAX_OWN_TICKS:
        steps["values"] = lines["x"].unique().sort().to_list()
    scale = {"type": "log" if log_x else "linear", "nice": False}
    position = {
        "x": quantitative("x", x_unit, format=",~r", **steps) | {"scale": scale},
        "y": quantitative("y", y_unit, format=number_format(percent)),
        "color": colour("series", lines["series"].unique(maintain_order=True).to_list()),
    }
    hover = {"opacity": {"value": 0}, "tooltip": tooltips(series="Series", x=x_unit, y=y_unit)}
    layers = [
        layer({"type": "line", "strokeWidth": 1.8}, position),
        layer({"type": "circle", "size": 90}, position | hover),
    ]
    if "lower" in lines:
        layers.insert(0, layer({"type": "area", "opacity": 0.18}, band(position)))
    return chart(layers, 260, data=data(lines))


def against_diagonal(table: pl.DataFrame, x_unit: str, y_unit: str) -> Spec:
    """Positive `x` and `y` with a `label`, on log scales."""
    log_scale = {"scale": {"type": "log", "nice": False}}
    position = {
        "x": quantitative("x", x_unit, format=",~r", grid=False) | log_scale,
        "y": quantitative("y", y_unit, format=",~r", grid=False) | log_scale,
    }
    diagonal = table
    if table.height:
        diagonal = table.select(x=pl.col("x").sort().gather([0, -1])).with_columns(y="x")
    size = 18 if table.height > _MAX_LARGE_DOTS else 60
    dot = {"type": "circle", "size": size, "color": COLOURS[0], "opacity": 0.55}
    layers = [
        layer(dot, position | {"tooltip": tooltips(label="Which", x=x_unit, y=y_unit)}),
        layer({"type": "line", "color": INK, "strokeWidth": 1}, position, diagonal),
    ]
    return chart(layers, 300, data=data(table))


def scatter(table: pl.DataFrame, x_unit: str, y_unit: str, *, percent: bool = False) -> Spec:
    """`table` has `label`, `x` and `y`. Where there is room, the dots are labelled."""
    position = {
        "x": quantitative("x", x_unit, format=number_format(percent)),
        "y": quantitative("y", y_unit, format=number_format(percent)),
    }
    dot = {"type": "circle", "size": 70, "color": COLOURS[0], "opacity": 0.85}
    layers = [layer(dot, position | {"tooltip": tooltips(label="Zone", x=x_unit, y=y_unit)})]
    if table.height <= _MAX_LABELS:
        xy = pl.col("x", "y")
        crowded = labels_overlap(table.select(xy / xy.abs().max()), _LABEL_SIZE)
        if not crowded.all():
            text = {"type": "text", "dy": -10, "fontSize": 10, "color": INK}
            labelled = table.filter(pl.Series(~crowded))
            layers.append(layer(text, position | {"text": {"field": "label"}}, labelled))
    return chart(layers, 260, data=data(table))
