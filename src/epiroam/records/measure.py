"""From phone records to indicators that have passed the release gate."""

import time
from dataclasses import asdict, dataclass
from typing import Any, Unpack

import polars as pl

from epiroam.core.errors import counted
from epiroam.core.results import Messages, Provenance, Result, public
from epiroam.inputs.formats.sources import Source
from epiroam.inputs.geo.rasters import raster_files
from epiroam.inputs.geo.zones import Zones
from epiroam.records.ingest.areas import read_areas
from epiroam.records.options import MeasureOptions
from epiroam.records.pipeline import count_records
from epiroam.records.privacy.publishing import publish, with_zone_names
from epiroam.records.privacy.suppression import Gate
from epiroam.records.privacy.tables import Tables
from epiroam.records.quality.coverage import describe_coverage
from epiroam.records.quality.summary import describe_quality
from epiroam.records.settings import MeasureSettings
from epiroam.records.unobserved import allocated, check_allocation, with_unobserved


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Indicators(Result):
    """Mobility indicators. `status` says why a figure is empty: outage, withheld or unobserved.

    Where the zones have names, tables end in `zone_name`, or `origin_name, destination_name`.

    Attributes:
        presence: `date, present, entrances, departures, residents, visitors, status`.
        presence_by_country: The first three by SIM `country`, rounded to multiples of
            `min_people`; None if the records give none.
        trips: `date, trips, people, travellers, mean_trips, median_trips, status`.
        mobility: `date, stay_home_share, gyration_km, status`.
        zone_days: `date, zone, people, stay_home_share, status`.
        homes: `month, zone, people, residents, visitors, status`; or `week` for `month`.
        flows: `date, method, origin, destination, people`; withheld pairs have no row. With
            `pool`, `people` is the mean a day from `date`, and `until, days, distinct` follow.
            With `weighted`, so does `weighted`.
        leavers: `zone, seen, gone, gone_share, status`; None without `seen_between`.
        zone_hours: `date, hour, zone, people`, with `hourly`; withheld hours have no row.
        zone_periods: `date, until, zone, people, status`, with `pool`.
        distances: `date, zone, mean_km, people, status` by home zone, with `distances`.
        home_weights: `zone, population, subscribers, people_per_subscriber`, with `weighted`.
        relocations: `month, origin, destination, people, clear`, with `baseline`, like the next.
        displacement: `month, zone, left, left_share, arrived, followed, clearly_left,
            clearly_arrived, status`.
        active_shares: `date, zone, active_share, baseline_homes, status`.
        zone_changes: `date, zone, people, baseline, change_percent, status`.
        flow_changes: The same, with `method, origin, destination` for `zone`.
        allocated_zone_days: `date, zone, people, status`, shared among zones with `voronoi`.
        allocated_homes: The same for homes, and `allocated_flows` for flows.
        quality: The content of `quality.json`.
    """

    presence: pl.DataFrame
    presence_by_country: pl.DataFrame | None = None
    trips: pl.DataFrame
    mobility: pl.DataFrame
    zone_days: pl.DataFrame
    homes: pl.DataFrame
    flows: pl.DataFrame
    leavers: pl.DataFrame | None = None
    zone_hours: pl.DataFrame | None = None
    zone_periods: pl.DataFrame | None = None
    distances: pl.DataFrame | None = None
    home_weights: pl.DataFrame | None = None
    relocations: pl.DataFrame | None = None
    displacement: pl.DataFrame | None = None
    active_shares: pl.DataFrame | None = None
    zone_changes: pl.DataFrame | None = None
    flow_changes: pl.DataFrame | None = None
    allocated_zone_days: pl.DataFrame | None = None
    allocated_homes: pl.DataFrame | None = None
    allocated_flows: pl.DataFrame | None = None
    quality: dict[str, Any]
    _zones: Zones
    _settings: MeasureSettings


@public(MeasureSettings)
def measure_mobility(
    records: Source,
    *,
    zones: Source | None = None,
    towers: Source | None = None,
    population_raster: Source | None = None,
    **options: Unpack[MeasureOptions],
) -> Indicators:
    """Count presence, trips, homes and flows, withholding figures that rest on few people.

    Presence, trips and homes follow Berke et al. 2022, and flows Gibbs et al. 2023.

    Args:
        records: Files, folders, patterns or frames with a subscriber, a time and a place.
        zones: A map, a GeoDataFrame or a table of points; not needed if `towers` gives zones.
        towers: The position or the zone of each cell, if the records give cells.
        population_raster: A GeoTIFF of people, for `voronoi` and `weighted`.
    """
    began = time.perf_counter()
    settings, messages = MeasureSettings.checked(options), Messages()
    gate = Gate(settings.min_people)
    areas = read_areas(zones, towers, settings, messages)
    check_allocation(areas, towers, population_raster, settings)
    if settings.distances and not areas.has_positions:
        messages.warn("There are no distances, as neither cells nor zones have positions.")
        settings = settings.model_copy(update={"distances": False})
    counts = count_records(records, areas, towers, settings, messages, raster=population_raster)
    files, plan, tally = counts.files, counts.plan, counts.tally
    tables = Tables(tally, plan, areas.ids, counts.countries, gate)
    published = with_unobserved(publish(tables, counts.weights, messages), areas, counts)
    published |= allocated(published, areas, counts, population_raster, settings, messages)
    presence = published["presence"]
    quality = describe_quality(counts.row_counts, plan.calendar, tally, gate, presence)
    quality |= describe_coverage(tally, plan, gate, messages)
    _warn_of_weak_results(quality, presence, settings, messages)
    _warn_of_idle_options(settings, messages)
    used = settings.model_copy(
        update={"resident_days": plan.resident_days, "where": files.where, **asdict(plan.rules)}
    )
    return Indicators(
        **{name: with_zone_names(table, areas) for name, table in published.items()},
        quality=quality,
        notes=tuple(messages.notes),
        warnings=tuple(messages.warnings),
        _zones=areas,
        _settings=used,
        _provenance=Provenance(
            "measure",
            used,
            tuple(dict.fromkeys(files.paths + areas.paths + raster_files(population_raster))),
            time.perf_counter() - began,
            files.personal_paths,
        ),
    )


def _warn_of_idle_options(settings: MeasureSettings, messages: Messages) -> None:
    if settings.population_column and not settings.weighted:
        messages.warn("--population-column has no effect without --weighted.")
    changed = settings.link_days != MeasureSettings.model_fields["link_days"].default
    if changed and not (settings.across_days or settings.distances):
        messages.warn("--link-days has no effect without --across-days or --distances.")


def _warn_of_weak_results(
    quality: dict[str, Any], presence: pl.DataFrame, settings: MeasureSettings, messages: Messages
) -> None:
    if settings.min_people == 1:
        messages.warn(
            "The release gate is off, so these results can identify people. Do not publish them."
        )
    if quality["rows_rounded"]:
        messages.note(
            "Subscribers have the same number of records from day to day, so an exact count of "
            "rows would give withheld presence away. Rows read and kept are rounded."
        )
    if (outside := quality["rows_outside_zones"] / quality["rows_kept"]) > 0.5:
        messages.warn(
            f"{outside:.0%} of the records lie outside every zone, and count for nothing."
        )
    if thin := quality["thin_days"]:
        messages.warn(
            f"{counted(len(thin), 'day')}, the first on {thin[0]}, had under half the usual "
            "records. If data is missing then, list such days with --outages."
        )
    if not presence["present"].max():
        messages.warn("No presence can be shown: too few people are in the zones on any day.")
