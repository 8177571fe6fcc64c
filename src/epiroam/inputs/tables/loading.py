"""Reads a table whole, and types its columns on request."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import polars as pl

from epiroam.core.errors import InputError, counted, quoted
from epiroam.core.parallel.memory import require_memory
from epiroam.core.results import Messages
from epiroam.inputs.formats.base import A_NOTE, Batch
from epiroam.inputs.formats.sources import Source, paths_among
from epiroam.inputs.parsing import numbers, times
from epiroam.inputs.parsing.bulk import is_stray
from epiroam.inputs.parsing.columns import ColumnSpec, as_ids, column_named, normalise_name
from epiroam.inputs.parsing.date_order import find_date_order, short_dates
from epiroam.inputs.settings import DateOrder, TableSettings
from epiroam.inputs.tables.opening import TYPICAL_COMPRESSION_RATIO, Table, open_tables
from epiroam.inputs.tables.row_filter import RowFilter

MAX_CELLS = 300_000_000
_BYTES_A_CELL = 24
_CELLS_JUDGED = 500
_DATES_JUDGED = 50_000
_TOTAL_WORDS = {"total", "totals", "grandtotal", "sum", "summe", "gesamt", "totale", "suma"}


@dataclass(frozen=True)
class LoadedTable:
    """A whole table in memory. It types columns strictly, and knows where each row came from."""

    frame: pl.DataFrame
    origins: pl.DataFrame
    """The `file` and `row` of each row of the frame."""
    tables: Sequence[Table]
    settings: TableSettings
    other_paths: tuple[Path, ...] = field(default=(), kw_only=True)
    """The files of a map, whose properties these are."""

    @property
    def name(self) -> str:
        return name_of(self.tables)

    @property
    def paths(self) -> tuple[Path, ...]:
        return tuple(dict.fromkeys(paths_among(t.file for t in self.tables) + self.other_paths))

    def called(self, name: str) -> "LoadedTable":
        """Gives a frame a name for messages. Files keep their own."""
        if self.paths:
            return self
        origins = self.origins.with_columns(file=pl.lit(name))
        return replace(self, origins=origins, tables=[replace(self.tables[0], name=name)])

    def find(self, spec: ColumnSpec, given: str | None = None) -> str | None:
        return spec.find(self.frame.columns, given, self.name)

    def require(self, spec: ColumnSpec, given: str | None = None) -> str:
        return spec.require(self.frame.columns, given, self.name)

    def where(self, index: int) -> str:
        return "{} row {}".format(*self.origins.row(index))

    def filter(self, keep: pl.Series) -> "LoadedTable":
        return replace(self, frame=self.frame.filter(keep), origins=self.origins.filter(keep))

    def refuse(self, wrong: pl.Series, column: str, fault: str, remedy: str) -> None:
        """Raise for the first row where `wrong` holds, if there is one."""
        rows = wrong.fill_null(False).arg_true()
        if rows.is_empty():
            return
        value = self.frame[column][rows[0]]
        cell = "The empty cell" if value is None else quoted(value)
        cause = f"{cell} in column {quoted(column)} {fault}."
        if rows.len() > 1:
            cause += f" The same goes for {counted(rows.len() - 1, 'more row')}."
        raise InputError(cause, remedy, self.where(rows[0]))

    def ids(self, column: str) -> pl.Series:
        return as_ids(self.frame[column])

    def numbers(self, column: str, *, whole: bool = False) -> pl.Series:
        """Floats, null where the cell is empty or says NA; anything else is an error."""
        values = self.frame[column]
        mark: str | None = self.settings.decimal
        if mark is None and values.dtype == pl.String:
            others = (other.head(_CELLS_JUDGED) for other in self.frame if other.name != column)
            separator = self.tables[0].format.separator
            mark = numbers.decimal_mark(
                values, others, separator=separator, whole=whole, where=self.name
            )
        parsed = numbers.to_floats(values, mark or "point")
        unread = parsed.is_null() & ~numbers.is_missing(values)
        self.refuse(unread, column, "is not a number", "Correct it, or empty the cell if unknown.")
        return parsed

    def holds_numbers(self, column: str) -> bool:
        values = (
            self.frame[column].filter(~numbers.is_missing(self.frame[column])).head(_CELLS_JUDGED)
        )
        return values.dtype != pl.Boolean and 2 * numbers.to_measures(values).count() > values.len()

    def dates(self, column: str, *, optional: bool = False) -> pl.Series:
        values = self.frame[column]
        if (sundays := times.ends_of_iso_weeks(values)) is not None:
            values = sundays
        judged = values.gather_every(values.len() // _DATES_JUDGED + 1)
        time_format = times.stated_format(judged, self.settings.time_format)
        if time_format is None:
            order = self.settings.date_order or self._date_order(values)
            found = times.detect_time_format(judged, order, clocks=False)
            time_format = found or times.TimeFormat("text", order)
        parsed = _each_once(values, time_format)
        if books := [table.name for table in self.tables if table.format.dates_from_1904]:
            theirs = self.origins["file"].is_in(books)
            parsed = times.parse_dates(values, time_format.from_1904()).zip_with(theirs, parsed)
        unread = parsed.is_null() & ~(numbers.is_missing(values) & optional)
        remedy = "Write it as YYYY-MM-DD, or remove the row."
        if not is_stray(int(unread.sum()), unread.len()):
            remedy = 'Write them as YYYY-MM-DD, or give their codes, as in --time-format="%d%m%Y".'
        self.refuse(unread, column, "is not a date", remedy)
        return parsed

    def _date_order(self, values: pl.Series) -> DateOrder | None:
        if not (short := short_dates(values).len()):
            return None
        try:
            return find_date_order(values, self.name)
        except InputError:
            if is_stray(short, values.count()):
                return None  # the stray row is then refused by its number
            raise


def _each_once(values: pl.Series, time_format: times.TimeFormat) -> pl.Series:
    """A long table has few distinct dates."""
    if values.dtype != pl.String or values.len() <= _DATES_JUDGED:
        return times.parse_dates(values, time_format)
    distinct = values.unique()
    dates = times.parse_dates(distinct, time_format)
    return values.replace_strict(distinct, dates, return_dtype=pl.Date)


def load_table(
    source: Source, settings: TableSettings, messages: Messages, *, may_be_empty: bool = False
) -> LoadedTable:
    """Read small input whole. Several files must have the same columns, and are stacked."""
    tables = open_tables(source, settings, messages)
    if may_be_empty and all(table.sample.is_empty() for table in tables):
        return LoadedTable(tables[0].sample, pl.DataFrame(), tables, settings)
    return stack(tables, settings, messages)


def stack(tables: Sequence[Table], settings: TableSettings, messages: Messages) -> LoadedTable:
    frames = []
    origins = []
    for loaded in load_each(tables, settings, messages):
        names = {
            column_named(name, loaded.frame.columns, loaded.name): name
            for name in tables[0].columns
        }
        frames.append(loaded.frame[list(names)].rename(names))
        origins.append(loaded.origins)
    return LoadedTable(
        pl.concat(frames, how="vertical_relaxed"), pl.concat(origins), tables, settings
    )


def load_each(
    tables: Sequence[Table], settings: TableSettings, messages: Messages
) -> Iterator[LoadedTable]:
    """The files one by one, but for those of which --where leaves nothing."""
    wanted = RowFilter.of(settings)
    for table in tables:
        frame, rows = _read_whole(table, wanted, messages)
        if frame.height:
            origins = rows.to_frame("row").select(file=pl.lit(table.name), row="row")
            yield LoadedTable(frame, origins, [table], settings)
    wanted.conclude(name_of(tables), messages)


def name_of(tables: Sequence[Table]) -> str:
    first, *others = tables
    return f"{first.name} and {counted(len(others), 'more file')}" if others else first.name


def _read_whole(
    table: Table, wanted: RowFilter, messages: Messages
) -> tuple[pl.DataFrame, pl.Series]:
    """The cells, and the number of each row."""
    batches = _read_batches(table, wanted)
    rows = pl.Series([row for batch in batches for row in batch.rows], dtype=pl.Int64)
    _allow_only_footnotes([k for batch in batches for k in batch.malformed], rows, table, messages)
    if rows.is_empty():
        if wanted.texts and table.sample.height:
            return table.sample.clear(), rows
        raise InputError("The table has no rows of data.", "Export it again.", table.name)
    frame = pl.concat(batch.frame for batch in batches)
    for message in table.format.messages:
        messages.note(f"{table.name}: {message}.")
    if _ends_in_totals(frame):
        messages.note(f"{table.name}: row {rows[-1]} holds totals, and was left out.")
        return frame.head(-1), rows.head(-1)
    return frame, rows


def _allow_only_footnotes(
    malformed: list[tuple[int, str]], rows: pl.Series, table: Table, messages: Messages
) -> None:
    for row, cause in malformed:
        is_note = cause == A_NOTE or (
            malformed[0][1] == A_NOTE and cause.startswith("it has 1 field")
        )
        if not is_note or rows.is_empty() or row < rows[-1]:
            remedy = "Correct or remove the row. Put quotes round text that holds the separator."
            raise InputError(f"The row cannot be read: {cause}.", remedy, f"{table.name} row {row}")
    if malformed:
        messages.note(f"{table.name}: {counted(len(malformed), 'row')} of notes skipped.")


def _read_batches(table: Table, wanted: RowFilter) -> list[Batch]:
    fewest_rows = 0 if wanted.texts else table.format.expected_rows / TYPICAL_COMPRESSION_RATIO
    fewest_cells = fewest_rows * len(table.columns)
    remedy = f"Keep only the rows that you need, with {wanted.flag}."
    batches = []
    cells = 0
    # What a compressed file holds shows only as it is read.
    for piece in table.pieces(table.columns):
        batches.append(wanted.applied_to(piece(), table.name))
        cells += batches[-1].frame.height * len(table.columns)
        if max(cells, fewest_cells) > MAX_CELLS:
            raise InputError(
                f"The table has more than {MAX_CELLS:,} cells, and all but records are read whole.",
                remedy,
                table.name,
            )
        require_memory(_BYTES_A_CELL * cells, f"The table {table.name}", remedy)
    return batches


def _ends_in_totals(frame: pl.DataFrame) -> bool:
    """Whether the last row, and no other, has a label such as "Total"."""
    label = next((cell for cell in frame.row(-1) if cell is not None and str(cell).strip()), "")
    if frame.height <= 2 or normalise_name(str(label)) not in _TOTAL_WORDS:
        return False
    texts = (column.head(-1) for column in frame if column.dtype == pl.String)
    return not any((earlier == label).any() for earlier in texts)
