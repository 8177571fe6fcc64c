"""Charts of chances: by region and date, and against how often they came true."""

import polars as pl

from epiroam.report.blocks import Spec
from epiroam.report.charts.vega import COLOURS, GREY, INK, chart, colour, data, layer, quantitative

_ROW_HEIGHT = 22
_WHITE_TEXT_FROM = 0.65


def _per_cent(field: str, title: str) -> Spec:
    return {"field": field, "type": "quantitative", "format": ".0%", "title": title}


def chance_grid(table: pl.DataFrame, ink: str) -> Spec:
    """A cell for each `row` and `column`, in their order, with its `chance` and `text`."""
    plain = {"ticks": False, "domain": False, "labelOverlap": False}
    nominal = {"type": "nominal", "sort": None, "title": None}
    position = {
        "y": nominal | {"field": "row", "axis": plain | {"labelLimit": 150, "labelPadding": 6}},
        "x": nominal | {"field": "column", "axis": plain | {"orient": "top", "labelAngle": 0}},
    }
    fill = {
        "field": "chance",
        "type": "quantitative",
        "scale": {"domain": [0, 1], "range": ["#f7f8f9", ink], "interpolate": "rgb"},
        "legend": None,
    }
    is_dark = {"test": f"datum.chance > {_WHITE_TEXT_FROM}", "value": "white"}
    text = {"text": {"field": "text"}, "color": {"condition": is_dark, "value": INK}}
    layers = [
        layer({"type": "rect", "stroke": "white"}, position | {"fill": fill}),
        layer({"type": "text", "fontSize": 11}, position | text),
    ]
    return chart(layers, _ROW_HEIGHT * table["row"].n_unique(), data=data(table))


def reliability(table: pl.DataFrame) -> Spec:
    """`table` has `series, chance, happened, forecasts`. Dots grow with the forecasts."""
    scale = {"scale": {"domain": [0, 1]}}
    axes = {
        "x": quantitative("chance", "chance given", format=".0%") | scale,
        "y": quantitative("happened", "came true", format=".0%") | scale,
    }
    position = axes | {
        "color": colour("series", table["series"].unique(maintain_order=True).to_list(), COLOURS)
    }
    size = {"field": "forecasts", "type": "quantitative", "legend": None}
    details = [
        {"field": "series", "title": "Event"},
        _per_cent("chance", "Chance given"),
        _per_cent("happened", "Came true"),
        {"field": "forecasts", "title": "Forecasts"},
    ]
    dots = {"size": size | {"scale": {"range": [12, 160]}}, "tooltip": details}
    diagonal = pl.DataFrame({"end": [0.0, 1.0]})
    along = {name: axis | {"field": "end"} for name, axis in axes.items()}
    layers = [
        layer(
            {"type": "line", "color": GREY, "strokeDash": [4, 3], "strokeWidth": 1}, along, diagonal
        ),
        layer({"type": "circle", "opacity": 0.8}, position | dots),
    ]
    return chart(layers, 260, data=data(table))
