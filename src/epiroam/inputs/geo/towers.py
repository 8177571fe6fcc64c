"""The tower table: where each cell stood, or in which zone, and from when until when."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import polars as pl

from epiroam.core.distance import METRES_PER_DEGREE
from epiroam.core.errors import InputError, counted, listed, quoted
from epiroam.core.results import Messages
from epiroam.inputs.geo import cell_zones
from epiroam.inputs.geo.cell_keys import CELL_NAMES, cell_columns, cell_ids, plainly_written
from epiroam.inputs.geo.tower_table import TowerTable, no_position, service_days
from epiroam.inputs.geo.zones import Zones
from epiroam.inputs.parsing.bulk import mostly
from epiroam.inputs.parsing.columns import ColumnSpec, normalise_name
from epiroam.inputs.parsing.coordinates import is_position
from epiroam.inputs.settings import TowerSettings
from epiroam.inputs.tables.loading import LoadedTable

TOWER_ID = ColumnSpec("the cell id", "--tower-id", (CELL_NAMES[0], "id", *CELL_NAMES[1:]))
_SPELLS_COMPARED = 100
_ONE_MAST_M = 100  # between two surveys of it; assumed


@dataclass(frozen=True)
class Towers:
    cells: pl.Series
    """Each id once, in the order of `first_spell`."""
    first_spell: np.ndarray
    spells: pl.DataFrame
    """`first_day`, `last_day` (days since 1970), `lat`, `lon`; by cell, the latest first.

    Where the table and not the map says so, also `zone`: its place among the zones, or -1.
    """
    description: str
    source: str
    paths: tuple[Path, ...]
    has_positions: bool = True
    """False if the cells stand at the centres of their zones."""


def id_columns(
    table: LoadedTable, given: str | None, called_in_records: str, in_use: pl.Series | None
) -> list[str]:
    names = table.frame.columns
    if given is not None:
        return cell_columns(given, names, table.name)
    by_normalised = {normalise_name(name): name for name in names}
    wanted = [normalise_name(part) for part in called_in_records.split("+")]
    if all(part in by_normalised for part in wanted):
        return [by_normalised[part] for part in wanted]
    possible = [name for name in names if TOWER_ID.candidates([name])]
    if in_use is not None and len(possible) != 1:
        texts = table.frame.select(~pl.selectors.nested() - pl.selectors.binary()).columns
        fitting = [name for name in possible or texts if knows_most(table.ids(name), in_use)]
        if len({tuple(table.ids(name)) for name in fitting}) > 1:
            raise InputError(
                f"The records' cells could be those of {listed(fitting)}.",
                "Name the right column with --tower-id.",
                table.name,
            )
        if fitting:
            return fitting[:1]
    return [table.require(TOWER_ID)]


def knows_most(cells: pl.Series, in_use: pl.Series) -> bool:
    return mostly(plainly_written(in_use).is_in(plainly_written(cells.unique()).implode()))


def read_towers(
    opened: TowerTable,
    columns: list[str],
    settings: TowerSettings,
    messages: Messages,
    zones: Zones | None = None,
) -> Towers:
    """`columns` identify a cell. Without `zones`, the cells need positions."""
    table = opened.table
    first_day, last_day, dated = service_days(table, settings, messages)
    places, zone_column = _places(opened, columns, settings, zones, messages)
    every = places.with_columns(
        cell=cell_ids(table.frame, columns), first_day=first_day, last_day=last_day
    ).with_row_index()
    spells = _usable(every, table, "zone" if zone_column else "readable position", messages)
    spells = spells.sort(
        "cell", "first_day", "last_day", "index", descending=[False, True, True, False]
    )
    _refuse_overlaps(spells, table, dated, messages)
    if zone_column:
        spells = cell_zones.one_zone_a_position(spells)
    starts = spells["cell"].is_first_distinct().arg_true()
    about = [f"{counted(starts.len(), 'cell')}, identified by {listed(columns)}"]
    about += [f"each in the zone in {quoted(zone_column)}"] if zone_column else []
    about += ["with dates of service"] if dated else []
    return Towers(
        cells=spells["cell"].gather(starts),
        first_spell=np.append(starts.to_numpy().astype(np.int64), spells.height),
        spells=spells.drop("index", "cell"),
        description=", ".join(about),
        source=table.name,
        paths=table.paths,
        has_positions=opened.position is not None and (zones is None or zones.has_positions),
    )


def _places(
    opened: TowerTable,
    columns: list[str],
    settings: TowerSettings,
    zones: Zones | None,
    messages: Messages,
) -> tuple[pl.DataFrame, str | None]:
    """`lat` and `lon` of each row; and if a column gives zones, `zone` and that column."""
    table, unknown = opened.table, np.full(opened.table.frame.height, np.nan)
    lat, lon = opened.position or (unknown, unknown)
    if zones is None:
        if opened.position is None:
            raise no_position(table, " Zones in place of positions serve `measure` and `release`.")
        return pl.DataFrame({"lat": lat, "lon": lon}), None
    by_map = zones.has_positions and not zones.are_named_by_towers and not settings.tower_zone
    if by_map and is_position(lat, lon).any():
        return pl.DataFrame({"lat": lat, "lon": lon}), None
    if by_map and opened.position and not cell_zones.CELL_ZONE.candidates(table.frame.columns):
        return pl.DataFrame({"lat": lat, "lon": lon}), None
    numbers, column = cell_zones.zone_numbers(table, columns, zones, settings.tower_zone, messages)
    own, zone = is_position(lat, lon) & zones.has_positions, numbers.fill_null(-1).to_numpy()
    north, east = cell_zones.stand_ins(zones)
    lat, lon = np.where(own, lat, north[zone]), np.where(own, lon, east[zone])
    return pl.DataFrame({"lat": lat, "lon": lon, "zone": numbers}), column


def _usable(every: pl.DataFrame, table: LoadedTable, what: str, messages: Messages) -> pl.DataFrame:
    placed = pl.Series(is_position(every["lat"].to_numpy(), every["lon"].to_numpy()))
    spells = every.filter(placed).drop_nulls()
    if spells.is_empty():
        raise InputError(
            f"No tower has both an id and a {what}.",
            "Check --tower-id, --tower-lat and --tower-lon. Degrees may be written as -0.2125, "
            "0.2125W or 0 12 45 W, with N, S, E or W. For metres, give their system with --crs.",
            table.name,
        )
    if spells.height < every.height:
        first = every.join(spells, on="index", how="anti")["index"].sort()[0]
        zoned = "zone" not in every and cell_zones.CELL_ZONE.candidates(table.frame.columns)
        messages.warn(
            f"{counted(every.height - spells.height, 'tower')} without an id or a {what} left out, "
            f"the first at {table.where(first)}. Records on them are dropped."
            + (f" To go by zones, set --tower-zone={quoted(zoned[0])}." if zoned else "")
        )
    return spells


def _refuse_overlaps(
    spells: pl.DataFrame, table: LoadedTable, dated: bool, messages: Messages
) -> None:
    """A cell may be in two places only on the day it moves, and then the newer place counts."""
    if "zone" not in spells:
        spells = spells.with_columns(zone=0)
    moved = spells.filter(pl.struct("lat", "lon", "zone").n_unique().over("cell") > 1)
    few = moved.filter(pl.int_range(pl.len()).over("cell") < _SPELLS_COMPARED)
    north, east, zone = (pl.col(name) - pl.col(f"{name}_2") for name in ("lat", "lon", "zone"))
    metres = (north**2 + (east * pl.col("lat").radians().cos()) ** 2).sqrt() * METRES_PER_DEGREE
    pairs = few.join(few, on="cell", suffix="_2").filter(
        (metres > 0) | (zone != 0),
        pl.col("index") < pl.col("index_2"),
        (
            pl.max_horizontal("first_day", "first_day_2")
            < pl.min_horizontal("last_day", "last_day_2")
        )
        | (pl.col("first_day") == pl.col("first_day_2")),
    )
    pairs = pairs.sort("index_2", "index")
    if (clashes := pairs.filter((metres > _ONE_MAST_M) | (zone != 0))).height:
        cell, one, other = clashes.select("cell", "index", "index_2").row(0)
        raise InputError(
            f"Cell {quoted(cell)} is in two places at once; see also {table.where(one)}.",
            "Correct its dates of service."
            if dated
            else "If it moved, name its dates of service with --tower-from and --tower-until. If "
            'several columns identify a cell together, name them, as in --tower-id="mcc+net+area+'
            'cell".',
            table.where(other),
        )
    if pairs.height:
        messages.warn(
            f"{table.name} lists {counted(pairs['cell'].n_unique(), 'cell')} more than once, at "
            f"positions within {np.ceil(pairs.select(metres.max()).item()):.0f} m of each other; "
            f"see {table.where(pairs['index_2'][0])}. The first position was used."
        )
