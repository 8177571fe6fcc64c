"""Cells that come with a zone, as Flowminder's and the World Bank's code take them.

Tracks are made of positions, so a cell that has none stands at the centre of its zone.
"""

import math
from dataclasses import replace

import numpy as np
import polars as pl
import shapely

from epiroam.core.arrays import Floats
from epiroam.core.errors import InputError, counted, listed, quoted
from epiroam.core.results import Messages
from epiroam.inputs.geo import antimeridian
from epiroam.inputs.geo.cell_keys import AREA_PARTS, CELL_NAMES, NETWORK_PARTS, plainly_written
from epiroam.inputs.geo.tower_table import TowerTable, no_position
from epiroam.inputs.geo.zones import MAX_ZONES, Zones, zone_names
from epiroam.inputs.parsing import vocabulary
from epiroam.inputs.parsing.columns import (
    GEOMETRY,
    ColumnSpec,
    as_ids,
    column_named,
    normalise_name,
)
from epiroam.inputs.parsing.coordinates import is_position
from epiroam.inputs.tables.loading import LoadedTable

CELL_ZONE = ColumnSpec(
    "the zone of each cell",
    "--tower-zone",
    (
        "zone(id|code)?|locality(id|code)?",
        "(adm(in)?\\d?|pcode|gid\\d|region|district|ward|parish|county|province|municipality|state|"
        "department|arr|arrondissement|chiefdom|lga|subcounty|village|town|tract|"
        + "|".join(words.pattern for words in vocabulary.PLACES[:2])
        + ")(id|p?code|name)?",
        "zonename|localityname",
    ),
)
_LARGER = ColumnSpec("", "", ("(region|province|adm(in)?1)[a-z]*|parent|name1|gid1",))
_BY_LEVEL = ColumnSpec("", "", (r"adm(in)?\d[a-z]*|name\d",))
_DECIMALS = 7
_MADE_UP_DEGREES = 60


def zone_column(towers: TowerTable, given: str | None) -> str:
    """By name alone, for want of zones to compare with."""
    table = towers.table
    if found := _code_before_name(table, given):
        return found
    keys = ColumnSpec("", "", ("|".join((*CELL_NAMES, *NETWORK_PARTS, *AREA_PARTS)),))
    others = [name for name in table.frame.columns if not keys.candidates([name])]
    if towers.position is None and len(others) == 1:
        return others[0]
    raise InputError(
        f"No zones were given, and no column of the towers was recognised as their zone. The "
        f"columns are {listed(table.frame.columns)}.",
        "Give a map with --zones, or name the column with --tower-zone.",
        table.name,
    )


def _code_before_name(table: LoadedTable, given: str | None) -> str | None:
    """A code and a name of the same zones are no two choices."""
    found = CELL_ZONE.candidates(table.frame.columns)
    if given is None and len(found) == 2:
        codes = [name for name in found if normalise_name(name).endswith(("id", "code"))]
        sizes = {table.frame[name].n_unique() for name in found}
        if len(codes) == 1 and sizes == {table.frame[found].n_unique()}:
            return codes[0]
    return table.find(CELL_ZONE, given)


def zones_of_cells(towers: TowerTable, given: str | None, messages: Messages) -> Zones:
    """Each lies amid its towers, if these have positions."""
    table, column = towers.table, zone_column(towers, given)
    of_row = table.ids(column).str.normalize("NFC")
    table = replace(table, frame=table.frame.with_columns(of_row))
    ids = of_row.drop_nulls().unique().sort()
    if not 0 < ids.len() <= MAX_ZONES:
        raise InputError(
            f"Column {quoted(column)} names {counted(ids.len(), 'zone')}.",
            f"Name a column of 1 to {MAX_ZONES:,} zones with --tower-zone.",
            table.name,
        )
    _warn_of_spellings(table, column, messages)
    _warn_of_namesakes(table, column, messages)
    first_rows = ids.replace_strict(*_first_rows(of_row))
    properties = replace(table, frame=table.frame[first_rows], origins=table.origins[first_rows])
    labels = [
        n for n in CELL_ZONE.candidates(table.frame.drop(column).columns) if "name" in n.lower()
    ]
    labels = [
        n for n in labels if table.frame[column, n].n_unique() == table.frame[column].n_unique()
    ]
    zones = unplaced_zones(properties, column, zone_names(properties.frame.select(labels), ids))
    zones = replace(zones, are_named_by_towers=True)
    if towers.position is None:
        return zones
    lat, lon = towers.position
    middle = antimeridian.mean_longitude(lon[is_position(lat, lon)])
    placed = pl.DataFrame({"zone": of_row, "lat": lat, "lon": antimeridian.wrapped(lon, middle)})
    means = placed.filter(pl.Series(is_position(lat, lon))).group_by("zone").median()
    centres = ids.to_frame("zone").join(means, on="zone", how="left", maintain_order="left")
    if centres["lat"].has_nulls():
        return zones
    return replace(
        zones,
        lat=centres["lat"].to_numpy(),
        lon=antimeridian.wrapped(centres["lon"].to_numpy()),
        has_positions=True,
        description=f"{counted(ids.len(), 'zone')}, identified by {quoted(column)}",
    )


def _first_rows(ids: pl.Series) -> tuple[pl.Series, pl.Series]:
    rows = (ids.is_first_distinct() & ids.is_not_null()).arg_true()
    return ids.gather(rows), rows


def _warn_of_spellings(table: LoadedTable, column: str, messages: Messages) -> None:
    distinct = table.ids(column).drop_nulls().unique().sort()
    if len(split := distinct.filter(_folded(distinct.str.strip_chars(".,;")).is_duplicated())):
        messages.warn(
            f"{table.name}: {listed(split, 6)} in {quoted(column)} are taken as different zones. "
            "If they are the same, spell them alike."
        )


def _warn_of_namesakes(table: LoadedTable, column: str, messages: Messages) -> None:
    """Two zones of one name, in different larger ones."""
    ids = table.ids(column)
    for other in table.frame.drop(column).select(~pl.selectors.nested()).columns:
        pairs = pl.DataFrame({"zone": ids, "larger": table.ids(other)}).drop_nulls().unique()
        shared = pairs.filter(pl.col("zone").is_duplicated())["zone"].unique().sort()
        # Where most zones have several, the other column is more likely of smaller ones.
        is_rare = 2 * len(shared) <= ids.drop_nulls().n_unique()
        is_larger = _LARGER.candidates([other]) and not _LARGER.candidates([column])
        is_place = CELL_ZONE.candidates([other]) or _BY_LEVEL.candidates([other])
        if len(shared) and (is_larger or (is_place and is_rare)):
            messages.warn(
                f"{table.name}: {listed(shared, 5)} in {quoted(column)} has more than one "
                f"{quoted(other)}, and is taken as one zone. If these are namesakes, name a "
                "column of codes with --tower-zone."
            )
            return


def unplaced_zones(properties: LoadedTable, column: str, names: pl.Series) -> Zones:
    """They are set out on a grid, far enough apart for no stay to span two."""
    ids = properties.ids(column)
    side, rank = math.isqrt(ids.len() - 1) + 1, np.arange(ids.len())
    return Zones(
        ids=ids.to_list(),
        names=names.to_list(),
        lat=(2 + _MADE_UP_DEGREES * rank / side**2).round(_DECIMALS),
        lon=(2 + _MADE_UP_DEGREES * (rank % side) / side).round(_DECIMALS),
        polygons=None,
        properties=properties,
        id_column=column,
        reach_km=1.0,
        description=f"{counted(ids.len(), 'zone')} with no map, identified by {quoted(column)}",
        source=properties.name,
        paths=properties.paths,
        has_positions=False,
    )


def zone_numbers(
    table: LoadedTable, ids: list[str], zones: Zones, given: str | None, messages: Messages
) -> tuple[pl.Series, str]:
    """Each row's place among the zones, -1 if outside and null if unknown; and the column."""
    if zones.are_named_by_towers:
        given = zones.id_column
    names = table.frame.drop(ids).select(~pl.selectors.nested()).columns
    if given is not None:
        names = [column_named(given, table.frame.columns, table.name)]
    labels = _labels_of(zones)
    tried = {name: _matched(table.ids(name).str.normalize("NFC"), labels) for name in names}
    # Small numbers, such as sectors, can be ids of zones by chance.
    names = [name for name in names if tried[name].count()]
    column = _best_fitting(table, {name: tried[name] for name in names}, zones, given)
    values, numbers = table.ids(column), tried[column]
    if not zones.are_named_by_towers:
        _warn_of_namesakes(table, column, messages)
    if len(unknown := values.filter(numbers.is_null()).drop_nulls()):
        messages.warn(
            f"{table.name}: the zone of {counted(len(unknown), 'cell')} is not among those of "
            f"{zones.source}, or not only once: {listed(unknown.unique(maintain_order=True), 5)}. "
            "Their records lie outside the zones."
        )
    return numbers.fill_null(-1).set(values.is_null(), None), column


def _best_fitting(
    table: LoadedTable, tried: dict[str, pl.Series], zones: Zones, given: str | None
) -> str:
    if not tried and given is None and not CELL_ZONE.candidates(table.frame.columns):
        raise no_position(table, " If the table gives zones, name that column with --tower-zone.")
    if not tried:
        column = CELL_ZONE.candidates(table.frame.columns)[:1] if given is None else [given]
        values = table.ids(column_named(column[0], table.frame.columns, table.name))
        raise InputError(
            f"The cells' zones ({listed(values.drop_nulls().unique(maintain_order=True), 3)}) "
            f"match none of those of {zones.source} ({listed(zones.ids, 3)}).",
            "Name columns that agree with --tower-zone and --zone-id.",
            table.name,
        )
    own = normalise_name(zones.id_column)
    named = [n for n in tried if normalise_name(n) == own or CELL_ZONE.candidates([n])] or tried
    fit = {name: (tried[name].drop_nulls().n_unique(), tried[name].count()) for name in named}
    best = [name for name in fit if fit[name] == max(fit.values())]
    rivals = [name for name in best if not tried[name].equals(tried[best[0]])]
    return CELL_ZONE.require_one([best[0], *rivals], table.name)


def _labels_of(zones: Zones) -> list[pl.DataFrame]:
    """All that a zone goes by: its id first, and then each other column."""
    ids = pl.Series(zones.ids)
    of_row = zones.properties.ids(zones.id_column).cast(pl.Enum(ids)).to_physical().cast(pl.Int64)
    described = zones.properties.frame
    others = pl.DataFrame() if zones.are_named_by_towers else described.drop(zones.id_column)
    columns = [c for c in others if not c.dtype.is_nested() and not c.dtype.is_float()]
    columns = [column for column in columns if not GEOMETRY.candidates([column.name])]
    tables = [pl.DataFrame({"label": as_ids(column), "zone": of_row}) for column in columns]
    return [pl.DataFrame({"label": ids, "zone": np.arange(ids.len())}), *tables]


def _matched(values: pl.Series, labels: list[pl.DataFrame]) -> pl.Series:
    """By the column that knows the most of them; as they are spelled, and then more loosely."""

    def among(keys: pl.Series, table: pl.DataFrame) -> pl.Series:
        clear = table.drop_nulls().unique().filter(pl.col("label").is_unique())
        return keys.replace_strict(*clear, default=None, return_dtype=pl.Int64)

    distinct = values.drop_nulls().unique()
    loose = _folded(distinct)
    tries = (
        among(distinct, table).fill_null(among(loose, table.with_columns(_folded(table["label"]))))
        for table in labels
    )
    return values.replace_strict(
        distinct, min(tries, key=pl.Series.null_count), default=None, return_dtype=pl.Int64
    )


def _folded(labels: pl.Series) -> pl.Series:
    """Without case, accents or leading zeros."""
    return plainly_written(labels.str.normalize("NFKD").str.replace_all(r"\p{Mn}", ""))


def stand_ins(zones: Zones) -> tuple[Floats, Floats]:
    """A position in each zone; and last, for cells that are in none, one beside them all."""
    lat, lon = zones.lat.copy(), zones.lon.copy()
    if zones.polygons is not None:
        off = ~shapely.contains_xy(zones.polygons, lon, lat)
        lon[off], lat[off] = shapely.get_coordinates(
            shapely.point_on_surface(zones.polygons[off])
        ).T
    beside = lat.max() + 1 if lat.max() < 80 else lat.min() - 1
    return np.append(lat, beside).round(_DECIMALS), np.append(lon, lon[0] / 2 + 0.5).round(
        _DECIMALS
    )


def one_zone_a_position(spells: pl.DataFrame) -> pl.DataFrame:
    """The sectors of a mast may serve different zones, so these are set a centimetre apart."""
    lat = pl.col("lat").round(_DECIMALS - 2)
    rank = pl.col("zone").rank("dense").over(lat, "lon") - 1
    return spells.with_columns(
        lat=pl.when(rank > 0)
        .then((pl.col("lat") + rank * 10.0**-_DECIMALS).round(_DECIMALS))
        .otherwise("lat")
    )
