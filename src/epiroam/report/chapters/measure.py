"""The page's account of `measure`. It sees only what has passed the release gate."""

from typing import Any

import polars as pl

from epiroam.core import sums
from epiroam.core.errors import counted
from epiroam.records.ingest.row_counts import REASONS
from epiroam.records.measure import Indicators
from epiroam.report import charts, formatting
from epiroam.report.blocks import QUALITY, Chart, Headline, Listing, Output, Section
from epiroam.report.chapters.shared import baseline, places
from epiroam.report.chapters.shared.indicators import (
    ZONES_DRAWN,
    daily_chart,
    lines_by_zone,
    outages_of,
)
from epiroam.report.citations import ANDORRA, GHANA

METHOD = (
    f"Stays, presence, trips and homes by night follow {ANDORRA}, and flows {GHANA}. Indicators "
    "for call records follow Flowminder and the World Bank. Figures that rest "
    "on few people are withheld, with others from which they could be worked out."
)
_COUNTRIES_DRAWN = 6


def output_of(result: Indicators) -> Output:
    sections = [_quality(result), _presence(result), _movement(result), places.section(result)]
    sections.append(baseline.section(result))
    return Output.of(
        result, "Mobility", _findings(result), sections, {"quality.json": result.quality}
    )


def _records_used(quality: dict[str, Any]) -> str:
    kept = quality["rows_kept"]
    read = quality["rows_read"]
    if quality["rows_rounded"]:
        return f"About {kept:,} records, {'all' if kept == read else f'all but {read - kept:,}'},"
    return f"{'All' if kept == read else f'{kept:,} of'} {counted(read, 'record')}"


def _findings(result: Indicators) -> list[str]:
    quality = result.quality
    dates = result.presence["date"]
    findings = [
        f"{_records_used(quality)} were used, from {formatting.day(dates[0])} to "
        f"{formatting.day(dates[-1])}."
    ]
    if quality["people"]:
        # Without this, 64 in all beside 71 present would look like a mistake.
        step = result._settings.min_people
        rounded = f" (to the nearest {step})" if step > 1 else ""
        findings[0] += (
            f" About {quality['people']:,} subscribers{rounded} have {_sign(result)} in the zones."
        )
    outages = outages_of(result)
    if outages:
        findings.append(
            f"Data is missing on {counted(len(outages), 'day')} ({formatting.periods(outages)}). "
            "These days are left empty, and not counted as days without travel."
        )
    # Near either end nobody can be seen to enter or leave, which inflates presence.
    edge = result._settings.window_days
    settled = result.presence[edge:-edge] if dates.len() > 4 * edge else result.presence
    ranges = [
        _weekly_range(settled, "present", "The number of subscribers present"),
        _weekly_range(result.trips, "trips", "The number of trips"),
    ]
    findings += [Headline(text) for text in ranges if text]
    return [*findings, *baseline.findings(result), *_suppression(result)]


def _sign(result: Indicators) -> str:
    return "a stay" if result._settings.presence_from == "stays" else "a record"


def _suppression(result: Indicators) -> list[str]:
    min_people = result._settings.min_people
    days = result.presence.filter(pl.col("status") != "outage")
    withheld = sum(days[name].null_count() for name in ("present", "entrances", "departures"))
    if not withheld and (min_people <= 1 or result.flows.height):
        return []
    flows = " No flow between zones is large enough to show." if result.flows.is_empty() else ""
    return [
        f"Figures that rest on fewer than {min_people} people are withheld: "
        f"{withheld / (3 * days.height):.0%} of the daily presence figures.{flows}"
    ]


def _weekly_range(table: pl.DataFrame, column: str, what: str) -> str | None:
    """The busiest and the quietest week; or, in a short series, the typical day."""
    weeks = table.select("date", mean=pl.col(column).rolling_mean(7).shift(-6)).drop_nulls()
    if weeks.height < 8:
        middle = table.select(pl.median(column)).item()
        return f"{what} was about {middle:,.0f} a day, on the days shown." if middle else None
    ranked = weeks.sort("mean", "date")
    quiet_from, quiet = ranked.row(0)
    busy_from, busy = ranked.row(-1)
    if not busy:
        return None
    among = ", among the weeks that can be shown" if "withheld" in table["status"] else ""
    if round(quiet / busy, 2) == 1:
        return f"{what} stayed at about {busy:,.0f} a day{among}."
    return (
        f"{what} peaked at {busy:,.0f} a day in the week from {formatting.day(busy_from)}, and was "
        f"{1 - quiet / busy:.0%} lower in the week from {formatting.day(quiet_from)}{among}."
    )


def _quality(result: Indicators) -> Section:
    quality = result.quality
    days = pl.DataFrame(quality["days"], infer_schema_length=None).with_columns(
        pl.col("date").str.to_date()
    )
    rows = [("Read", quality["rows_read"]), ("Kept", quality["rows_kept"])]
    rows += [("Kept, but outside every zone", quality["rows_outside_zones"])]
    rows += [(f"Dropped: {REASONS[reason][0]}", n) for reason, n in quality["rows_dropped"].items()]
    table = pl.DataFrame(rows, ["Rows", "Number"], orient="row")
    shares = [f"{n / quality['rows_read']:.2%}" for _, n in rows]
    return Section(
        QUALITY,
        "Missing data can look like less travel, so start here. In every chart, grey bands are "
        "outages, and other gaps are figures withheld as too small.",
        [
            daily_chart(
                result,
                "Records",
                "Kept records, rounded with the number of subscribers.",
                charts.series_of(days, records="Records"),
                "records a day",
            ),
            daily_chart(
                result,
                "Subscribers seen",
                "With at least one record.",
                charts.series_of(days, people="Subscribers"),
                "subscribers",
            ),
            Listing(
                "Every row accounted for",
                ("Rows read and kept are rounded. " if quality["rows_rounded"] else "")
                + "More in quality.json.",
                table.with_columns(Share=pl.Series(shares)),
            ),
        ],
    )


def _presence(result: Indicators) -> Section:
    settings = result._settings
    presence = result.presence
    blocks = [
        daily_chart(
            result,
            "Who is present",
            f"Residents are seen on at least {counted(settings.resident_days or 0, 'day')}. The "
            f"first and last {settings.window_days} days run high, as nobody can be seen to enter "
            "or leave then. From presence.csv.",
            charts.series_of(presence, present="All", residents="Residents", visitors="Visitors"),
            "subscribers",
        ),
        daily_chart(
            result,
            "Entrances and departures",
            f"No entrance can show in the first {settings.window_days + 1} days, and no departure "
            f"in the last {settings.window_days}. Both jump beside an outage.",
            charts.series_of(presence, entrances="Entrances", departures="Departures"),
            "subscribers a day",
        ),
    ]
    return Section(
        "Presence",
        f"A subscriber is present on a day with {_sign(result)} in the zones, and between two such "
        f"days up to {settings.window_days} apart. These are subscribers of one operator, not "
        "the population.",
        [*blocks, *_by_country(result)],
    )


def _by_country(result: Indicators) -> list[Chart | None]:
    table = result.presence_by_country
    if table is None or table["country"].n_unique() <= 1:
        return []
    totals = table.group_by("country").agg(total=pl.sum("present"))
    largest = totals.sort("total", "country", descending=True).head(_COUNTRIES_DRAWN)
    days = largest.join(table, on="country", maintain_order="left_right")
    caption = "Rounded. From presence_by_country.csv."
    present = days.select("date", series="country", value="present")
    entrances = days.select("date", series="country", value="entrances")
    return [
        daily_chart(result, "Presence by SIM country", caption, present, "subscribers"),
        daily_chart(result, "Entrances by SIM country", caption, entrances, "subscribers a day"),
    ]


def _movement(result: Indicators) -> Section:
    mobility = result.mobility
    return Section(
        "Movement",
        "A trip is a move from one stay to the next within a day.",
        [
            daily_chart(
                result,
                "Trips",
                "From trips.csv.",
                charts.series_of(result.trips, trips="Trips"),
                "trips a day",
            ),
            daily_chart(
                result,
                "Staying at home",
                "Seen that day, and only in the home zone. From mobility.csv.",
                charts.series_of(mobility, stay_home_share="Share"),
                "share of subscribers",
                percent=True,
            ),
            daily_chart(
                result,
                "Radius of gyration",
                "How far a person's records of one day spread, on average. From mobility.csv.",
                charts.series_of(mobility, gyration_km="Radius"),
                "km",
            ),
            _flows_by_method(result),
            _distances(result),
        ],
    )


def _flows_by_method(result: Indicators) -> Chart | None:
    flows, pool = result.flows, result._settings.pool
    totals = flows.group_by("date", "method").agg(value=sums.total("people"))
    totals = totals.with_columns(series=pl.col("method").str.replace("_", " "))
    title, unit = "Flows between zones, by method", "people, summed over pairs"
    caption = "The sum over released pairs. The same records give three answers. From flows.csv."
    if pool == "all" and flows.height:
        rows = totals.sort("series").select("value", label="series")
        return Chart(title, f"A day's mean. {caption}", charts.bars(rows, unit))
    if pool:
        caption = f"Each {pool}'s mean a day. {caption}"
        spans = flows.select("date", day=pl.date_ranges("date", "until")).unique("date")
        totals = totals.join(spans, "date").explode("day").with_columns(date="day")
    lines = (
        result.presence.select("date")
        .join(totals.select("series").unique(), how="cross")
        .join(totals["date", "series", "value"], on=["date", "series"], how="left")
    )
    return daily_chart(result, title, caption, lines.sort("series", "date"), unit)


def _distances(result: Indicators) -> Chart | None:
    if result.distances is None:
        return None
    return daily_chart(
        result,
        "Distance travelled, by home zone",
        f"The mean a subscriber, from record to record, in up to {ZONES_DRAWN} of the largest "
        "zones. Fewer records show less of it. From distances.csv.",
        lines_by_zone(result, result.distances, pl.col("mean_km"), pl.max("people")),
        "km a day",
    )
