"""Separated text. Clean stretches take Arrow's parser; only the lines near a fault go slowly."""

import csv
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice
from pathlib import Path
from statistics import median_high

import polars as pl

from epiroam.core.errors import InputError
from epiroam.inputs.formats.base import (
    A_NOTE,
    ROWS_IN_SAMPLE,
    Batch,
    Format,
    Given,
    Piece,
    require_few_columns,
)
from epiroam.inputs.formats.header import (
    ROWS_SNIFFED,
    SEPARATORS,
    HeaderLayout,
    find_layout,
    find_separator,
    is_filled,
    split_line,
    stated_layout,
)
from epiroam.inputs.formats.text import MAX_LINE_BYTES, MAX_LINES_IN_CELL, Block, read_blocks

_SLOW_BYTES = 1 << 15
_PROSE = re.compile(r"^-{3,}$|^[^,;\t|]*[^\W\d]:|(?:[^\W\d]+ ){4}")
"""A rule, a heading or a sentence; and not what is left of a row that was cut off."""
UNDECODED = "its text is not in the encoding of the rest of the file; set --encoding"

csv.field_size_limit(max(csv.field_size_limit(), MAX_LINE_BYTES))


@dataclass(frozen=True)
class Dialect:
    separator: str
    columns: list[str]
    irregular: bool
    """Padding that Arrow's parser would misread: runs of spaces, or spaces before quotes."""


def open_delimited(
    path: Path, encoding: str, head: Block, expected_lines: int, given: Given
) -> Format:
    lines = head.data.decode(errors="replace").split("\n")[:-1]
    leading = next(i for i, line in enumerate(lines) if line.strip())
    declared = re.fullmatch(r'"?sep=(.)"?', lines[leading].strip(" "), re.IGNORECASE)
    if given.header_row:
        leading = given.header_row - 1
        if not "".join(lines[leading : leading + 1]).strip():
            raise InputError(
                f"Row {given.header_row} is empty.", "Correct --header-row.", str(path)
            )
    elif declared and given.header_row == 0:
        leading = min(leading + 1, len(lines) - 1)
    sniffed = lines[leading : leading + ROWS_SNIFFED]
    marks = median_high(max(map(line.count, ",;\t|")) for line in sniffed)
    require_few_columns(marks, str(path))
    separator = declared[1] if declared else find_separator(sniffed, given.separator)
    numbered = list(_records(sniffed, separator, None))
    layout = _layout([cells for _, _, cells in numbered], given)
    require_few_columns(len(layout.columns), str(path))
    starts = [start for start, _, _ in numbered] + [numbered[-1][1]]
    first_line = head.first_line + leading + starts[layout.first_data_row]
    padded = re.search(f'(^|{re.escape(separator)}) +"', "\n".join(sniffed), re.MULTILINE)
    dialect = Dialect(separator, layout.columns, separator == " " or bool(padded))

    absolute = path.absolute()  # a cluster's workers start in other folders

    def pieces(columns: Sequence[str]) -> Iterator[Piece]:
        for block in read_blocks(absolute, encoding):
            yield partial(parse_block, from_line(block, first_line), dialect, list(columns))

    body = from_line(head, first_line)
    sample = _parse_slowly(body, dialect, layout.columns, ROWS_IN_SAMPLE).frame
    description = f"text separated by {SEPARATORS.get(separator, repr(separator))}"
    messages = layout.messages if layout.has_header else [*layout.messages, "no header row"]
    return Format(
        description,
        sample,
        expected_lines,
        pieces,
        layout.has_header,
        separator,
        messages,
        lines_above=lines[: first_line - head.first_line],
    )


def _layout(rows: list[list[str]], given: Given) -> HeaderLayout:
    if given.header_row == 0 and any(map(is_filled, rows)):
        return stated_layout(rows, None)
    return stated_layout(rows, 0) if given.header_row else find_layout(rows)


def from_line(block: Block, line: int) -> Block:
    skip = min(line - block.first_line, block.lines)
    if skip <= 0:
        return block
    return Block(block.first_line + skip, block.lines - skip, block.data.split(b"\n", skip)[-1])


def parse_block(block: Block, dialect: Dialect, wanted: list[str]) -> Batch:
    if dialect.irregular or len(block.data) < _SLOW_BYTES:
        return _parse_slowly(block, dialect, wanted)
    if (frame := _parse_quickly(block, dialect, wanted)) is not None:
        return Batch(frame, range(block.first_line, block.first_line + block.lines))
    middle = block.data.find(b"\n", len(block.data) // 2) + 1
    if middle == len(block.data) or block.data.count(b'"', 0, middle) % 2:
        return _parse_slowly(block, dialect, wanted)
    lines = block.data.count(b"\n", 0, middle)
    upper = replace(block, lines=lines, data=block.data[:middle])
    lower = Block(block.first_line + lines, block.lines - lines, block.data[middle:])
    first = parse_block(upper, dialect, wanted)
    second = parse_block(lower, dialect, wanted)
    return Batch(
        pl.concat([first.frame, second.frame]),
        [*first.rows, *second.rows],
        first.malformed + second.malformed,
    )


def _parse_quickly(block: Block, dialect: Dialect, wanted: list[str]) -> pl.DataFrame | None:
    """The block as a frame, if each of its lines is exactly one filled row."""
    import pyarrow as pa
    from pyarrow import csv as arrow_csv

    if not block.data.isascii() and "\ufffd".encode() in block.data:
        return None
    try:
        table = arrow_csv.read_csv(
            pa.BufferReader(block.data),
            arrow_csv.ReadOptions(
                column_names=dialect.columns, use_threads=False, block_size=len(block.data) + 1
            ),
            arrow_csv.ParseOptions(delimiter=dialect.separator),
            arrow_csv.ConvertOptions(
                include_columns=wanted,
                column_types=dict.fromkeys(wanted, pa.string()),
                null_values=[""],
                strings_can_be_null=True,
            ),
        )
    except pa.ArrowInvalid:
        return None
    frame = pl.DataFrame(table)
    if frame.height != block.lines:
        return None
    maybe_blank = all(column.has_nulls() for column in frame)
    if maybe_blank and frame.select(pl.all_horizontal(pl.all().is_null()).any()).item():
        return None
    return frame


def _parse_slowly(
    block: Block, dialect: Dialect, wanted: list[str], most: int | None = None
) -> Batch:
    width = len(dialect.columns)
    positions = {name: position for position, name in enumerate(dialect.columns)}
    picked = [positions[name] for name in wanted]
    lines = block.data.decode(errors="replace").split("\n")[:-1]
    kept = []
    rows = []
    malformed = []
    for start, _, cells in islice(_records(lines, dialect.separator, width), most):
        if not "".join(cells).strip() or cells[0].startswith("```"):
            continue
        row = block.first_line + start
        if len(cells) == width - 1 and dialect.columns[-1] == f"column_{width}":
            cells.append("")  # other lines end in a separator, and this one does not
        if len(cells) == 1 < width and _PROSE.search(cells[0]):
            malformed.append((row, A_NOTE))
        elif len(cells) < width or "".join(cells[width:]).strip():
            malformed.append((row, f"it has {len(cells)} fields where the table has {width}"))
        elif "\ufffd" in "".join(values := [cells[position] for position in picked]):
            malformed.append((row, UNDECODED))
        else:
            kept.append([value or None for value in values])
            rows.append(row)
    frame = pl.DataFrame(kept, schema=dict.fromkeys(wanted, pl.String), orient="row")
    return Batch(frame, rows, malformed)


def _records(
    lines: Sequence[str], separator: str, width: int | None
) -> Iterator[tuple[int, int, list[str]]]:
    """First line, line after the last, and cells. A stray quote spoils one line, not the rest."""
    start = 0
    while start < len(lines):
        line = lines[start]
        used = 1
        if '"' not in line and separator != " ":
            cells = line.split(separator)
        else:
            cells = split_line(line, separator)
            if line.count('"') % 2:
                following = (text + "\n" for text in lines[start : start + MAX_LINES_IN_CELL])
                reader = csv.reader(
                    following, delimiter=separator, skipinitialspace=True, strict=True
                )
                try:
                    joined = next(reader)
                except csv.Error:
                    joined = None
                if joined is not None and width in (None, len(joined)):
                    cells, used = joined, reader.line_num
        yield start, start + used, cells
        start += used
