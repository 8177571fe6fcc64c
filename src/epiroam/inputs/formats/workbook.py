"""Spreadsheets, read as a grid of text so that titles and ids are treated as in a CSV file."""

import re
import struct
import zipfile
from dataclasses import replace
from pathlib import Path

import fastexcel
import polars as pl

from epiroam.core.errors import InputError, listed, quoted, suggestion
from epiroam.inputs.formats.base import Format, Given, in_memory
from epiroam.inputs.formats.header import ROWS_SNIFFED, FindLayout, HeaderLayout, stated_layout
from epiroam.inputs.formats.sources import damaged

MAX_UNPACKED_BYTES = 1 << 30
_SETTINGS_BYTES = 1 << 22
_XLS_START = re.compile(rb"\x09\x08[\x08\x10]\x00\x00[\x05\x06]\x05\x00")
_XLS_DATE_MODE = 0x22
_XLS_END = 0x0A
_XLSB_PROPERTIES = 153
_XML_1904 = {
    "xl/workbook.xml": rb"""<[\w:]*workbookPr\s[^>]*\bdate1904\s*=\s*["'](1|true)""",
    "content.xml": rb"""<[\w:]*null-date\s[^>]*date-value\s*=\s*["']1904-01-01""",
}


def open_workbook(path: Path, sheet: str | None, given: Given, find: FindLayout) -> Format:
    parts = _archive_parts(path)
    try:
        book = fastexcel.read_excel(path.read_bytes())
        name = _choose_sheet(book, sheet, str(path))
        text, numbers = (
            book.load_sheet(name, header_row=None, skip_rows=0, dtypes=kind).to_polars()
            for kind in ("string", "float")
        )
        if "mimetype" in parts:  # an ods file
            spans = book.load_sheet(name, header_row=None, skip_rows=0, dtypes="duration")
            text = pl.DataFrame(list(map(_with_clocks, text, spans.to_polars())))
    except fastexcel.FastExcelError as failure:
        raise damaged(str(path), str(failure)) from None
    grid = pl.DataFrame([_with_all_digits(*pair) for pair in zip(text, numbers, strict=True)])
    filled = pl.any_horizontal(pl.all().str.strip_chars() != "").fill_null(False)
    rows = grid.select(filled).to_series().arg_true()
    if rows.is_empty():
        raise InputError(f"Sheet {quoted(name)} is empty.", "Choose another --sheet.", str(path))
    grid = grid[rows]
    layout = _layout(grid, rows + 1, given, find, str(path))
    body = grid.slice(layout.first_data_row)
    body.columns = layout.columns
    numbered = (rows.slice(layout.first_data_row) + 1).to_list()
    opened = in_memory(body, f"workbook, sheet {quoted(name)}", numbered)
    return replace(
        opened,
        has_header=layout.has_header,
        messages=layout.messages,
        lines_above=[" ".join(filter(None, row)) for row in grid[: layout.first_data_row].rows()],
        dates_from_1904=_counts_from_1904(path, parts),
    )


def _layout(
    grid: pl.DataFrame, numbers: pl.Series, given: Given, find: FindLayout, where: str
) -> HeaderLayout:
    head = grid.head(ROWS_SNIFFED + (given.header_row or 0))
    rows = [[cell or "" for cell in row] for row in head.rows()]
    if given.header_row is None:
        return find(rows)
    header = numbers.index_of(given.header_row)
    if given.header_row and header is None:
        raise InputError(f"Row {given.header_row} is empty.", "Correct --header-row.", where)
    return stated_layout(rows, header)


def _counts_from_1904(path: Path, parts: set[str]) -> bool:
    """The library allows for it in cells that are formatted as dates, and does not tell."""
    if not parts:
        return _xls_from_1904(path.read_bytes())
    for name in parts & {*_XML_1904, "xl/workbook.bin"}:
        with zipfile.ZipFile(path) as archive, archive.open(name) as part:
            data = part.read(_SETTINGS_BYTES)
        pattern = _XML_1904.get(name)
        return bool(re.search(pattern, data)) if pattern else _xlsb_from_1904(data)
    return False


def _xls_from_1904(data: bytes) -> bool:
    """Walks the workbook's first records: two bytes of kind, two of size, and the content."""
    start = _XLS_START.search(data)
    at = start.start() if start else len(data)
    while at + 6 <= len(data):
        kind, size, value = struct.unpack_from("<3H", data, at)
        if kind in (_XLS_DATE_MODE, _XLS_END):
            return bool(kind == _XLS_DATE_MODE and value == 1)
        at += 4 + size
    return False


def _xlsb_from_1904(data: bytes) -> bool:
    """As in xls, but kind and size are variable-length integers of seven bits a byte."""
    at = 0

    def varint() -> int:
        nonlocal at
        value = 0
        for place, byte in enumerate(data[at : at + 4]):
            value |= (byte & 0x7F) << 7 * place
            at += 1
            if byte < 0x80:
                break
        return value

    while at < len(data):
        kind = varint()
        size = varint()
        if kind == _XLSB_PROPERTIES:
            return any(flags & 1 for flags in data[at : at + 1])
        at += size
    return False


def _archive_parts(path: Path) -> set[str]:
    """The names inside a workbook. An xls file has none."""
    if not zipfile.is_zipfile(path):
        return set()
    with zipfile.ZipFile(path) as archive:
        sizes = [entry.file_size for entry in archive.infolist()]
        parts = set(archive.namelist())
    if sum(sizes) > MAX_UNPACKED_BYTES:
        raise InputError(
            f"The workbook unpacks to more than {MAX_UNPACKED_BYTES >> 30} GB.",
            "Save the sheet as CSV or Parquet.",
            str(path),
        )
    return parts


def _choose_sheet(book: fastexcel.ExcelReader, sheet: str | None, where: str) -> str:
    names = book.sheet_names
    if len(names) > 1 and sheet is not None:
        if sheet not in names:
            raise InputError(f"There is no sheet {quoted(sheet)}.", suggestion(sheet, names), where)
        return sheet
    sheets = [book.load_sheet(name, header_row=None) for name in names] if len(names) > 1 else []
    tables = [s.name for s in sheets if s.width > 1 and s.height > 1 and s.visible == "visible"]
    if len(tables) > 1:
        raise InputError(
            f"Several sheets hold a table: {listed(tables)}.", "Name one with --sheet.", where
        )
    return (tables or names)[0]


def _with_clocks(text: pl.Series, spans: pl.Series) -> pl.Series:
    """The library has no text for an ods file's clock cells, which are spans of time."""
    nanoseconds = spans.dt.total_nanoseconds()
    clocks = nanoseconds.cast(pl.Time, strict=False).dt.to_string("%H:%M:%S%.f")
    return text.fill_null(clocks)


def _with_all_digits(text: pl.Series, numbers: pl.Series) -> pl.Series:
    """The library's text rounds fractions to nine places."""
    rounded = text.str.contains(r"^-?(\d+\.\d{6,9}|0)$") & (numbers % 1 != 0)
    return numbers.cast(pl.String).zip_with(rounded.fill_null(False), text)
