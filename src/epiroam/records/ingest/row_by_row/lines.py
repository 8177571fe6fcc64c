"""Opens text so that each line is one row, and no line has a say in how another is split."""

import codecs
import json
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import polars as pl

from epiroam.core.errors import InputError
from epiroam.inputs.formats import gps_tracks
from epiroam.inputs.formats.base import ROWS_IN_SAMPLE, Batch, Format, Given, Piece, in_memory
from epiroam.inputs.formats.delimited import Dialect, from_line, parse_block
from epiroam.inputs.formats.header import (
    SEPARATORS,
    HeaderLayout,
    find_separator,
    split_line,
    stated_layout,
)
from epiroam.inputs.formats.json_lines import read_json
from epiroam.inputs.formats.sources import compression_of
from epiroam.inputs.formats.text import Block, detect_encoding, read_blocks, stated_encoding
from epiroam.inputs.parsing.cell_kinds import kind_of
from epiroam.inputs.tables.opening import HEAD_BYTES, header_row_of
from epiroam.records.ingest.row_by_row.headers import is_header
from epiroam.records.settings import RecordSettings

OBJECT = "JSON object"
"""The only column of a JSON file. Each object is its own header."""
DECODER = json.JSONDecoder(parse_int=str, parse_float=str, parse_constant=str)
_MOST_TITLE_LINES = 120

_JSON_START = re.compile(r'\s*\{\s*"')
_USUAL_COLUMNS = 4
_TYPICAL_PACKING_RATIO = 4
_Parser = Callable[[Block, list[str]], Batch]


def open_lines(settings: RecordSettings, path: Path, head: bytes, _: object) -> Format | None:
    """None for a GeoLife track, whose layout is fixed and whose rows are all one person's."""
    given = Given(settings.separator, header_row_of(path, settings))
    encoding = _encoding(head, settings.encoding)
    text = head.decode(encoding, errors="replace").lstrip("\ufeff \t\r\n")
    if text.startswith(gps_tracks.GEOLIFE_MARK):
        return None
    if export := gps_tracks.open_export(path, encoding, text):
        return export
    if re.match(r"\[\s*\{", text):
        objects = map(json.dumps, read_json(path, encoding, DECODER))
        return in_memory(pl.Series(OBJECT, objects, pl.String).to_frame(), "JSON")
    if not text.strip():
        raise InputError("The file is empty.", "Export it again.", str(path))
    first = _first_block(path, encoding, _MOST_TITLE_LINES + (given.header_row or 0))
    lines = _lines_of(first).head(_MOST_TITLE_LINES + (given.header_row or 0)).to_list()
    opened = partial(_as_format, path, encoding, first)
    if not _positions(settings) and any(
        map(_JSON_START.match, _above_records(lines, given, settings))
    ):
        return opened("JSON Lines", [OBJECT], 1, _parse_objects)
    header = _find_header(lines, given, settings, str(path))
    if header is None:
        columns = [f"column_{k}" for k in range(1, _width_without_header(settings) + 1)]
        parse = partial(_parse_without_header, columns, given.separator)
        return replace(opened("text", columns, 1, parse), has_header=False, separator="any")
    index, separator = header
    columns = stated_layout([split_line(lines[index], separator)], 0).columns
    parse = partial(_parse_below_header, Dialect(separator, columns, separator == " "))
    description = f"text separated by {SEPARATORS.get(separator, repr(separator))}"
    return replace(opened(description, columns, index + 2, parse), separator=separator)


def find_header_row(settings: RecordSettings, rows: Sequence[Sequence[str]]) -> HeaderLayout:
    """The same for the cells of a workbook."""
    if _positions(settings):
        return stated_layout(rows, None)
    for index, cells in enumerate(rows):
        if is_header(cells, settings):
            return stated_layout(rows, index)
        if _is_usual_record(cells):
            return stated_layout(rows, None)
    return stated_layout(rows, 0)


def _encoding(head: bytes, declared: str | None) -> str:
    """By a byte-order mark or the option. UTF-16 without a mark shows in the first two letters."""
    found = detect_encoding(head[:4], None)[0]
    return found if found.startswith("utf-16-") else stated_encoding(head, declared)


def _first_block(path: Path, encoding: str, lines: int) -> Block:
    first = Block(1, 0, b"")
    for block in read_blocks(path, encoding, HEAD_BYTES):
        first = Block(1, first.lines + block.lines, first.data + block.data)
        if first.lines >= lines:
            break
    return first


def _lines_of(block: Block) -> pl.Series:
    return pl.Series([block.data.decode(errors="replace")]).str.split("\n").explode()[:-1]


def _as_format(
    path: Path,
    encoding: str,
    head: Block,
    description: str,
    columns: list[str],
    first_line: int,
    parse: _Parser,
) -> Format:
    absolute = path.absolute()  # a cluster's workers start in other folders

    def pieces(wanted: Sequence[str]) -> Iterator[Piece]:
        for block in read_blocks(absolute, encoding):
            yield partial(parse, from_line(block, first_line), list(wanted))

    size = path.stat().st_size * (_TYPICAL_PACKING_RATIO if compression_of(path) else 1)
    sample = parse(from_line(head, first_line), columns).frame.head(ROWS_IN_SAMPLE)
    return Format(description, sample, size * head.lines // len(head.data), pieces)


def _separator_of(line: str, stated: str | None) -> str:
    if stated and stated in line:
        return stated
    return find_separator([line.removeprefix("#")])


def _above_records(lines: list[str], given: Given, settings: RecordSettings) -> Iterator[str]:
    """The lines down to the header, or down to the first record of a file that has none."""
    for line in lines:
        yield line
        cells = split_line(line, _separator_of(line, given.separator))
        if is_header(cells, settings) or _is_usual_record(cells):
            return


def _is_usual_record(cells: Sequence[str]) -> bool:
    """Subscriber, time, latitude, longitude."""
    kinds = [kind_of(cell) for cell in cells[1:_USUAL_COLUMNS]]
    return kinds[:1] in (["date"], ["number"]) and kinds[1:] == ["number", "number"]


def _find_header(
    lines: list[str], given: Given, settings: RecordSettings, where: str
) -> tuple[int, str] | None:
    """Its index and its separator."""
    if given.header_row:
        if not "".join(lines[given.header_row - 1 : given.header_row]).strip():
            raise InputError(f"Row {given.header_row} is empty.", "Correct --header-row.", where)
        return given.header_row - 1, _separator_of(lines[given.header_row - 1], given.separator)
    if given.header_row == 0 or _positions(settings):
        return None
    declared = re.fullmatch(r'"?sep=(.)"?', lines[0].strip(" "), re.IGNORECASE)
    given = replace(given, separator=declared[1]) if declared else given
    *_, (index, line) = enumerate(_above_records(lines, given, settings))
    separator = _separator_of(line, given.separator)
    if is_header(cells := split_line(line, separator), settings):
        return index, separator
    # Columns that were named must be in some header, and this one may only have lost its accents.
    if not all(map(str.isascii, _named_columns(settings))):
        for above, text in enumerate(lines[: index + 1]):
            if "\ufffd" in text and len(split_line(text, separator)) == len(cells):
                return above, separator
    if _is_usual_record(cells):
        return None
    # Its names will not do, and the error that follows says which are lacking.
    index = next(k for k, line in enumerate(lines) if line.strip())
    return index, _separator_of(lines[index], given.separator)


def _named_columns(settings: RecordSettings) -> list[str]:
    keys = {"user", "time", "clock", "lat", "lon", "cell", "accuracy"}
    given = settings.model_dump(include=keys, exclude_none=True)
    return [part.strip() for name in given.values() for part in name.split("+")]


def _positions(settings: RecordSettings) -> bool:
    """Whether the options give every column by its position, so that no header is needed."""
    place = settings.cell or (settings.lat and settings.lon)
    complete = (settings.user or settings.user_from) and settings.time and place
    return bool(complete) and all(map(str.isdecimal, _named_columns(settings)))


def _width_without_header(settings: RecordSettings) -> int:
    positions = [int(name) for name in _named_columns(settings) if name.isdecimal()]
    return max(positions) if _positions(settings) else max([_USUAL_COLUMNS, *positions])


def _parse_objects(block: Block, _: list[str]) -> Batch:
    lines = _lines_of(block).alias(OBJECT)
    filled = (lines.str.strip_chars() != "").arg_true()
    return Batch(lines.gather(filled).to_frame(), (filled + block.first_line).to_list())


def _parse_below_header(dialect: Dialect, block: Block, wanted: list[str]) -> Batch:
    """The quick and the slow parser differ on some lines, so those are first mended or removed."""
    data = block.data if block.data.isascii() else block.data.replace(codecs.BOM_UTF8, b"")
    if b'"' not in data and b"`" not in data:
        return parse_block(replace(block, data=data), dialect, wanted)
    mark = rf"\x{{{ord(dialect.separator):x}}}"
    cell = f'(?: *"(?:[^"]|"")*" *|[^"{mark}]*)'
    lines = _with_inner_quotes_escaped(_lines_of(replace(block, data=data)), mark)
    sound = lines.str.contains(f"^{cell}(?:{mark}{cell})*$") & ~lines.str.contains('^[ "]*```')
    mended = lines.set(~sound, "")
    if b' "' in data and dialect.separator != " ":
        mended = mended.str.replace_all(f'(^|{mark}) *("(?:[^"]|"")*")', "${1}${2}")
    data = (mended + "\n").str.join().item().encode()
    batch = parse_block(replace(block, data=data), dialect, wanted)
    cause = "its quotes do not pair up within the line"
    unsound = [(block.first_line + k, cause) for k in (~sound).arg_true()]
    return replace(batch, malformed=sorted(batch.malformed + unsound))


def _with_inner_quotes_escaped(lines: pl.Series, mark: str) -> pl.Series:
    """In a line where no cell opens with a quote, one is a plain letter, as in `5" screen`."""
    plain = lines.str.contains('"', literal=True) & ~lines.str.contains(f'(^|{mark}) *"')
    if not plain.any():
        return lines
    doubled = lines.str.replace_all('"', '""', literal=True)
    return doubled.str.replace_all(f'[^{mark}]*"[^{mark}]*', '"${0}"').zip_with(plain, lines)


def _parse_without_header(
    columns: list[str], stated: str | None, block: Block, wanted: list[str]
) -> Batch:
    """Each line is split at the first of the separators that it holds."""
    line = pl.col("line")
    marks = [stated] if stated else list(SEPARATORS)
    cells = pl.coalesce(
        pl.when(line.str.contains(mark, literal=True)).then(_cells(line, mark)) for mark in marks
    )
    rows = (
        _lines_of(block)
        .to_frame("line")
        .with_row_index("row", block.first_line)
        .filter(line.str.strip_chars() != "")
        .select("row", cells=cells)
    )
    whole = rows["cells"].list.len().fill_null(0) >= len(columns)
    frame = rows.filter(whole).select(
        pl.col("cells").list.get(columns.index(name)).str.strip_chars('" \ufeff').alias(name)
        for name in wanted
    )
    cause = f"it has fewer than {len(columns)} fields"
    malformed = [(row, cause) for row in rows["row"].filter(~whole)]
    return Batch(frame, rows["row"].filter(whole).to_list(), malformed)


def _cells(line: pl.Expr, mark: str) -> pl.Expr:
    if mark == " ":
        return line.str.extract_all(r'"[^"]*"|[^ ]+')
    ending = rf"\x{{{ord(mark):x}}}"
    with_ends = (line + mark).str.extract_all(f'(?: *"(?:[^"]|"")*" *|[^{ending}]*){ending}')
    return with_ends.list.eval(pl.element().str.strip_suffix(mark))
