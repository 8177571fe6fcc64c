"""Joins the records' cells with the tower table, on the whole of their key."""

from dataclasses import replace

import polars as pl

from epiroam.core.errors import InputError, listed, quoted
from epiroam.core.results import Messages
from epiroam.inputs.formats.sources import Source
from epiroam.inputs.geo.cell_keys import (
    AREA_PARTS,
    NETWORK_PARTS,
    cell_ids,
    part_among,
    parts_among,
    plainly_written,
)
from epiroam.inputs.geo.tower_table import TowerTable, open_towers
from epiroam.inputs.geo.towers import Towers, id_columns, knows_most, read_towers
from epiroam.inputs.geo.zones import Zones
from epiroam.inputs.parsing.bulk import is_stray, mostly
from epiroam.inputs.parsing.columns import normalise_name
from epiroam.inputs.tables.loading import LoadedTable
from epiroam.inputs.tables.opening import Table
from epiroam.records.ingest.row_by_row.checks import FEWEST_TO_JUDGE
from epiroam.records.ingest.row_by_row.rows import RowByRowReader
from epiroam.records.ingest.schema import RecordLayout
from epiroam.records.settings import RecordSettings

_FILES_SAMPLED = 50
_SITE = "(site|bts|tower)(id|code)?"
_Parts = dict[str, str]
"""From a column of the records to the column of the towers that holds the same part of a key."""


def join_towers(
    source: Source,
    zones: Zones | None,
    tables: list[Table],
    layouts: list[RecordLayout],
    settings: RecordSettings,
    messages: Messages,
) -> tuple[Towers, list[RecordLayout]]:
    """The layouts get any further columns of the key."""
    opened = open_towers(source, settings, settings.for_table("towers"), messages)
    table, cell = opened.table, layouts[0].cell
    names = [name for name in tables[0].columns if all(name in t.columns for t in tables)]
    parts = _shared_parts(names, cell, table)
    if settings.cell is None and layouts[0].other_party is None and not parts:
        layouts = _for_joined_ids(table, tables, layouts, names, settings)
    called, in_use = "+".join(layouts[0].cell), cells_in_use(tables, layouts)
    columns = id_columns(table, settings.tower_id, called, in_use)
    if settings.tower_id is None and mostly(in_use.cast(pl.String).str.contains(r"\d\W\d|_")):
        columns = _for_joined_cells(table, columns, in_use)
    if settings.cell is None:
        _warn_of_other_sites(tables[0], layouts[0].cell, table, columns, messages)
    if parts and len(columns) > 1 == len(cell) and settings.cell is None:
        layouts = _with_parts(layouts, [own for own, theirs in parts.items() if theirs in columns])
    elif parts := _still_needed(parts, cell, columns, table):
        whole = [*parts.values(), *columns]
        longer = _with_parts(layouts, list(parts))
        if settings.cell or settings.tower_id:
            messages.warn(" ".join(_half_a_key(parts, cell, columns)))
        elif layouts[0].other_party or (
            knows_most(cell_ids(table.frame, columns), in_use)
            and not knows_most(cell_ids(table.frame, whole), cells_in_use(tables, longer))
        ):
            raise InputError(*_half_a_key(parts, cell, columns), table.name)
        else:
            layouts, columns = longer, whole
    else:
        _warn_of_repeated_numbers(tables[0], layouts[0].cell, table, messages)
    return _read(opened, columns, zones, settings, messages), layouts


def join_towers_by_name(
    source: Source,
    zones: Zones | None,
    readers: list[RowByRowReader],
    in_use: pl.Series,
    settings: RecordSettings,
    messages: Messages,
) -> Towers:
    """Names alone choose the column of ids. The cells in use can only put that in doubt."""
    opened = open_towers(source, settings, settings.for_table("towers"), messages)
    table = opened.table
    called = sorted({"+".join(r.header.cell) if r.header else settings.cell or "" for r in readers})
    choices = [id_columns(table, settings.tower_id, name, None) for name in called]
    if in_use.len() >= FEWEST_TO_JUDGE:
        choices.append(id_columns(table, settings.tower_id, called[0], in_use))
    if len(set(map(tuple, choices))) > 1:
        raise InputError(
            "Several columns could hold the cell id, and in a private release the records may not "
            "choose.",
            "Name the right column with --tower-id.",
            table.name,
        )
    for reader in readers:
        header = reader.first_header()
        cell = list(header.cell) if header else []
        parts = _shared_parts(list(header.names) if header else [], cell, table)
        if parts := _still_needed(parts, cell, choices[0], table):
            # The keys of a JSON object are somebody's record, and so may not stop the run.
            if settings.cell is None and reader.header:
                raise InputError(*_half_a_key(parts, cell, choices[0]), table.name)
            messages.warn(" ".join(_half_a_key(parts, cell, choices[0])))
    return _read(opened, choices[0], zones, settings, messages)


def _read(
    opened: TowerTable,
    columns: list[str],
    zones: Zones | None,
    settings: RecordSettings,
    messages: Messages,
) -> Towers:
    towers = read_towers(opened, columns, settings, messages, zones)
    if settings.max_speed_kmh and not towers.has_positions:
        raise InputError(
            "The cells have no positions, so no speed can be known.",
            "Leave out --max-speed-kmh.",
            towers.source,
        )
    messages.understood("Towers", towers.source, towers.description)
    return towers


def cells_in_use(tables: list[Table], layouts: list[RecordLayout]) -> pl.Series:
    samples = zip(tables[:_FILES_SAMPLED], layouts, strict=False)
    return pl.concat(cell_ids(table.sample, layout.cell) for table, layout in samples)


def _shared_parts(names: list[str], cell: list[str], towers: LoadedTable) -> _Parts:
    parts = {}
    for pattern in (*NETWORK_PARTS, *AREA_PARTS):
        own = part_among(pattern, [name for name in names if name not in cell])
        theirs = own and part_among(pattern, towers.frame.columns, own)
        # "area" is OpenCelliD's word for it, and otherwise the name of a place.
        if own and theirs and (normalise_name(theirs) != "area" or towers.holds_numbers(theirs)):
            parts[own] = theirs
    return parts


def _still_needed(
    parts: _Parts, cell: list[str], columns: list[str], towers: LoadedTable
) -> _Parts:
    """A lone country or network tells no cells apart, and in the records it may be the SIM's."""
    is_global = any(normalise_name(name).endswith(("cgi", "laci", "lacci")) for name in cell)
    ids = cell_ids(towers.frame, columns)
    needed = {}
    for own, theirs in parts.items():
        if theirs in columns or is_global or ids.str.contains(r"\d[-_:]\d").all():
            continue
        of_network = any(part_among(pattern, [theirs]) for pattern in NETWORK_PARTS)
        if (
            not of_network
            or pl.DataFrame({"id": ids, "part": towers.ids(theirs)}).n_unique() > ids.n_unique()
        ):
            needed[own] = theirs
    return needed


def _with_parts(layouts: list[RecordLayout], parts: list[str]) -> list[RecordLayout]:
    return [
        replace(
            each, cell=[*parts, *each.cell], country=None if each.country in parts else each.country
        )
        for each in layouts
    ]


def _half_a_key(parts: _Parts, cell: list[str], columns: list[str]) -> tuple[str, str]:
    own, theirs = "+".join([*parts, *cell]), "+".join([*parts.values(), *columns])
    return (
        f"Both the records and the towers have {listed(parts)}, without which one cell may be "
        "taken for another of the same number.",
        f"To match on all of it, set --cell={quoted(own)} --tower-id={quoted(theirs)}. If the "
        f"number is enough, set --cell={quoted('+'.join(cell))}.",
    )


def _for_joined_ids(
    towers: LoadedTable,
    tables: list[Table],
    layouts: list[RecordLayout],
    names: list[str],
    settings: RecordSettings,
) -> list[RecordLayout]:
    """The records may have apart what the towers write as one id, such as 100-11."""
    parts = parts_among([name for name in names if name not in layouts[0].cell])
    for first in range(len(parts), -1, -1) if parts else ():
        longer = _with_parts(layouts, parts[first:])
        in_use = cells_in_use(tables, longer)
        try:
            columns = id_columns(towers, settings.tower_id, "+".join(longer[0].cell), in_use)
        except InputError:
            continue
        if knows_most(cell_ids(towers.frame, columns), in_use):
            return longer
    return layouts


def _for_joined_cells(towers: LoadedTable, columns: list[str], in_use: pl.Series) -> list[str]:
    """And the towers may have apart what the records write as one."""
    parts = parts_among(towers.frame.drop(columns).columns)
    keys = ([*parts[first:], *columns] for first in range(len(parts), -1, -1) if parts)
    return next((key for key in keys if knows_most(cell_ids(towers.frame, key), in_use)), columns)


def _warn_of_other_sites(
    records: Table, cell: list[str], towers: LoadedTable, columns: list[str], messages: Messages
) -> None:
    """A site, or any column that both have, mostly follows from the cell.

    Where it does not, it may be part of the key.
    """
    ours, theirs = (
        [
            name
            for name in frame.select(pl.selectors.string(), pl.selectors.integer()).columns
            if name not in key
        ]
        for frame, key in [(records.sample, cell), (towers.frame, columns)]
    )
    site = [part_among(_SITE, names) for names in (ours, theirs)]
    alike = {normalise_name(name): name for name in theirs if not parts_among([name])}
    pairs = {own: alike[normalise_name(own)] for own in ours if normalise_name(own) in alike}
    for own, other in (pairs | ({site[0]: site[1]} if site[0] and site[1] else {})).items():
        sample = records.sample.drop_nulls(own)
        known = [
            plainly_written(cell_ids(sample, [*more, *cell])).is_in(
                plainly_written(cell_ids(towers.frame, [*wider, *columns])).implode()
            )
            for more, wider in [([], []), ([own], [other])]
        ]
        if (known[0] & ~known[1]).any() and (own == site[0] or mostly(known[1].filter(known[0]))):
            messages.warn(" ".join(_half_a_key({own: other}, cell, columns)))


def _warn_of_repeated_numbers(
    records: Table, cell: list[str], towers: LoadedTable, messages: Messages
) -> None:
    """The records hold more of the key than the towers do."""
    area = part_among(AREA_PARTS[0], [name for name in records.columns if name not in cell])
    if area is None or normalise_name(area) in ("tac", "area") or len(cell) > 1:
        return  # a TAC may be a handset's type allocation code
    pairs = records.sample.select(area, *cell).drop_nulls().unique()
    repeated = pairs.height - pairs[cell[0]].n_unique()
    if repeated and (pairs.height < 100 or not is_stray(repeated, pairs.height)):
        messages.warn(
            f"In the records, one {quoted(cell[0])} comes with several values of {quoted(area)}, "
            f"which {towers.name} lacks. If those are different cells, add it there, and set "
            f"--cell={quoted(f'{area}+{cell[0]}')}."
        )
