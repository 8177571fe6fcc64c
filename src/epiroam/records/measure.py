"""From phone records to indicators that have passed the release gate."""

import time
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import polars as pl

from epiroam.core.errors import InputError, counted
from epiroam.core.results import Provenance, Remarks, Result, public
from epiroam.inputs.sources import Source
from epiroam.inputs.zones import Zones, read_zones
from epiroam.records import indicator_kernels as kinds
from epiroam.records.calendar import day_number, find_outages
from epiroam.records.gate import Gate
from epiroam.records.indicators import Tables
from epiroam.records.leavers import find_windows
from epiroam.records.locate import locator_for, refuse_swapped_axes
from epiroam.records.quality import describe_quality
from epiroam.records.settings import MeasureSettings
from epiroam.records.shards import Shards, close_ledger, open_records, sharded
from epiroam.records.tally import TallyPlan, add_up, tally_shard

_RESIDENT_DAYS = 50


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Indicators(Result):
    """Mobility indicators. An empty figure is an outage or was withheld; `status` says which.

    Attributes:
        presence: `date, present, entrances, departures, residents, visitors, status`.
        presence_by_country: The first three by SIM `country`; None if the records give none.
        trips: `date, trips, people, travellers, mean_trips, median_trips, status`.
        mobility: `date, stay_home_share, gyration_km, status`.
        zone_days: `date, zone, people, stay_home_share, status`.
        homes: `month, zone, people, residents, visitors, status`.
        flows: `date, method, origin, destination, people`; withheld pairs have no row.
        leavers: `zone, seen, gone, gone_share, status`; None without `seen_between`.
        quality: The content of `quality.json`.
    """

    presence: pl.DataFrame
    presence_by_country: pl.DataFrame | None
    trips: pl.DataFrame
    mobility: pl.DataFrame
    zone_days: pl.DataFrame
    homes: pl.DataFrame
    flows: pl.DataFrame
    leavers: pl.DataFrame | None
    quality: dict[str, Any]
    _zones: Zones
    _settings: MeasureSettings


@public(MeasureSettings)
def measure_mobility(
    records: Source, *, zones: Source, towers: Source | None = None, **options: Any
) -> Indicators:
    """Count presence, trips, homes and flows, withholding figures that rest on few people.

    Presence, trips and homes follow Berke et al. 2022, and flows Gibbs et al. 2023.

    Args:
        records: Files, folders, patterns or frames with a subscriber, a time and a place.
        zones: GeoJSON, a shapefile, a GeoPackage, a GeoDataFrame or a table of points.
        towers: The positions of cells, if the records give cells.
    """
    began = time.perf_counter()
    settings, remarks = MeasureSettings.checked(options), Remarks()
    gate = Gate(settings.min_people)
    areas = read_zones(zones, settings, settings, remarks)
    remarks.note(f"Zones: {areas.description}.")
    files = open_records(records, towers, settings, remarks)
    locate = locator_for(areas)
    refuse_swapped_axes(files, areas, locate)

    with sharded(files, settings, settings.threads, keep_ids=False, min_people=gate.min_people) as (
        shards,
        executor,
    ):
        shards = _without_outages(shards, settings, remarks)
        calendar = shards.calendar
        days_before = np.append(0, np.cumsum(~calendar.left_out))
        resident_days = settings.resident_days or min(_RESIDENT_DAYS, int(days_before[-1] + 1) // 2)
        plan = TallyPlan(
            shards=shards,
            settings=settings,
            locate=locate,
            zone_count=len(areas.ids),
            resident_days=resident_days,
            days_before=days_before,
            month_of=calendar.months()[1],
            nights=calendar.nights(settings.night_start, settings.night_end),
            windows=find_windows(settings, calendar, remarks),
        )
        tally = add_up(
            executor.map(
                partial(tally_shard, plan),
                range(shards.count),
                label="Counting",
                expected=shards.count,
            )
        )
    close_ledger(shards.ledger, tally.changes, files, settings, remarks, uses_days=True)
    if not tally.sums[:, kinds.LOCATED].any():
        raise InputError(
            f"None of the records lies in the zones of {areas.source}.",
            "Check that both cover the same place, and their coordinate systems (--crs, "
            "--zone-crs).",
            files.tables[0].name,
        )

    tables = Tables(tally, calendar, areas.ids, shards.countries, gate)
    quality = describe_quality(shards.ledger, calendar, tally, gate)
    presence = tables.presence()
    _warn_of_weak_results(quality, presence, settings, remarks)
    used = settings.model_copy(update={"resident_days": resident_days})
    return Indicators(
        presence=presence,
        presence_by_country=tables.presence_by_country(),
        trips=tables.trips(),
        mobility=tables.mobility(),
        zone_days=tables.zone_days(),
        homes=tables.homes(),
        flows=tables.flows(),
        leavers=tables.leavers() if plan.windows else None,
        quality=quality,
        notes=tuple(remarks.notes),
        warnings=tuple(remarks.warnings),
        _zones=areas,
        _settings=used,
        _provenance=Provenance(
            "measure",
            used,
            files.paths + areas.paths,
            time.perf_counter() - began,
            files.personal_paths,
        ),
    )


def _without_outages(shards: Shards, settings: MeasureSettings, remarks: Remarks) -> Shards:
    calendar = shards.calendar
    outages = find_outages(calendar.records, settings.outage_share)
    for date in settings.outages:
        if 0 <= (day := day_number(date) - calendar.first) < calendar.days:
            outages[day] = True
        else:
            remarks.warn(
                f"The outage on {date} has no effect, as the records do not reach that day."
            )
    if outages.all():
        raise InputError("Every day of the records is an outage.", "List fewer days in --outages.")
    shards.ledger.drop("outage_day", calendar.records[outages].sum())
    return replace(shards, calendar=replace(calendar, left_out=outages))


def _warn_of_weak_results(
    quality: dict[str, Any], presence: pl.DataFrame, settings: MeasureSettings, remarks: Remarks
) -> None:
    if settings.min_people == 1:
        remarks.warn(
            "The release gate is off, so these results can identify people. Do not publish them."
        )
    if (outside := quality["rows_outside_zones"] / quality["rows_kept"]) > 0.5:
        remarks.warn(f"{outside:.0%} of the records lie outside every zone, and count for nothing.")
    if thin := quality["thin_days"]:
        remarks.warn(
            f"{counted(len(thin), 'day')}, the first on {thin[0]}, had under half the usual "
            "records. If data is missing then, list such days with --outages."
        )
    if not presence["present"].max():
        remarks.warn(
            "No presence can be shown: too few people have a stay in the zones on any day."
        )
