"""Zone maps, drawn without tiles so that they need no network."""

from typing import Any

import numpy as np
import polars as pl
import shapely

from epiroam.inputs.geo import antimeridian
from epiroam.inputs.geo.zones import Zones
from epiroam.report.blocks import Spec
from epiroam.report.charts.categories import bars
from epiroam.report.charts.vega import COLOURS, GREY, INK, chart, labels_overlap, layer, tooltips

_SIDE = 1000  # whole units across the map, which is all the detail that a page can show
_MAX_LABELS = 20
_MANY_ZONES = 60  # beyond this, dots and lines are drawn finer
_FLOWS_DRAWN = 150
_POLAR_LATITUDE = 80
_LABEL_SIZE = 90, 25
_BLANK = "#e2e2e2"
_DEEPEST = "#3d94d1"  # dark labels must stay legible
_LEGEND = {"format": ",~r", "tickCount": 3, "offset": 16}
_AT_ANCHOR = {
    "longitude": {"field": "x", "type": "quantitative"},
    "latitude": {"field": "y", "type": "quantitative"},
}


class ZoneMap:
    def __init__(self, zones: Zones) -> None:
        self._zones = zones
        flat = _projected(zones)
        west, south, east, north = shapely.total_bounds(flat)
        scale = _SIDE / (max(east - west, north - south) or 1.0)
        self._shapes = shapely.transform(flat, lambda xy: (xy - [west, south]) * scale)
        self._height = int(np.clip(440 * (north - south) / ((east - west) or 1.0), 260, 420))
        anchors = shapely.get_coordinates(shapely.point_on_surface(self._shapes))
        self._places = pl.DataFrame(
            {"zone": zones.ids, "name": zones.names, "x": anchors[:, 0], "y": anchors[:, 1]}
        )

    def shaded(self, values: pl.DataFrame, unit: str, lacking: str = "withheld") -> Spec:
        """A choropleth. `values` has `zone` and `value`; zones without a value are grey."""
        table = self._places.join(values, on="zone", how="left", maintain_order="left")
        if not self._zones.has_positions:
            return _largest(table.select("value", label="name"), unit)
        shown = table.with_columns(text=pl.col("value").round(1).cast(pl.String).fill_null(lacking))
        encoding = {"fill": _fill(table, unit), "tooltip": tooltips(name="Zone", text=unit)}
        return self._drawn([self._base(shown, encoding)])

    def chances(self, values: pl.DataFrame, unit: str) -> Spec:
        """As `shaded`, for chances in per cent: blue at 0, and orange at 100."""
        spec = self.shaded(values, unit, "no estimate")
        scale = {"domain": [0, 50, 100], "range": [_DEEPEST, "#fbf8f0", COLOURS[1]]}
        spec["layer"][0]["encoding"]["fill"].get("scale", {}).update(scale)
        return spec

    def risks(self, values: pl.DataFrame, unit: str, lacking: str) -> Spec:
        """As `shaded`, in a warm colour that stands out among many grey zones."""
        spec = self.shaded(values, unit, lacking)
        scale = {"range": ["#fdeec2", COLOURS[1]], "zero": True}
        spec["layer"][0]["encoding"].get("fill", {}).get("scale", {}).update(scale)
        return spec

    def ratios(self, values: pl.DataFrame, unit: str, lacking: str) -> Spec:
        """As `shaded`: blue below 1, and orange above."""
        spec = self.shaded(values, unit, lacking)
        reach = values.select((pl.col("value") - 1).abs().max()).item() or 1
        domain = [max(1 - reach, 0), 1, 1 + reach]
        scale = {"domain": domain, "range": [_DEEPEST, "#fbf8f0", COLOURS[1]]}
        spec["layer"][0]["encoding"].get("fill", {}).get("scale", {}).update(scale)
        return spec

    def flows(self, pairs: pl.DataFrame, unit: str) -> Spec:
        """The largest, both ways together. `pairs` has `origin`, `destination` and `value`."""
        both = "origin", "destination"
        pairs = (
            pairs.filter(pl.col("origin") != pl.col("destination"))
            .group_by(origin=pl.min_horizontal(*both), destination=pl.max_horizontal(*both))
            .agg(pl.sum("value"))
            .sort("value", "origin", "destination")
            .tail(max(_FLOWS_DRAWN, 2 * self._places.height))
        )
        ends = pairs.join(self._places, left_on="origin", right_on="zone").join(
            self._places, left_on="destination", right_on="zone", suffix="2"
        )
        if not self._zones.has_positions:
            return _largest(
                ends.select("value", label=pl.format("{} and {}", "name", "name2")), unit
            )
        encoding = _AT_ANCHOR | {
            "longitude2": {"field": "x2"},
            "latitude2": {"field": "y2"},
            "strokeWidth": {
                "field": "value",
                "type": "quantitative",
                "scale": {"range": [0.4, 8 if self._places.height <= _MANY_ZONES else 5]},
                "legend": _LEGEND | {"title": unit},
            },
            "tooltip": tooltips(name="Between", name2="And", value=unit),
        }
        mark = {"type": "rule", "color": COLOURS[1], "opacity": 0.55, "strokeCap": "round"}
        lines = layer(mark, encoding, ends.sort("value", *both).drop(both))
        plain = {"fill": {"value": _BLANK}, "tooltip": tooltips(name="Zone")}
        return self._drawn([self._base(self._places, plain), lines])

    def _base(self, table: pl.DataFrame, encoding: Spec) -> Spec:
        if self._zones.polygons is None:
            size = _dot_size(table.height)
            mark = {"type": "point", "size": size, "stroke": GREY, "opacity": 1, "invalid": None}
            # Among many zones, outlines would hide the colours.
            mark["strokeWidth"] = 2 if table.height <= _MANY_ZONES else 0.4
            return layer(mark, encoding | _AT_ANCHOR, table)
        outlines = shapely.transform(shapely.simplify(self._shapes, 0.7), lambda xy: xy.round(1))
        features: list[dict[str, Any]] = [
            row | {"type": "Feature", "geometry": shapely.geometry.mapping(outline)}
            for row, outline in zip(table.drop("x", "y").to_dicts(), outlines, strict=True)
        ]
        mark = {"type": "geoshape", "stroke": "white", "strokeWidth": 0.8, "invalid": None}
        return layer(mark, encoding) | {"data": {"values": features}}

    def _drawn(self, layers: list[Spec]) -> Spec:
        if self._places.height <= _MAX_LABELS:
            below = 16 if self._zones.polygons is None else 0
            text = {"type": "text", "fontSize": 10, "color": INK, "limit": 90, "dy": below}
            labelled = self._places.filter(~labels_overlap(self._places, _LABEL_SIZE))
            layers = [*layers, layer(text, _AT_ANCHOR | {"text": {"field": "name"}}, labelled)]
        return chart(layers, self._height, projection={"type": "identity", "reflectY": True})


def _largest(table: pl.DataFrame, unit: str) -> Spec:
    """In place of a map, for zones that have no positions."""
    ranked = table.drop_nulls().sort("value", "label", descending=[True, False])
    return bars(ranked.head(_MAX_LABELS), unit)


def _fill(table: pl.DataFrame, unit: str) -> Spec:
    """A sequential colour scale, or a diverging one if some values are negative."""
    values = table["value"]
    if not values.count():
        return {"value": _BLANK}
    scale: Spec = {"range": ["#e3f0f9", _DEEPEST], "interpolate": "lab"}
    if (values < 0).any():
        limit = table.select(pl.col("value").abs().max()).item()
        scale |= {"domain": [-limit, 0, limit], "range": [COLOURS[1], "#fbf8f0", _DEEPEST]}
    elif values.drop_nulls().n_unique() == 1:
        scale |= {"zero": True}
    return {
        "condition": {"test": "!isValid(datum.value)", "value": _BLANK},
        "field": "value",
        "type": "quantitative",
        "scale": scale,
        "legend": _LEGEND | {"title": unit, "gradientLength": 200},
    }


def _dot_size(zones: int) -> int:
    if zones <= _MAX_LABELS:
        return 260
    return 110 if zones <= _MANY_ZONES else int(np.clip(20_000 / zones, 10, 50))


def _projected(zones: Zones) -> Any:
    """On a plane that suits where they lie, and whole again if they were cut at 180 degrees."""
    shapes = shapely.points(zones.lon, zones.lat) if zones.polygons is None else zones.polygons
    middle = float(zones.lat.mean())
    west, _, east, _ = shapely.total_bounds(shapes)
    if east - west > 180:
        pole = 1 if middle > 0 else -1
        is_capped = any(antimeridian.pole_in(shape) == pole for shape in shapes)
        if abs(middle) > _POLAR_LATITUDE or (is_capped and (pole * zones.lat > 0).all()):
            return np.array([antimeridian.seen_from_pole(shape, pole) for shape in shapes])
        centre = antimeridian.mean_longitude(zones.lon)
        nearest = antimeridian.wrapped(zones.lon, centre)
        shapes = np.array(list(map(antimeridian.gathered, shapes, nearest)))
    return shapely.transform(shapes, lambda xy: xy * [np.cos(np.radians(middle)), 1])
