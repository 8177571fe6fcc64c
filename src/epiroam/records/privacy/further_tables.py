"""The tables that are made only when asked for. All their counts are rounded.

Each is tied by sums to exact ones: hours to presence, and relocations to homes.
"""

import numpy as np
import polars as pl

from epiroam.core.arrays import Floats, Ints
from epiroam.records.indicators import indicator_kernels as kinds
from epiroam.records.indicators.periods import Periods, Span
from epiroam.records.privacy.suppression import Gate
from epiroam.records.privacy.tables import MM_A_KM, MM_A_METRE, Tables, laid_out
from epiroam.records.privacy.weights import Weights

_FEW_STAYED = 0.1  # of those followed; assumed


def zone_hours(tables: Tables) -> pl.DataFrame:
    rows = tables.gate.rows(tables.tally.as_frame(kinds.IN_HOUR, ("day", "hour", "zone", "people")))
    return pl.DataFrame(
        {
            "date": tables.calendar.dates().gather(rows["day"]),
            "hour": rows["hour"],
            "zone": pl.Series(tables.zones).gather(rows["zone"]),
            "people": tables.gate.rounded(rows["people"].to_numpy()),
        }
    )


def zone_periods(tables: Tables, pools: Periods) -> pl.DataFrame:
    people = tables.tally.as_grid(kinds.POOLED_IN_ZONE, (len(pools), len(tables.zones), 1))
    dates, figures = tables.calendar.dates(), {"people": tables.gate.rounded_count(people)}
    by_zone = "zone", tables.zones
    table = laid_out(dates.gather(pools.first), pools.days_with_data == 0, figures, {}, by_zone)
    until = dates.gather(np.repeat(pools.last, len(tables.zones))).alias("until")
    return table.insert_column(1, until)


def distances(tables: Tables) -> pl.DataFrame:
    gate, shape = tables.gate, (tables.calendar.days, len(tables.zones))
    still, moved = np.moveaxis(tables.tally.as_grid(kinds.DISTANCE, (*shape, 2)), 2, 0)
    millimetres = tables.tally.as_grid(kinds.DISTANCE_MM, (*shape, 1))[:, :, 0]
    mean = gate.mean(millimetres, still + moved, MM_A_METRE) / MM_A_KM
    periods = tables.plan.home_periods
    homes = tables.tally.as_grid(kinds.HOME, (len(periods), len(tables.zones), 2)).sum(axis=2)
    covering = gate.covers_others(homes)[periods.of_day]
    return tables.daily(
        {"mean_km": gate.suppress_small(mean, moved)},
        {"people": gate.rounded_count((still + moved) * ~covering)},
        ("zone", tables.zones),
    )


def active_shares(tables: Tables) -> pl.DataFrame:
    gate, size = tables.gate, len(tables.zones)
    active = tables.tally.as_grid(kinds.ACTIVE, (tables.calendar.days, size, 1))[:, :, 0]
    residents = _baseline_homes(tables)
    shown = np.broadcast_to(residents * ~gate.covers_others(residents), active.shape)
    return tables.daily(
        {"active_share": gate.share(active, residents - active)},
        {"baseline_homes": gate.rounded_count(shown)},
        ("zone", tables.zones),
    )


def _baseline_homes(tables: Tables) -> Ints:
    """`[1, zone]`"""
    return tables.tally.as_grid(kinds.BASELINE_HOME, (1, len(tables.zones), 1))[:, :, 0]


def relocations(tables: Tables, weights: Weights | None) -> pl.DataFrame:
    """Those who stayed have no row: homes less them would come too close to those who came."""
    period, origin, destination, people = tables.tally.of_kind(kinds.RELOCATION)
    shown = (origin != destination) & tables.gate.passes(people)
    zones, rounded = pl.Series(tables.zones), tables.gate.rounded(people[shown])
    table = tables.plan.home_periods.labels.gather(period[shown]).to_frame()
    table = table.with_columns(
        origin=zones.gather(origin[shown]),
        destination=zones.gather(destination[shown]),
        people=rounded,
        clear=tables.gate.rounded_count(_in_pairs(tables, kinds.CLEAR_RELOCATION)[shown]),
    )
    if weights is None:
        return table
    residents = _in_pairs(tables, kinds.RESIDENT_RELOCATION)[shown]
    factors = _people_per_resident(tables, weights)[period[shown], origin[shown]]
    return table.with_columns(weighted=_in_people(residents, factors, tables.gate))


def _in_pairs(tables: Tables, kind: int) -> Ints:
    """Its count for each period and pair of homes that anybody has."""
    names = "period", "origin", "destination", "people"
    everybody, some = (tables.tally.as_frame(each, names) for each in (kinds.RELOCATION, kind))
    both = everybody.drop("people").join(some, names[:3], "left", maintain_order="left")
    return both["people"].fill_null(0).to_numpy()


def displacement(tables: Tables, baseline: Span, weights: Weights | None) -> pl.DataFrame:
    """Relocations by zone, with those whose pairs are too small to show."""
    gate, periods = tables.gate, tables.plan.home_periods
    later = np.flatnonzero(periods.first > baseline[1])
    left, stayed, arrived = _moves_by_zone(tables, kinds.RELOCATION)[:, later]
    clearly_left, _, clearly_arrived = _moves_by_zone(tables, kinds.CLEAR_RELOCATION)[:, later]
    covering = gate.covers_others(_baseline_homes(tables))
    extra = {
        "left_share": gate.share(left, stayed),
        "arrived": gate.rounded_count(arrived),
        # Where nearly all left, the few who stayed would show as the difference.
        "followed": gate.suppress_small(gate.rounded(left + stayed), stayed * ~covering),
        "clearly_left": gate.rounded_count(clearly_left),
        "clearly_arrived": gate.rounded_count(clearly_arrived),
    }
    if weights:
        residents = _moves_by_zone(tables, kinds.RESIDENT_RELOCATION)[0, later]
        factors = _people_per_resident(tables, weights)[later]
        extra["left_weighted"] = _in_people(residents, factors, gate)
    return laid_out(
        periods.labels.gather(later),
        periods.days_with_data[later] == 0,
        {"left": gate.rounded_count(left)},
        extra,
        ("zone", tables.zones),
    )


def _moves_by_zone(tables: Tables, kind: int) -> Ints:
    """`[left, stayed or arrived, period, zone]`"""
    period, origin, destination, people = tables.tally.of_kind(kind)
    moved = origin != destination
    grid = np.zeros((3, len(tables.plan.home_periods), len(tables.zones)), np.int64)
    for part, zone, counts in zip(
        grid, (origin, origin, destination), (moved, ~moved, moved), strict=True
    ):
        np.add.at(part, (period, zone), people * counts)
    return grid


def _people_per_resident(tables: Tables, weights: Weights) -> Floats:
    """`[period, zone]`. Residents with a home then and in the baseline stand for the whole zone.

    So neither visitors nor SIMs that lapse shift the estimate. A few who stayed are left out of it,
    and there is none if they could make much difference.
    """
    gate, (left, stayed, _) = tables.gate, _moves_by_zone(tables, kinds.RESIDENT_RELOCATION)
    followed = gate.rounded(left + stayed * gate.passes(stayed))
    is_known = gate.passes(stayed) | (gate.min_people <= _FEW_STAYED * followed)
    is_known &= ~gate.covers_others(_baseline_homes(tables))
    factors = weights.table["population"].to_numpy() / np.maximum(followed, 1)
    return np.where(is_known, factors, np.nan)


def _in_people(residents: Ints, factors: Floats, gate: Gate) -> pl.Series:
    people = np.round(gate.rounded(residents) * factors)
    return gate.suppress_small(people, residents).cast(pl.Int64)
