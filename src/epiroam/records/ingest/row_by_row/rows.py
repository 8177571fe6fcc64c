"""Reads each record from its own cells, the header and the options, as a private release must.

A choice that followed the bulk of the rows would let one subscriber with many rows, or with the
casting vote, change how everybody is counted. Rows come out in the same few columns, whatever the
file's layout.
"""

import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import polars as pl

from epiroam.core.errors import InputError
from epiroam.core.results import Messages
from epiroam.inputs.formats.base import Batch, Piece
from epiroam.inputs.formats.sources import Source
from epiroam.inputs.geo.cell_keys import cell_ids
from epiroam.inputs.parsing import times
from epiroam.inputs.parsing.columns import as_ids
from epiroam.inputs.parsing.coordinates import PositionColumns
from epiroam.inputs.parsing.numbers import to_measures
from epiroam.inputs.tables.opening import Table, open_tables
from epiroam.records.ingest import schema
from epiroam.records.ingest.record_ends import RecordEnd
from epiroam.records.ingest.row_by_row.headers import Header, read_header
from epiroam.records.ingest.row_by_row.lines import DECODER, OBJECT, find_header_row, open_lines
from epiroam.records.ingest.row_by_row.times import RowTimeParser
from epiroam.records.ingest.schema import RecordLayout
from epiroam.records.ingest.unusual_layouts import without_header
from epiroam.records.settings import RecordSettings

SPELLINGS = ["user", "date", "clock"]
"""Asked for these columns, a table gives the labels of `RowTimeParser.spellings`."""


def open_without_sniffing(
    records: Source, settings: RecordSettings, messages: Messages
) -> list[Table]:
    find = partial(find_header_row, settings)
    opener = partial(open_lines, settings)
    tables = open_tables(records, settings, messages, skip_empty=True, opener=opener, find=find)
    keys = [re.split("!?=", text)[0].strip() for text in settings.where]
    return [_with_keys(table, keys) if table.columns == [OBJECT] else table for table in tables]


def _with_keys(table: Table, keys: list[str]) -> Table:
    """Gives JSON objects a column for each of these keys, for --where to select by."""
    pieces = partial(_pieces_with_keys, table.format.pieces)
    sample = _batch_with_keys(partial(Batch, table.sample, []), keys).frame
    return replace(table, format=replace(table.format, sample=sample, pieces=pieces))


def _pieces_with_keys(
    pieces: Callable[[Sequence[str]], Iterator[Piece]], columns: Sequence[str]
) -> Iterator[Piece]:
    keys = [name for name in columns if name != OBJECT]
    return (partial(_batch_with_keys, piece, keys) for piece in pieces([OBJECT]))


def _batch_with_keys(piece: Piece, keys: list[str]) -> Batch:
    batch = piece()
    if not keys:
        return batch
    objects = [_object_in(line) or {} for line in batch.frame[OBJECT]]
    return replace(batch, frame=batch.frame.hstack(_as_frame(objects, keys)))


@dataclass(frozen=True)
class RowByRowReader:
    """The reader of one file."""

    table: Table
    settings: RecordSettings
    with_towers: bool
    header: Header | None
    """None for JSON, where each object is its own."""
    sole_user: str | None

    @classmethod
    def of(
        cls, table: Table, settings: RecordSettings, with_towers: bool, messages: Messages
    ) -> "RowByRowReader":
        header = None
        if OBJECT not in table.columns:
            if not table.format.has_header:
                settings = without_header(settings, with_towers, table.name, messages, fits=True)
            header = read_header(
                table.sample.schema, settings, with_towers, table.name, table.format
            )
        sole_user = schema.sole_user(table, settings.user_from) if settings.user_from else None
        return cls(table, settings, with_towers, header, sole_user)

    def first_header(self) -> Header | None:
        """For messages, and never to read by."""
        if self.header is not None:
            return self.header
        headers = (self._header_of(names) for names in _by_keys(self.table.sample[OBJECT])[0])
        return next((each for each in headers if isinstance(each, Header)), None)

    def as_table(self) -> Table:
        """Its sample has one row of each subscriber, so that many rows carry no more weight."""
        rows = self._read(self._sample, []).frame
        rows = rows.filter(as_ids(rows["user"]).is_first_distinct())
        opened = replace(self.table.format, sample=rows, pieces=self._pieces)
        return replace(self.table, format=opened)

    def layout(self) -> RecordLayout:
        header = self.first_header()
        return RecordLayout(
            user="user",
            sole_user=self.sole_user,
            time="micros",
            clock=None,
            clock_digits=0,
            time_format=times.TimeFormat("read row by row"),
            position=None if self.with_towers else PositionColumns("lat", "lon", None, "--crs"),
            cell=["cell"] if self.with_towers else [],
            country=None,
            accuracy=None if self.settings.max_accuracy_m is None else "accuracy",
            offset="offset",
            user_called=header.user if header else None,
            end=RecordEnd("lasts", "duration") if self._may_last() else None,
        )

    def _may_last(self) -> bool:
        """Any JSON object may, whatever keys the others have."""
        return self.header is None or self.header.end is not None

    def sampled_spellings(self) -> pl.DataFrame:
        return self._read(self._sample, SPELLINGS).frame

    def _sample(self) -> Batch:
        return Batch(self.table.sample, range(self.table.sample.height))

    def _pieces(self, columns: Sequence[str]) -> Iterator[Piece]:
        # Bound to no table, so that a cluster is not sent a frame with each of its pieces.
        empty = replace(self.table.format, sample=pl.DataFrame(), pieces=lambda _: iter(()))
        light = replace(self, table=replace(self.table, format=empty))
        for piece in self.table.pieces(self.header.columns() if self.header else [OBJECT]):
            yield partial(light._read, piece, list(columns))

    def _read(self, piece: Piece, columns: list[str]) -> Batch:
        batch = piece()
        if self.header is not None:
            return replace(batch, frame=self._in_columns(batch.frame, self.header, columns))
        groups, others = _by_keys(batch.frame[OBJECT])
        malformed = [(batch.rows[k], "it is not a JSON object") for k in others]
        frames, rows = [self._no_rows(columns)], []
        for names, objects in groups.items():
            header = self._header_of(names)
            numbers = [batch.rows[k] for k in objects]
            if isinstance(header, Header):
                frame = _as_frame(list(objects.values()), header.columns())
                frames.append(self._in_columns(frame, header, columns))
                rows += numbers
            else:
                malformed += [(row, header) for row in numbers]
        return Batch(pl.concat(frames), rows, sorted(malformed))

    def _header_of(self, names: tuple[str, ...]) -> Header | str:
        """Or why these keys make no record."""
        types = pl.Schema(dict.fromkeys(names, pl.String()))
        try:
            return read_header(
                types, self.settings, self.with_towers, self.table.name, self.table.format
            )
        except InputError as error:
            return f"{error.cause} {error.remedy}".rstrip(".")

    def _no_rows(self, columns: list[str]) -> pl.DataFrame:
        position = None if self.with_towers else PositionColumns("y", "x", None, "")
        accuracy = None if self.settings.max_accuracy_m is None else "x"
        header = Header("x", "x", None, None, position, ("x",), accuracy, has_recipient=False)
        return self._in_columns(_as_frame([], ["x", "y"]), header, columns)

    def _in_columns(self, frame: pl.DataFrame, header: Header, columns: list[str]) -> pl.DataFrame:
        sole = pl.repeat(self.sole_user, frame.height, dtype=pl.String, eager=True)
        user = (frame[header.user] if header.user else sole).alias("user")
        parser = RowTimeParser(self.settings, self.table.format.dates_from_1904)
        if columns == SPELLINGS:
            return parser.spellings(frame, header).with_columns(as_ids(user))
        read = parser.of(frame, header)
        lasts = (
            [parser.seconds_lasted(frame, header, read).alias("lasts")] if self._may_last() else []
        )
        read = (header.zone.applied(read, frame) if header.zone else read).with_columns(
            user, *lasts
        )
        if header.position is None:
            read = read.with_columns(cell=cell_ids(frame, list(header.cell)))
        else:
            lat, lon = header.position.read(frame)
            read = read.with_columns(lat=pl.Series(lat), lon=pl.Series(lon))
        if header.accuracy is not None:
            read = read.with_columns(accuracy=to_measures(frame[header.accuracy]))
        return read


_Objects = dict[int, dict[str, Any]]


def _by_keys(lines: pl.Series) -> tuple[dict[tuple[str, ...], _Objects], list[int]]:
    """The objects by their keys and then by index; and the index of each line that is none."""
    groups, others = defaultdict[tuple[str, ...], _Objects](dict), []
    for index, line in enumerate(lines):
        if (found := _object_in(line)) is not None:
            groups[tuple(map(_encodable, found))][index] = found
        else:
            others.append(index)
    return groups, others


def _object_in(line: str) -> dict[str, Any] | None:
    try:
        found = DECODER.decode(line.lstrip("\ufeff"))
    except (ValueError, RecursionError):
        return None
    return found if isinstance(found, dict) else None


def _as_frame(objects: list[dict[str, Any]], names: list[str]) -> pl.DataFrame:
    def text(value: Any) -> str | None:
        if isinstance(value, bool):
            return str(value).lower()
        return _encodable(value) if isinstance(value, str) else None

    columns = {name: [text(found.get(name)) for found in objects] for name in names}
    return pl.DataFrame(columns, schema=dict.fromkeys(names, pl.String))


def _encodable(text: str) -> str:
    """JSON can spell half of a surrogate pair, which no frame can hold."""
    return text if text.isascii() else text.encode(errors="backslashreplace").decode()
