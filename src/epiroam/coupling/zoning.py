"""Reads the flows between the zones that have counts."""

import datetime as dt
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np
import polars as pl

from epiroam.core.arrays import Ints
from epiroam.core.errors import InputError, counted, listed
from epiroam.core.parallel.memory import require_memory
from epiroam.core.results import Messages
from epiroam.coupling.geography import Geography, Travel
from epiroam.coupling.prediction import FLOW_DAYS
from epiroam.coupling.settings import GeographySettings
from epiroam.inputs.flows.reading import Flows, choose_method, read_flows
from epiroam.inputs.formats.sources import Source, as_list
from epiroam.inputs.timeseries.dates.weekly import EPOCH
from epiroam.movement.places import Places
from epiroam.nowcast.history import date_of

Files = Mapping[str, Source | None]
FEWEST_ZONES = 3
"""With two, all couplings are the same."""
_AS_UNDATED = "To take them as the usual flows of any date, set --flow-date=none and --add-rows."


def geography_of(
    places: Places, kept: Ints, files: Files, settings: GeographySettings, messages: Messages
) -> tuple[Geography, tuple[Path, ...]]:
    """Of the zones at the positions `kept`, in that order; with the files that it is from."""
    if len(kept) < FEWEST_ZONES:
        raise InputError(
            f"Only {counted(len(kept), 'zone')} had counts, and coupling needs {FEWEST_ZONES}.",
            "Give the counts of more zones, and do not choose so few with --region.",
            places.zones.source,
        )
    require_memory(8 * len(kept) ** 2, f"Coupling {len(kept):,} zones", "Use larger zones.")
    alone = Geography(
        places.people[kept].astype(float), places.zones.lat[kept], places.zones.lon[kept]
    )
    if not as_list(files.get("flows")):
        return alone, places.paths
    travel, paths = _read_travel(places, kept, files, settings, messages)
    return replace(alone, travel=travel), places.paths + paths


def _read_travel(
    places: Places, kept: Ints, files: Files, settings: GeographySettings, messages: Messages
) -> tuple[Travel, tuple[Path, ...]]:
    found = read_flows(
        files["flows"],
        places.zones,
        settings,
        settings.for_table("flows"),
        messages,
        lookup=files.get("zone_lookup"),
        residents=places.people,
        usually_absent="zero",
    )
    flows = choose_method(found, settings.method, "sequential", messages)
    _tell_of_unknown(flows, messages)
    place = np.full(len(places), -1)
    place[kept] = np.arange(len(kept))
    table = flows.table.filter(pl.col("people") > 0)
    origin, destination = (place[table[end].to_numpy()] for end in ("origin", "destination"))
    between = (origin != destination) & (origin >= 0) & (destination >= 0)
    if not between.any():
        raise InputError(
            "No flow links two different zones that have counts.",
            "Give the flows between those zones, or leave out --flows.",
            flows.source,
        )
    day = None
    if flows.numbered:
        messages.warn(
            f"{flows.source} numbers its days, so their mean is used for every date. If they are "
            "of the epidemic's own time, give dates, or past forecasts will know later travel."
        )
    elif flows.dates:
        days = np.array([(date - EPOCH).days for date in flows.dates])
        # A total of several days may be dated by its first, and is only known after its last.
        days += round(settings.flow_days or 1) - 1
        day = days[table["day"].to_numpy()[between]]
    travel = Travel(
        len(kept),
        origin[between],
        destination[between],
        table["people"].to_numpy()[between].astype(float),
        day,
        both_ways=not settings.one_way,
        over_released_days=settings.average == "released_days",
    )
    if len(apart := np.setdiff1d(place[kept], np.append(travel.origin, travel.destination))):
        names = listed((places.zones.names[k] for k in kept[apart]), 5)
        messages.warn(f"{flows.source} has no flow for {counted(len(apart), 'zone')}: {names}.")
    way = "only in their direction" if settings.one_way else "both ways (see --one-way)"
    messages.note(f"The flows carry infection {way}.")
    return travel, flows.paths


def _tell_of_unknown(flows: Flows, messages: Messages) -> None:
    if empty := flows.table.filter(pl.col("people").is_null(), suppressed=0).height:
        messages.warn(f"{flows.source} has {counted(empty, 'empty flow')}, taken as nobody.")
    if flows.has_withheld:
        messages.note(f"Flows below {flows.suppressed_below} were withheld and count as none.")


def check_flow_dates(
    travel: Travel | None, first: int, last: int, before: str, messages: Messages
) -> None:
    """Against the days from `first` to `last`, whose counts are to be explained.

    `before` says what it means that the flows begin later.
    """
    if travel is None or travel.day is None:
        return
    begin, end = (date_of(int(day)) for day in travel.day[[0, -1]])
    spans = f"The flows run from {begin} to {end}, and the counts from {date_of(first)} to "
    spans += f"{date_of(last)}."
    if begin > date_of(last):
        raise InputError(f"{spans} Later travel cannot explain earlier cases.", _AS_UNDATED)
    gaps = []
    if begin > date_of(first):
        gaps.append(before)
    if end < date_of(last) - dt.timedelta(min(FLOW_DAYS, (last - first) // 2)):
        gaps.append("The last flows stand in for later travel, which may have changed.")
    if gaps:
        messages.warn(" ".join([spans, *gaps]))
