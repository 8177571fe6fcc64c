"""The zones to count in: those of a map, of a plain list, or of the tower table."""

from epiroam.core.errors import InputError
from epiroam.core.results import Messages
from epiroam.inputs.formats.sources import Source
from epiroam.inputs.geo.cell_zones import unplaced_zones, zones_of_cells
from epiroam.inputs.geo.overlaps import check_overlaps
from epiroam.inputs.geo.shapes import NoShapesError
from epiroam.inputs.geo.tower_table import open_towers
from epiroam.inputs.geo.zones import Zones, read_zones, zone_id_column, zone_names
from epiroam.inputs.tables.keyed import unique_keys
from epiroam.inputs.tables.loading import load_table
from epiroam.records.settings import MeasureSettings, ReleaseSettings

_WIDEST_UNPLACED_STAY_M = 5000  # well within the grid on which zones without positions lie


def read_areas(
    zones: Source | None,
    towers: Source | None,
    settings: MeasureSettings | ReleaseSettings,
    messages: Messages,
) -> Zones:
    if zones is not None:
        areas = _from_file(zones, towers is not None, settings, messages)
    elif towers is not None:
        opened = open_towers(towers, settings, settings.for_table("towers"), Messages())
        areas = zones_of_cells(opened, settings.tower_zone, messages)
    else:
        raise InputError(
            "No zones were given.",
            "Give a map with --zones, or a table from cell to zone with --towers.",
        )
    if not areas.has_positions and settings.radius_m > _WIDEST_UNPLACED_STAY_M:
        raise InputError(
            "Neither the zones nor the cells have positions, so a stay is a spell in one zone.",
            "Leave out --radius-m, or give a map with --zones.",
            areas.source,
        )
    if not settings.allow_overlaps:
        check_overlaps(areas, messages)
    messages.understood("Zones", areas.source, areas.description)
    return areas


def _from_file(
    zones: Source,
    with_towers: bool,
    settings: MeasureSettings | ReleaseSettings,
    messages: Messages,
) -> Zones:
    try:
        return read_zones(zones, settings, settings.for_table("zones"), messages)
    except NoShapesError:
        if not with_towers:
            raise
    table = load_table(zones, settings.for_table("zones"), messages)
    column = zone_id_column(table.frame, settings.zone_id, table.name)
    return unplaced_zones(table, column, zone_names(table.frame, unique_keys(table, column)))
