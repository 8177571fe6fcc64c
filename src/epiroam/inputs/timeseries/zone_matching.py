"""Finds the zone of each region of a table of counts."""

from collections.abc import Sequence
from dataclasses import replace

from epiroam.core.errors import InputError, listed, quoted
from epiroam.inputs.geo.region_codes import Region, counterparts, regions_named
from epiroam.inputs.geo.zones import Zones
from epiroam.inputs.timeseries.panel import WHOLE


def zone_positions(regions: Sequence[Region], zones: Zones, source: str) -> list[int | None]:
    """Each region's place among the zones: by id, or else by any spelling of its name or code."""
    if [region.label for region in regions] == [WHOLE]:
        raise InputError(
            "The counts are one series, and the zones need one each.",
            "Give counts by zone. If a column has the zones, name it with --region-column.",
            source,
        )
    position = {zone: k for k, zone in enumerate(zones.ids)}
    found = [position.get(region.label) for region in regions]
    if None in found:
        unpadded = {zone.lstrip("0"): k for zone, k in position.items() if zone.isdecimal()}
        both = zip(regions_named(zones.ids), regions_named(zones.names), strict=True)
        offered = [
            replace(one, name=other.name, code=other.code or one.code) for one, other in both
        ]
        for k, alike in enumerate(counterparts(regions, offered)):
            label = regions[k].label
            if found[k] is None and label.isdecimal():
                found[k] = unpadded.get(label.lstrip("0"))
            if found[k] is None and alike:
                found[k] = position[alike.label]
    _refuse_mismatch(regions, found, zones, source)
    return found


def _refuse_mismatch(
    regions: Sequence[Region], found: list[int | None], zones: Zones, source: str
) -> None:
    taken: dict[int, str] = {}
    for region, zone in zip(regions, found, strict=True):
        if zone is not None and taken.setdefault(zone, region.label) != region.label:
            raise InputError(
                f"{quoted(taken[zone])} and {quoted(region.label)} both seem to be the zone "
                f"{quoted(zones.ids[zone])} of {zones.source}.",
                "Give each zone one name in the counts.",
                source,
            )
    if not taken:
        raise InputError(
            f"Its regions ({listed((region.label for region in regions), 4)}) match none of the "
            f"zones of {zones.source} ({listed(zones.ids, 4)}).",
            "Use the same ids or names in both; --zone-id and --region-column choose the columns.",
            source,
        )
