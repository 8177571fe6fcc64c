"""Which tables a run gives, each as it has passed the gate."""

import polars as pl

from epiroam.core.errors import counted, listed
from epiroam.core.results import Messages
from epiroam.inputs.geo.zones import Zones
from epiroam.records.indicators.periods import Span
from epiroam.records.privacy import changes, further_tables
from epiroam.records.privacy.flow_tables import flow_table
from epiroam.records.privacy.tables import Tables
from epiroam.records.privacy.weights import Weights

_ZONE_COLUMNS = "zone", "origin", "destination"
_WEEK = 7


def publish(tables: Tables, weights: Weights | None, messages: Messages) -> dict[str, pl.DataFrame]:
    """By the names that they have in `Indicators`."""
    plan, settings = tables.plan, tables.plan.settings
    found = {
        "presence": tables.presence(),
        "trips": tables.trips(),
        "mobility": tables.mobility(),
        "zone_days": tables.zone_days(),
        "homes": tables.homes(),
        "flows": flow_table(tables, weights),
    }
    asked = {
        "presence_by_country": tables.presence_by_country(),
        "leavers": tables.leavers() if settings.seen_between else None,
        "zone_hours": further_tables.zone_hours(tables) if settings.hourly else None,
        "zone_periods": further_tables.zone_periods(tables, plan.pools) if plan.pools else None,
        "distances": further_tables.distances(tables) if settings.distances else None,
        "home_weights": weights.table if weights else None,
    }
    found |= {name: table for name, table in asked.items() if table is not None}
    if plan.baseline:
        found["active_shares"] = further_tables.active_shares(tables)
        found |= _relocations(tables, plan.baseline, weights, messages)
        found |= _changes(tables, found, plan.baseline, messages)
    return found


def _relocations(
    tables: Tables, baseline: Span, weights: Weights | None, messages: Messages
) -> dict[str, pl.DataFrame]:
    periods = tables.plan.home_periods
    if periods.first[-1] <= baseline[1]:
        unit = periods.labels.name
        messages.warn(
            f"There are no relocations, as no {unit} begins after the baseline. End it earlier"
            + (", or set --home-period=week." if unit == "month" else ".")
        )
        return {}
    return {
        "relocations": further_tables.relocations(tables, weights),
        "displacement": further_tables.displacement(tables, baseline, weights),
    }


def _changes(
    tables: Tables, found: dict[str, pl.DataFrame], baseline: Span, messages: Messages
) -> dict[str, pl.DataFrame]:
    pools, dates, days = tables.plan.pools, tables.calendar.dates(), tables.plan.settings.baseline
    usual = dates.filter(dates.is_between(days[0], days[1]) & pl.Series(~tables.calendar.left_out))
    if lacking := _WEEK - usual.dt.weekday().n_unique():
        messages.warn(
            f"The baseline lacks {lacking} of the 7 weekdays, which so have no change from it."
        )
    by_zone = {"zone_changes": changes.zone_changes(found["zone_days"], days)}
    first, outage = dates, tables.calendar.left_out
    is_usual = dates.is_between(days[0], days[1]).to_numpy()
    if pools:
        is_usual = (pools.first >= baseline[0]) & (pools.last <= baseline[1])
        if not is_usual.any():
            messages.warn(
                "Flows have no change from the baseline, as no period of --pool lies within it."
            )
            return by_zone
        first, outage = dates.gather(pools.first), pools.days_with_data == 0
        is_short = ~outage & (pools.days_with_data < _WEEK)
        if (is_usual & ~is_short & ~outage).any():
            is_usual &= ~is_short
        _warn_of_short_periods(first.filter(pl.Series(is_short)), messages)
    status = pl.Series(["ok", "outage"]).gather(outage.astype(int))
    times = pl.DataFrame({"date": first, "is_usual": is_usual & ~outage, "status": status})
    return by_zone | {"flow_changes": changes.flow_changes(found["flows"], times, tables.gate)}


def _warn_of_short_periods(first_days: pl.Series, messages: Messages) -> None:
    if len(first_days):
        messages.warn(
            f"There is under a week of data in {counted(len(first_days), 'period')} of --pool, "
            f"from {listed(first_days.cast(pl.String), 4)}. A change in flows then may be only "
            "that between weekdays and weekends."
        )


def with_zone_names(table: pl.DataFrame, zones: Zones) -> pl.DataFrame:
    """They come last, so that the other columns are in the same place with names and without."""
    if zones.names == zones.ids:
        return table
    return table.with_columns(
        pl.col(name)
        .replace_strict(zones.ids, zones.names, return_dtype=pl.String)
        .name.suffix("_name")
        for name in _ZONE_COLUMNS
        if name in table
    )
