"""The section of `measure` on homes, flows and hours by zone."""

import polars as pl

from epiroam.records.measure import Indicators
from epiroam.report import charts, formatting
from epiroam.report.blocks import Chart, Section
from epiroam.report.chapters.shared.indicators import ZONES_DRAWN, period_name, zone_name
from epiroam.report.charts.maps import ZoneMap


def section(result: Indicators) -> Section:
    zone_map = ZoneMap(result._zones)
    settings = result._settings
    unit, by_night = settings.home_period, settings.home_rule == "nights"
    period = result.homes.group_by(unit).agg(pl.sum("people")).sort("people", unit)[unit][-1]
    homes = result.homes.filter(pl.col(unit) == period).select("zone", value="people")
    lacking = "withheld or unobserved" if "unobserved" in result.homes["status"] else "withheld"
    blocks: list[Chart | None] = [
        Chart(
            f"{'Night-time homes' if by_night else 'Homes'} in {period_name(period)}",
            f"The {unit} with the most homes, visitors' too. Zones without a figure are {lacking}. "
            "From homes.csv.",
            zone_map.shaded(homes, "subscribers", lacking),
        )
    ]
    moves = result.flows.filter(pl.col("origin") != pl.col("destination"), method="sequential")
    if moves.height:
        days = (result.presence["status"] != "outage").sum()
        journeys = pl.col("people") * (pl.col("days") if settings.pool else 1)
        pairs = moves.select("origin", "destination", value=journeys.round() / days)
        caption = (
            "Sequential flows, both ways together. What is withheld counts as zero. From flows.csv."
        )
        blocks.append(Chart("The largest flows", caption, zone_map.flows(pairs, "people a day")))
    if result.leavers is not None:
        first, last = map(formatting.day, result._settings.gone_between)
        gone = result.leavers.select("zone", value=100 * pl.col("gone_share"))
        caption = f"Seen in the first window, but not from {first} to {last}. From leavers.csv."
        blocks.append(Chart("Who left, by home zone", caption, zone_map.shaded(gone, "per cent")))
    where = "spent most of a {}'s nights" if by_night else "most often ended the days of a {}"
    lead = f"A home is the zone where a subscriber {where.format(unit)}."
    return Section("Places", lead, [*blocks, _hours(result)])


def _hours(result: Indicators) -> Chart | None:
    if result.zone_hours is None or result.zone_hours.is_empty():
        return None
    days = (result.presence["status"] != "outage").sum()
    totals = result.zone_hours.group_by("zone").agg(total=pl.sum("people"))
    largest = totals.sort("total", "zone", descending=True).head(ZONES_DRAWN)
    means = result.zone_hours.group_by("zone", "hour").agg(y=pl.sum("people") / days)
    lines = (
        largest.join(pl.DataFrame({"hour": range(24)}), how="cross", maintain_order="left_right")
        .join(means, ["zone", "hour"], "left", maintain_order="left")
        .select(series=zone_name(result), x="hour", y=pl.col("y").fill_null(0))
    )
    return Chart(
        "Subscribers seen, by hour",
        "The mean day in the busiest zones. It follows the use of phones as well as where people "
        "are. Withheld hours count as zero. From zone_hours.csv.",
        charts.curves(lines, "hour of the day", "subscribers", whole_x=True),
    )
