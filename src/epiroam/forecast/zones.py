"""Reads the zones and flows of a forecast, and makes the member that uses them."""

from dataclasses import replace

import numpy as np

from epiroam.core.errors import InputError, counted, listed
from epiroam.core.results import Messages
from epiroam.coupling.zoning import check_flow_dates, geography_of
from epiroam.forecast.data import Inputs
from epiroam.forecast.members.coupled import Coupled
from epiroam.forecast.outlook.totals import find_total
from epiroam.forecast.settings import SharedSettings
from epiroam.inputs.formats.sources import Source, as_list
from epiroam.inputs.timeseries.zone_matching import zone_positions
from epiroam.movement.places import read_places
from epiroam.nowcast.history import day_of


def with_zones(
    inputs: Inputs,
    zones: Source | None,
    flows: Source | None,
    population_raster: Source | None,
    zone_lookup: Source | None,
    settings: SharedSettings,
    messages: Messages,
) -> Inputs:
    if zones is None:
        if any(map(as_list, (flows, population_raster, zone_lookup))):
            raise InputError(
                "Flows and populations need the zones that they are of.", "Give --zones."
            )
        return inputs
    counts, regions = inputs.counts, inputs.regions
    if counts.values_are != "counts":
        raise InputError(
            f"These are {counts.values_are}, and only counts can be coupled by zone.",
            "Give counts, or leave out --zones.",
            counts.source,
        )
    places = read_places(zones, population_raster, settings, messages)
    found = zone_positions(regions, places.zones, counts.source)
    total = find_total(inputs.archive.regions, inputs.archive.counts.values[-1])
    # As a zone, a total would infect its own parts, and take a share of the cases.
    parts = [pair for row, pair in enumerate(zip(regions, found, strict=True)) if row != total]
    zone_of = {region.label: zone for region, zone in parts if zone is not None}
    if outside := [region.name for region, zone in parts if zone is None]:
        messages.warn(
            f"{places.zones.source} lacks {counted(len(outside), 'region')} of the counts, which "
            f"only the other members forecast: {listed(outside, 8)}."
        )
    kept = np.array(list(zone_of.values()))
    files = {"flows": flows, "zone_lookup": zone_lookup}
    geography, paths = geography_of(places, kept, files, settings, messages)
    first, last = (day_of(date) for date in counts.table["date"].sort()[[0, -1]])
    last = min(last, day_of(settings.until)) if settings.until else last
    before = "Forecasts from before they begin are coupled by distance alone."
    check_flow_dates(geography.travel, first, last, before, messages)
    member = Coupled(geography, {label: k for k, label in enumerate(zone_of)})
    return replace(inputs, coupled=member, paths=tuple(dict.fromkeys(inputs.paths + paths)))
