"""What the towers could not see. All of this works on figures that have passed the gate."""

from typing import Any

import numpy as np
import polars as pl

from epiroam.core.errors import InputError
from epiroam.core.results import Messages
from epiroam.inputs.formats.sources import Source
from epiroam.inputs.geo.voronoi import catchment_shares
from epiroam.inputs.geo.zones import Zones
from epiroam.records.local_days import FIRST_DAY_SINCE_1970
from epiroam.records.pipeline import RawCounts
from epiroam.records.settings import MeasureSettings
from epiroam.records.tracks.locate import locator_for

UNOBSERVED = "unobserved"
_MOST_WITHHELD = 0.1  # of a zone's land or people, for an estimate to be given; assumed
_DECIMALS = 2


def check_allocation(
    zones: Zones, towers: Source | None, raster: Source | None, settings: MeasureSettings
) -> None:
    if settings.voronoi and (towers is None or zones.polygons is None):
        raise InputError(
            "Voronoi allocation shares the land of towers among the outlines of zones.",
            "Give --towers with positions and --zones with polygons, or leave out --voronoi.",
        )
    if raster is not None and settings.voronoi != "population" and not settings.weighted:
        raise InputError(
            "Nothing would use the raster of people.", "Set --voronoi=population or --weighted."
        )
    if settings.voronoi == "population" and raster is None:
        raise InputError(
            "Allocation by population needs a raster of people.",
            "Give one with --population-raster, or set --voronoi=area.",
        )


def with_unobserved(
    tables: dict[str, pl.DataFrame], zones: Zones, counts: RawCounts
) -> dict[str, pl.DataFrame]:
    """Empties the figures of zones without a tower, and distances between made-up positions."""
    ids, observed, changed = pl.Series(zones.ids), counts.observed, {}
    for name, table in tables.items():
        if not zones.has_positions:
            table = table.with_columns(
                pl.when(False).then(pl.selectors.ends_with("_km")).name.keep()
            )
        if "zone" in table and "status" in table and not observed.all():
            zone = table["zone"].cast(pl.Enum(ids)).to_physical().to_numpy()
            seen = np.asarray(observed.any(axis=0))[zone]
            if name in ("zone_days", "zone_changes"):
                seen = observed[(table["date"].rank("dense") - 1).to_numpy(), zone]
            table = _emptied(table, pl.Series(~seen) & (table["status"] != "outage"))
        changed[name] = table
    return changed


def _emptied(table: pl.DataFrame, unobserved: pl.Series) -> pl.DataFrame:
    figures = pl.selectors.numeric() - pl.selectors.by_name("hour", require_all=False)
    return table.with_columns(
        pl.when(~unobserved).then(figures).name.keep(),
        status=pl.when(unobserved).then(pl.lit(UNOBSERVED)).otherwise("status"),
    )


def allocated(
    tables: dict[str, pl.DataFrame],
    zones: Zones,
    counts: RawCounts,
    raster: Source | None,
    settings: MeasureSettings,
    messages: Messages,
) -> dict[str, Any]:
    """The tables `allocated_*`. Were it done before the gate, it would split known people."""
    towers = counts.files.towers
    if not settings.voronoi or towers is None:
        return {}
    if not towers.has_positions:
        raise InputError("The cells have no positions.", "Leave out --voronoi.", towers.source)
    first = counts.plan.calendar.first + FIRST_DAY_SINCE_1970
    spells = towers.spells.filter(
        pl.col("last_day") >= first, pl.col("first_day") < first + counts.plan.calendar.days
    )
    lat, lon = spells["lat"].to_numpy(), spells["lon"].to_numpy()
    used = raster if settings.voronoi == "population" else None
    zone = locator_for(zones, towers)(lat, lon)
    shares = catchment_shares(zones, lat, lon, zone, used, settings.population_band, messages)
    ids = pl.Series(zones.ids)
    shares = shares.with_columns(ids.gather(shares[end]).alias(end) for end in ("source", "target"))
    messages.note(
        f"The tables allocated_* share each tower's people among the zones that it serves, by "
        f"{settings.voronoi}. They are estimates, made from the figures that passed the gate."
    )
    return {
        "allocated_zone_days": _shared_out(tables["zone_days"], shares),
        "allocated_homes": _shared_out(tables["homes"], shares),
        "allocated_flows": _flows_shared_out(tables["flows"], shares),
    }


def _shared_out(table: pl.DataFrame, shares: pl.DataFrame) -> pl.DataFrame:
    period = table.columns[0]
    unknown = pl.col("people").is_null()
    parts = table.join(shares, left_on="zone", right_on="source", maintain_order="left_right")
    sums = parts.group_by(period, zone="target").agg(
        estimate=(pl.col("people") * pl.col("share")).round(_DECIMALS + 4).sum(),
        lacking=pl.col("reliance").filter(unknown).sum(),
        withheld=(pl.col("status") == "withheld").any(),
    )
    rows = table.join(sums, on=[period, "zone"], how="left", maintain_order="left")
    status = (
        pl.when(pl.col("status") == "outage")
        .then("status")
        .when(pl.col("lacking").fill_null(0) <= _MOST_WITHHELD)
        .then(pl.lit("ok"))
        .when("withheld")
        .then(pl.lit("withheld"))
        .otherwise(pl.lit(UNOBSERVED))
    )
    people = pl.when(status == "ok").then(pl.col("estimate").fill_null(0).round(_DECIMALS))
    return rows.select(
        pl.selectors.by_index(range(table.columns.index("people"))), people=people, status=status
    )


def _flows_shared_out(flows: pl.DataFrame, shares: pl.DataFrame) -> pl.DataFrame:
    """Both ends are shared out. What then lies within one zone is no flow between zones."""
    keys = [name for name in ("date", "until", "method", "origin", "destination") if name in flows]
    rows = flows.filter(pl.col("origin") != pl.col("destination")).select(*keys, "people")
    for end in ("origin", "destination"):
        parts = rows.join(shares, left_on=end, right_on="source")
        people = (pl.col("people") * pl.col("share")).round(_DECIMALS + 4)
        rows = parts.with_columns(pl.col("target").alias(end)).group_by(keys).agg(people.sum())
    rows = rows.with_columns(pl.col("people").round(_DECIMALS))
    return rows.filter(pl.col("origin") != pl.col("destination"), pl.col("people") > 0).sort(keys)
