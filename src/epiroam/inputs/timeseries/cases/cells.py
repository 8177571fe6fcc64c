"""Finds the columns of groups and of counts, and brings any layout into one row for each value."""

from dataclasses import replace

import numpy as np
import polars as pl

from epiroam.core import sums
from epiroam.core.errors import InputError, quoted
from epiroam.inputs.geo.region_codes import REGION
from epiroam.inputs.parsing import vocabulary
from epiroam.inputs.parsing.columns import ColumnSpec, as_ids, normalise_name
from epiroam.inputs.parsing.vocabulary import Words
from epiroam.inputs.settings import RegionSettings, SeriesSettings
from epiroam.inputs.tables.loading import LoadedTable
from epiroam.inputs.timeseries.cases.count_columns import (
    find_count_columns,
    require_a_total,
    require_regions,
    total_among,
)
from epiroam.inputs.timeseries.cases.reading import Reading
from epiroam.inputs.timeseries.layouts.layout import AS_OF, Layout
from epiroam.inputs.timeseries.layouts.publishers import REGION_COLUMN
from epiroam.inputs.timeseries.layouts.region_rows import place_columns, several_regions
from epiroam.inputs.timeseries.panel import WHOLE

_STRATUM = vocabulary.AGE | vocabulary.SEX | Words(
    "facility hospital clinic lab laboratory site establecimiento puskesmas race ethnic"
)  # fmt: skip
_CODE = Words("code id iso cod código")


def find_columns(reading: Reading) -> Reading:
    """Settles the column of groups, and that of counts; or several of counts, a group in each."""
    loaded = reading.loaded
    layout = reading.layout
    settings = reading.settings
    group = None
    if reading.by is not None:
        given = REGION_COLUMN if reading.public else region_column(loaded, settings)
        group = find_group_column(loaded, layout, reading.by, given, adding=settings.add_rows)
    if settings.columns_are and not (settings.count_column or layout.is_wide):
        return _with_columns_as_stated(reading, group)
    columns = find_count_columns(loaded, layout, group, settings.count_column)
    if len(columns) > 1:
        if group or reading.by is None:
            columns = [require_a_total(loaded, columns)]
        elif reading.by is REGION:
            require_regions(loaded, layout, columns)
    return replace(reading, group_column=group, count_columns=columns)


def _with_columns_as_stated(reading: Reading, group: str | None) -> Reading:
    loaded = reading.loaded
    columns = [name for name in reading.layout.numbers if name != group]
    if not columns:
        raise InputError("No column holds numbers.", "Leave out --columns-are.", loaded.name)
    if reading.settings.columns_are == "regions":
        if reading.by is None and len(columns) > 1:
            raise several_regions(columns, loaded.name, can_add="--columns-are=parts")
        return replace(reading, count_columns=columns)
    named = [name for name in columns if vocabulary.TOTAL.occur_in(name)]
    if total := total_among(loaded, columns) or next(iter(named), None):
        raise InputError(
            f"{quoted(total)} seems to be the total of the other columns, and no part.",
            f"Take it alone, with --count-column={quoted(total)}.",
            loaded.name,
        )
    return replace(reading, group_column=group, count_columns=columns)


def region_column(loaded: LoadedTable, settings: SeriesSettings) -> str | None:
    """--region-column holds for each file that has it; other files go by their own names."""
    if not isinstance(settings, RegionSettings) or settings.region_column is None:
        return None
    asked = normalise_name(settings.region_column)
    return next((name for name in loaded.frame.columns if normalise_name(name) == asked), None)


def find_group_column(
    loaded: LoadedTable,
    layout: Layout,
    role: ColumnSpec,
    given: str | None,
    *,
    adding: bool = False,
) -> str | None:
    """The column that tells series apart: by its name, or as the only label that varies.

    With `adding`, labels such as ages and facilities are to be added up, and are no regions.
    """
    frame = loaded.frame
    names = _undated_columns(loaded, layout)
    filled = [name for name in names if frame[name].count()]
    found = role.find(names if given else filled, given, loaded.name)
    if given or not layout.repeats(loaded):
        return found
    varying = [name for name in layout.labels if frame[name].n_unique() > 1]
    places = place_columns(varying) if role is REGION else []
    if found and (adding or not places or frame[found].n_unique() > 1):
        return found
    if places:
        # The smallest kind of place; by its name, if it also has a code.
        return max(places, key=lambda n: (frame[n].n_unique(), not loaded.holds_numbers(n)))
    if role is REGION and (adding or len(varying) > 1):
        varying = [name for name in varying if not _STRATUM.occur_in(name)]
    named = [name for name in varying if not _CODE.occur_in(name)]
    if len(named) == 1 and all(frame.n_unique(varying) == frame.n_unique(n) for n in varying):
        return named[0]  # the others are its codes
    if len(varying) > 1:
        return role.require(names, None, loaded.name)
    return varying[0] if varying else None


def cells_of(reading: Reading) -> pl.DataFrame:
    """As `read_cells`, of the counts. The group of a row that names none is null."""
    loaded = reading.loaded
    columns = reading.count_columns
    cells = read_cells(loaded, reading.layout, None, columns, whole=reading.values_are == "counts")
    stated = None if reading.settings.count_column else reading.settings.columns_are
    if stated == "parts" and columns:
        total = pl.when(pl.col("value").null_count() == 0).then(sums.total("value"))
        others = pl.exclude("value", "group").first()
        cells = cells.group_by("row", maintain_order=True).agg(others, total, group=pl.lit(WHOLE))
    elif stated == "regions" and reading.by is not None and reading.count_column:
        return cells.with_columns(group=pl.lit(reading.count_column))
    if reading.group_column is None:
        return cells
    return cells.with_columns(group=loaded.ids(reading.group_column).gather(cells["row"]))


def read_cells(
    loaded: LoadedTable, layout: Layout, group: str | None, columns: list[str], *, whole: bool
) -> pl.DataFrame:
    """`row, group, date, value`, and `as_of` if the table has vintages.

    Args:
        group: The column that names the group of each row.
        columns: Those of a long table that hold the values. If several, each is a group.
        whole: Whether the values are counts, so that "1,250" is no fraction.
    """
    keys = pl.DataFrame({"row": np.arange(loaded.frame.height)})
    keys = keys.with_columns(group=_groups(loaded, group) if group else pl.lit(WHOLE))
    if (as_of := _days_of_issue(loaded, layout)) is not None:
        keys = keys.with_columns(as_of=as_of)
    if layout.date is None:
        return _unpivot_dates(loaded, keys, layout.date_headers, whole)
    keys = keys.with_columns(date=loaded.dates(layout.date))
    return pl.concat(
        keys.with_columns(
            value=loaded.numbers(name, whole=whole),
            group=pl.lit(name) if len(columns) > 1 else pl.col("group"),
        )
        for name in columns
    )


def _undated_columns(loaded: LoadedTable, layout: Layout) -> list[str]:
    dated = {layout.date, *layout.date_headers, *layout.vintages}
    return [name for name in loaded.frame.columns if name not in dated]


def _groups(loaded: LoadedTable, column: str) -> pl.Series:
    groups = as_ids(loaded.frame[column])
    loaded.refuse(groups.is_null(), column, "names nothing", "Fill it in, or remove the row.")
    return groups


def _days_of_issue(loaded: LoadedTable, layout: Layout) -> pl.Series | None:
    try:
        column = AS_OF.find(layout.vintages, None, loaded.name)
        return loaded.dates(column) if column else None
    except InputError:
        if layout.repeats(loaded):
            raise
        return None  # with one row a date, no vintages need telling apart


def _unpivot_dates(
    loaded: LoadedTable, keys: pl.DataFrame, headers: list[str], whole: bool
) -> pl.DataFrame:
    rows = np.tile(np.arange(keys.height), len(headers))
    columns = np.repeat(np.arange(len(headers)), keys.height)
    cells = pl.concat(loaded.frame[name].cast(pl.String).alias("value") for name in headers)
    values = replace(loaded, frame=cells.to_frame(), origins=loaded.origins[rows])
    top = loaded.origins[[0] * len(headers)]
    dates = replace(loaded, frame=pl.DataFrame({"date": headers}), origins=top).dates("date")
    return keys[rows].with_columns(
        date=dates.gather(columns), value=values.numbers("value", whole=whole)
    )
