"""Opens a set of record files, and works out what their columns hold."""

import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path

from epiroam.core.errors import InputError, counted, listed
from epiroam.core.results import Messages
from epiroam.inputs.formats.sources import Source, compression_of, expand, paths_among, plain_name
from epiroam.inputs.geo.towers import Towers
from epiroam.inputs.geo.zones import Zones
from epiroam.inputs.parsing.columns import normalise_name
from epiroam.inputs.tables.loading import name_of
from epiroam.inputs.tables.opening import Table, open_tables
from epiroam.records.ingest.cells import cells_in_use, join_towers, join_towers_by_name
from epiroam.records.ingest.row_by_row.checks import refuse_ambiguous_rows
from epiroam.records.ingest.row_by_row.rows import RowByRowReader, open_without_sniffing
from epiroam.records.ingest.schema import USER, RecordLayout, find_layouts
from epiroam.records.ingest.selection import check_selection, selected
from epiroam.records.ingest.stated_zones import tell_of_zone
from epiroam.records.settings import RecordSettings

_WITHIN = r"([/\\]\S*[^\s.,:])?"
"""What follows the name of an archive, for a file in it."""


@dataclass(frozen=True)
class RecordFiles:
    """Record files whose columns are understood, and of which only samples have been read."""

    tables: list[Table]
    layouts: list[RecordLayout]
    towers: Towers | None
    named_after_subscribers: bool
    where: tuple[str, ...]
    """The option of that name, without any id or position."""
    without_records: tuple[Path, ...] = ()

    @property
    def paths(self) -> tuple[Path, ...]:
        return self._record_paths + (self.towers.paths if self.towers else ())

    @property
    def expected_rows(self) -> int:
        return sum(table.format.expected_rows for table in self.tables)

    @property
    def personal_paths(self) -> tuple[Path, ...]:
        """Those whose names are ids."""
        return self._record_paths if self.named_after_subscribers else ()

    @property
    def _record_paths(self) -> tuple[Path, ...]:
        return tuple(dict.fromkeys(paths_among(t.file for t in self.tables) + self.without_records))


def open_records(
    records: Source,
    towers: Source | None,
    settings: RecordSettings,
    messages: Messages,
    zones: Zones | None = None,
) -> RecordFiles:
    """Each choice in reading them follows the bulk of the rows."""
    naming_files = Messages()
    opened = open_tables(records, settings, naming_files, skip_empty=True)
    personal = _are_personal(opened, settings)
    opened = _with_safe_names(opened, personal, naming_files, messages)
    tables = [table for table in opened if table.sample.height]
    if not tables:
        raise InputError(
            "There are no records below the header.", "Export it again.", opened[0].name
        )
    if empty := [table for table in opened if not table.sample.height]:
        messages.warn(
            f"No records were found in {counted(len(empty), 'file')}, such as {empty[0].name}."
        )
    _warn_if_cut_short(tables, messages)
    where = check_selection(tables, settings, messages, may_stop=True)
    tables = [selected(table, settings) for table in tables]
    layouts = find_layouts(tables, settings, towers is not None, messages)
    read, of_towers = None, Messages()
    if towers is not None:
        read, layouts = join_towers(towers, zones, tables, layouts, settings, of_towers)
    for table, layout in zip(tables, layouts, strict=True):
        described = "; ".join([layout.describe(), *table.format.messages])
        messages.understood("Records", "" if personal else name_of(tables), described)
    messages.notes += of_towers.notes
    messages.warnings += of_towers.warnings
    return RecordFiles(tables, layouts, read, personal, where, paths_among(t.file for t in empty))


def open_records_row_by_row(
    records: Source,
    towers: Source | None,
    settings: RecordSettings,
    messages: Messages,
    zones: Zones | None = None,
) -> RecordFiles:
    """No row has a say in how another is read. Samples hold one row of each subscriber."""
    naming_files = Messages()
    opened = open_without_sniffing(records, settings, naming_files)
    with _blaming_the_encoding(opened, settings):
        where = check_selection(opened, settings, messages, may_stop=False)
        readers = [
            RowByRowReader.of(
                selected(table, settings, search=False), settings, towers is not None, messages
            )
            for table in opened
        ]
    tables = [reader.as_table() for reader in readers]
    personal = _are_personal(tables, settings)
    tables = _with_safe_names(tables, personal, naming_files, messages)
    _warn_if_cut_short(tables, messages)
    refuse_ambiguous_rows(readers, tables, messages)
    layouts = [reader.layout() for reader in readers]
    headers = list(filter(None, (reader.first_header() for reader in readers)))
    for reader in readers:
        # The keys of a JSON object are somebody's record.
        columns = listed(reader.header.columns()) if reader.header else "its keys"
        described = f"each row is read on its own, from {columns}"
        messages.understood("Records", "" if personal else name_of(tables), described)
    for header in headers:
        tell_of_zone(header.zone, header.time_columns(), settings, messages)
    if any(header.has_recipient for header in headers):
        messages.warn(
            "Each call counts for its caller only. If it counted for the recipient too, one "
            "caller's rows could change the counts without limit."
        )
    read = None
    if towers is not None:
        in_use = cells_in_use(tables, layouts)
        read = join_towers_by_name(towers, zones, readers, in_use, settings, messages)
    return RecordFiles(tables, layouts, read, personal, where)


@contextmanager
def _blaming_the_encoding(tables: list[Table], settings: RecordSettings) -> Iterator[None]:
    """A column that is not found in a header that does not decode is no fault of its flag."""
    try:
        yield
    except InputError as error:
        garbled = [table.name for table in tables if "\ufffd" in "".join(table.columns)]
        if error.where not in garbled:
            raise
        raise InputError(
            f"The header is not in {(settings.encoding or 'utf-8').upper()}, and a private release "
            "may not guess the encoding from the rows.",
            f"Name it, as in --encoding=cp1252. Read as it is: {error.cause}",
            error.where,
        ) from None


def _are_personal(tables: list[Table], settings: RecordSettings) -> bool:
    return bool(settings.user_from) or any(_names_its_subscriber(t, settings) for t in tables[:3])


def _with_safe_names(
    tables: list[Table], personal: bool, naming_files: Messages, messages: Messages
) -> list[Table]:
    """Passes on the messages from opening them, unless that would name subscribers."""
    if not personal:
        messages.notes += naming_files.notes
        messages.warnings += naming_files.warnings
        return tables
    if naming_files.warnings:
        messages.warn(
            "Some record files were skipped or are not UTF-8. Run `epiroam check` on them."
        )
    return [replace(table, name=f"file {k} of {len(tables)}") for k, table in enumerate(tables, 1)]


def _warn_if_cut_short(tables: list[Table], messages: Messages) -> None:
    if cut := [table.name for table in tables if _ends_within_a_line(table)]:
        messages.warn(
            f"There is no line end after the last row of {counted(len(cut), 'file')}, such as "
            f"{cut[0]}. Check that it was not cut short."
        )


def _names_its_subscriber(table: Table, settings: RecordSettings) -> bool:
    """As does a file for each person, or a folder that is partitioned by them."""
    named = [
        name
        for name in table.columns
        if normalise_name(name) == normalise_name(settings.user or "")
    ]
    for name in [*named, *USER.candidates(table.columns)]:
        values = table.sample[name].drop_nulls()
        if table.path and not values.dtype.is_nested() and values.n_unique() == 1:
            own, folder = str(values[0]).strip(), table.path.parent.name.rpartition("=")[2]
            # A short id may be part of any name by chance.
            if own in (plain_name(table.path).stem, folder) or (own[4:] and own in str(table.path)):
                return True
    return False


def _ends_within_a_line(table: Table) -> bool:
    """Only plain text can be cut without a trace."""
    if table.path is None or not table.format.separator or compression_of(table.path):
        return False
    with table.path.open("rb") as stream:
        stream.seek(max(table.path.stat().st_size - 8, 0))
        return not stream.read().rstrip(b"\0\x1a").endswith((b"\n", b"\r"))


@contextmanager
def without_file_names(records: Source, settings: RecordSettings) -> Iterator[None]:
    """Where the names of files are ids, an error tells a file by its place among them."""
    try:
        yield
    except InputError as error:
        paths, personal = tuple[Path, ...](), bool(settings.user_from)
        with suppress(InputError):
            paths = paths_among(expand(records)[0])
        for path in paths[:3]:
            with suppress(InputError):
                personal |= _names_its_subscriber(
                    open_tables(path, settings, Messages())[0], settings
                )
        if not personal:
            raise
        texts = [error.cause, error.remedy, error.where]
        for k, path in enumerate(paths, 1):
            for name in (str(path.absolute()), str(path)):
                texts = [
                    re.sub(f"{re.escape(name)}{_WITHIN}", f"file {k} of {len(paths)}", text)
                    for text in texts
                ]
        raise InputError(*texts) from None
