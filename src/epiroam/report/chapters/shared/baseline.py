"""The section of `measure` on what changed since a baseline."""

import datetime as dt

import polars as pl

from epiroam.core import sums
from epiroam.records.measure import Indicators
from epiroam.report import formatting
from epiroam.report.blocks import NO_SECTION, Chart, Headline, Listing, Section
from epiroam.report.chapters.shared.indicators import (
    ZONES_DRAWN,
    daily_chart,
    lines_by_zone,
    period_name,
    zone_name,
)
from epiroam.report.charts.maps import ZoneMap

_PAIRS_LISTED = 10


def findings(result: Indicators) -> list[str]:
    if (peak := _peak(result)) is None:
        return []
    label, rows = peak
    most = rows.drop_nulls("left").sort("left", "zone").with_columns(zone_name(result))
    row = most.row(-1, named=True)
    share = f" ({row['left_share']:.0%} of those followed)" if row["left_share"] else ""
    people = f", or {row['left_weighted']:,.0f} people" if row.get("left_weighted") else ""
    clear = ""
    if row["clearly_left"] != row["left"]:
        how_many = f"about {row['clearly_left']:,}" if row["clearly_left"] else "few"
        clear = f" Homes also change by chance, and the move is clear for {how_many}{people}."
        people = ""
    came = f" About {row['arrived']:,} had moved in." if row["arrived"] else ""
    return [
        Headline(
            f"In {period_name(label)}, about {row['left']:,} subscribers{share} who lived in "
            f"{row['zone']} in the baseline had a home in another zone{people}: the most of any "
            f"zone.{clear}{came}"
        )
    ]


def _peak(result: Indicators) -> tuple[str | dt.date, pl.DataFrame] | None:
    """The period in which most had left any one zone, with its rows."""
    table = result.displacement
    if table is None or not table["left"].count():
        return None
    unit = table.columns[0]
    label = table.drop_nulls("left").sort("left", unit, descending=[True, False])[unit][0]
    return label, table.filter(pl.col(unit) == label)


def section(result: Indicators) -> Section:
    if result.zone_changes is None or result.active_shares is None:
        return NO_SECTION
    first, last = map(formatting.day, result._settings.baseline)
    change, share = pl.col("change_percent") / 100, pl.col("active_share")
    moved = (pl.col("people") - pl.col("baseline")).abs().mean()
    blocks = [
        daily_chart(
            result,
            "Subscribers seen, against the baseline",
            f"Up to {ZONES_DRAWN} zones that changed most. From zone_changes.csv.",
            lines_by_zone(result, result.zone_changes, change, moved),
            "change",
            percent=True,
            level=0,
        ),
        daily_chart(
            result,
            "Share active",
            "Of those who lived in a zone in the baseline, the share with a record. A fall is less "
            "use of phones, or people who left the network, such as visitors. The largest zones of "
            "active_shares.csv.",
            lines_by_zone(result, result.active_shares, share, pl.max("baseline_homes")),
            "share of subscribers",
            percent=True,
        ),
        _flow_changes(result),
    ]
    return Section(
        "Change from the baseline",
        f"The baseline is {first} to {last}. A day is set against its weekday's median then, and a "
        "home against the home then. Where records are few, some homes change by chance, which "
        "overstates relocations. The clear ones leave most of that out.",
        [*blocks, *_relocations(result)],
    )


def _flow_changes(result: Indicators) -> Chart | None:
    if result.flow_changes is None:
        return None
    pairs = result.flow_changes.filter(pl.col("origin") != pl.col("destination"))
    shown = pairs.with_columns(baseline=pl.when(pl.col("people").is_not_null()).then("baseline"))
    ratio = sums.total("people") / sums.total("baseline")
    lines = shown.group_by("date", series=pl.col("method").str.replace("_", " ")).agg(
        value=(ratio - 1).fill_nan(None)
    )
    return daily_chart(
        result,
        "Flows against the baseline",
        "Over the pairs that are shown, so a fall that takes pairs below the gate is understated. "
        "From flow_changes.csv.",
        lines.sort("series", "date"),
        "change",
        percent=True,
        level=0,
    )


def _relocations(result: Indicators) -> list[Chart | Listing]:
    if (peak := _peak(result)) is None or result.relocations is None:
        return []
    label, rows = peak
    when = period_name(label)
    shares = rows.select("zone", value=100 * pl.col("left_share"))
    blocks: list[Chart | Listing] = [
        Chart(
            f"Who had moved away by {when}",
            "Of those with a home in the baseline and then. Grey zones are withheld. From "
            "displacement.csv.",
            ZoneMap(result._zones).shaded(shares, "per cent"),
        )
    ]
    moves = result.relocations.filter(pl.first() == label)
    if moves.height:
        largest = moves.sort("people", "origin", "destination", descending=[True, False, False])
        table = largest.head(_PAIRS_LISTED).select(
            From=zone_name(result, "origin"),
            To=zone_name(result, "destination"),
            Subscribers="people",
            Clear="clear",
            **(
                {"People": pl.col("weighted").round().cast(pl.Int64)} if "weighted" in moves else {}
            ),
        )
        blocks.append(
            Listing("The largest relocations", f"In {when}. From relocations.csv.", table)
        )
    return blocks
