"""Runs both passes over the records, and gives counts that have not been made safe yet."""

from dataclasses import dataclass, replace
from functools import partial

from epiroam.core.arrays import BoolArray, Ints
from epiroam.core.errors import InputError, counted
from epiroam.core.parallel.memory import require_memory
from epiroam.core.results import Messages
from epiroam.inputs.formats.sources import Source
from epiroam.inputs.geo.populations import read_populations
from epiroam.inputs.geo.zones import Zones
from epiroam.records.indicators import indicator_kernels as kinds
from epiroam.records.indicators.aggregate import tally_batch, tally_sample
from epiroam.records.indicators.plan import ContributionBound, TallyPlan, plan_for
from epiroam.records.indicators.rules import choose_rules
from epiroam.records.indicators.tally import Tally, add_up
from epiroam.records.ingest.files import (
    RecordFiles,
    open_records,
    open_records_row_by_row,
    without_file_names,
)
from epiroam.records.ingest.row_by_row.checks import FEWEST_TO_JUDGE
from epiroam.records.ingest.row_counts import RowCounts
from epiroam.records.local_days import Calendar, day_number, find_outages
from epiroam.records.privacy.suppression import Gate
from epiroam.records.privacy.tables import Tables
from epiroam.records.privacy.weights import Weights, weights_from
from epiroam.records.quality.closing import finish_row_counts
from epiroam.records.quality.partial_days import find_partial_days
from epiroam.records.settings import MeasureSettings
from epiroam.records.shuffle.shard_reader import shard_batches
from epiroam.records.shuffle.shards import Shards, sharded
from epiroam.records.tracks.locate import locator_for, refuse_swapped_axes
from epiroam.records.tracks.observed import observed_zones

_BYTES_A_ZONE_DAY = 200


@dataclass(frozen=True)
class RawCounts:
    tally: Tally
    plan: TallyPlan
    countries: list[str]
    row_counts: RowCounts
    files: RecordFiles
    weights: Weights | None
    observed: BoolArray
    """`[day, zone]`: whether anybody could have been seen there."""


def count_records(
    records: Source,
    zones: Zones,
    towers: Source | None,
    settings: MeasureSettings,
    messages: Messages,
    bound: ContributionBound | None = None,
    raster: Source | None = None,
) -> RawCounts:
    """With a `bound`, no subscriber's records affect what is counted of another's."""
    population = _zone_populations(zones, raster, settings, messages)
    with without_file_names(records, settings):
        opener = open_records_row_by_row if bound else open_records
        files = opener(records, towers, settings, messages, zones)
        locate = locator_for(zones, files.towers)
        refuse_swapped_axes(_with_large_samples(files), zones, locate)
        with sharded(
            files, settings, messages, min_people=settings.min_people, whole_period=bool(bound)
        ) as shards:
            calendar = _with_outages(shards, settings, messages, detect=not bound)
            require_memory(
                _BYTES_A_ZONE_DAY * calendar.days * len(zones.ids),
                f"{len(zones.ids):,} zones on {calendar.days:,} days",
                "Take larger zones, or a shorter period with --start and --until.",
            )
            plan = plan_for(calendar, settings, locate, len(zones.ids), bound, messages)
            tally, plan = (_count(shards, plan), plan) if bound else _by_density(shards, plan)
            weights = None
            if population is not None and tally.sums[:, kinds.LOCATED].any():
                tables = Tables(tally, plan, zones.ids, [], Gate(settings.min_people))
                weights = weights_from(tables.homes(), population, plan, messages)
                tally = _count(shards, replace(plan, weights=weights.parts), "Weighting")
    finish_row_counts(shards.row_counts, tally.changes, files, settings, messages, uses_days=True)
    _require_somebody(tally, zones, files)
    shards.row_counts.partial_days = find_partial_days(
        shards.row_counts, calendar, tally.sums[:, kinds.PEOPLE], settings.min_people, messages
    )
    observed = observed_zones(zones, files.towers, locate, calendar, messages)
    return RawCounts(tally, plan, shards.countries, shards.row_counts, files, weights, observed)


def _zone_populations(
    zones: Zones, raster: Source | None, settings: MeasureSettings, messages: Messages
) -> Ints | None:
    if not settings.weighted:
        return None
    column, band = settings.population_column, settings.population_band
    return read_populations(zones, column, raster, messages, band=band)


def _count(shards: Shards, plan: TallyPlan, label: str = "Counting") -> Tally:
    return add_up(shards.map(partial(tally_batch, plan), label))


def _by_density(shards: Shards, plan: TallyPlan) -> tuple[Tally, TallyPlan]:
    """All the records choose the rules. A sample guesses them, to save counting twice."""
    settings = plan.settings
    if not (settings.home_rule and settings.presence_from):
        batch = next(shard_batches(shards.files, 1)[1])
        plan = replace(plan, rules=choose_rules(tally_sample(plan, shards.store, batch), settings))
    tally = _count(shards, plan)
    if (rules := choose_rules(tally, settings)) != plan.rules:
        plan = replace(plan, rules=rules)
        tally = _count(shards, plan, "Counting again")
    return tally, plan


def _require_somebody(tally: Tally, zones: Zones, files: RecordFiles) -> None:
    if tally.sums[:, kinds.LOCATED].any():
        return
    if tally.of_kind(kinds.FILTERED)[3].any():
        raise InputError(
            "No subscriber is active enough.", "Lower --active-days or --active-weeks."
        )
    raise InputError(
        f"None of the records lies in the zones of {zones.source}.",
        "Check that both cover the same place, and their coordinate systems (--crs, --zone-crs).",
        files.tables[0].name,
    )


def _with_large_samples(files: RecordFiles) -> RecordFiles:
    """Without those whose sample is so small that one row could be its bulk."""
    kept = [k for k, table in enumerate(files.tables) if table.sample.height >= FEWEST_TO_JUDGE]
    tables = [files.tables[k] for k in kept]
    return replace(files, tables=tables, layouts=[files.layouts[k] for k in kept])


def _with_outages(
    shards: Shards, settings: MeasureSettings, messages: Messages, *, detect: bool
) -> Calendar:
    calendar = shards.calendar
    found = find_outages(calendar.records, settings.outage_share)
    outages = found & detect
    for date in settings.outages:
        if 0 <= (day := day_number(date) - calendar.first) < calendar.days:
            outages[day] = True
        else:
            messages.warn(
                f"The outage on {date} has no effect, as the records do not reach that day."
            )
    if (unlisted := found & ~outages).any():
        messages.warn(
            f"{counted(int(unlisted.sum()), 'day')}, the first on "
            f"{calendar.dates()[int(unlisted.argmax())]}, had few or no records, and will look "
            "like days without travel. If they are known outages, list them with --outages."
        )
    if outages.all():
        raise InputError("Every day of the records is an outage.", "List fewer days in --outages.")
    shards.row_counts.drop("outage_day", calendar.records[outages].sum())
    return replace(calendar, left_out=outages)
