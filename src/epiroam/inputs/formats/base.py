"""What every file format offers: named columns, a sample, and pieces that are read on demand."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import polars as pl

from epiroam.core.errors import InputError

ROWS_IN_PIECE = 1 << 19
ROWS_IN_SAMPLE = 2000
MAX_COLUMNS = 20_000
A_NOTE = "it has 1 field, of prose"
"""The cause for a row such as "Source: Ministry of Health"."""


@dataclass(frozen=True)
class Batch:
    frame: pl.DataFrame
    rows: Sequence[int]
    """The number of each row as the user sees it: its line, in a text file."""
    malformed: list[tuple[int, str]] = field(default_factory=list)
    """Row number and cause, for rows that could not be split into the columns."""


Piece = Callable[[], Batch]
"""Parses one part of a file. Pieces can run in any order and on any thread."""


@dataclass(frozen=True)
class Format:
    """One opened file or frame."""

    description: str
    sample: pl.DataFrame
    expected_rows: int
    pieces: Callable[[Sequence[str]], Iterator[Piece]]
    has_header: bool = True
    separator: str | None = None
    messages: Sequence[str] = ()
    dates_from_1904: bool = False
    """A workbook whose day numbers count from 1904, as those of older Macs do."""
    crs: str | None = None
    """Of the geometries, if the file states one other than plain degrees."""
    instants: Sequence[str] = ()
    """Columns of times that carry no zone, of a type in which most writers keep UTC."""
    folder_keys: Sequence[str] = ()
    """Columns that come from the names of its folders."""
    lines_above: Sequence[str] = ()
    """What comes before the data: any titles, the header and a row of units."""


@dataclass(frozen=True)
class Given:
    """What is known of one file's layout without a look at its rows."""

    separator: str | None = None
    header_row: int | None = None
    """Counted from 1; 0 if there is no header."""


def require_few_columns(count: int, where: str) -> None:
    if count > MAX_COLUMNS:
        raise InputError(
            f"The table has more than {MAX_COLUMNS:,} columns.", "Save it in long form.", where
        )


def in_memory(frame: pl.DataFrame, description: str, rows: Sequence[int] | None = None) -> Format:
    numbers = range(1, frame.height + 1) if rows is None else rows

    def pieces(columns: Sequence[str]) -> Iterator[Piece]:
        for first in range(0, frame.height, ROWS_IN_PIECE):
            part = frame[list(columns)].slice(first, ROWS_IN_PIECE)
            batch = Batch(part, numbers[first : first + ROWS_IN_PIECE])
            yield lambda batch=batch: batch  # type: ignore[misc]

    return Format(description, frame.head(ROWS_IN_SAMPLE), frame.height, pieces)


def with_plain_types(frame: pl.DataFrame) -> pl.DataFrame:
    """Categories become text, and extension types what they are stored as."""
    if extended := [n for n, t in frame.schema.items() if isinstance(t, pl.BaseExtension)]:
        frame = frame.with_columns(frame[name].ext.storage() for name in extended)
    coded = [name for name, t in frame.schema.items() if isinstance(t, pl.Categorical | pl.Enum)]
    return frame.cast(dict.fromkeys(coded, pl.String)) if coded else frame


def is_foreign(dtype: Any) -> bool:
    """Arrow types that Polars lacks: times at a fixed offset such as +05:30, and huge decimals."""
    return str(getattr(dtype, "tz", "")).startswith(("+", "-")) or "decimal256" in str(dtype)


def from_arrow(table: Any) -> pl.DataFrame:
    import pyarrow as pa

    for position, column in enumerate(table.schema):
        if is_foreign(column.type):
            plain = (
                pa.timestamp(column.type.unit, "UTC") if hasattr(column.type, "tz") else pa.string()
            )
            table = table.set_column(position, column.name, table.column(position).cast(plain))
    return with_plain_types(pl.DataFrame(table))
