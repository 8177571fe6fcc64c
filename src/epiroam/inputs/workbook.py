"""Spreadsheets, read as a grid of text so that titles and ids are treated as in a CSV file."""

import zipfile
from dataclasses import replace
from pathlib import Path

import fastexcel
import polars as pl

from epiroam.core.errors import InputError, listed, quoted, suggestion
from epiroam.inputs.batches import Format, in_memory
from epiroam.inputs.layout import find_layout
from epiroam.inputs.sources import damaged

MAX_UNPACKED_BYTES = 1 << 30


def open_workbook(path: Path, sheet: str | None) -> Format:
    _check_archive(path)
    try:
        book = fastexcel.read_excel(path.read_bytes())
        name = _choose_sheet(book, sheet, str(path))
        text, numbers = (
            book.load_sheet(name, header_row=None, skip_rows=0, dtypes=kind).to_polars()
            for kind in ("string", "float")
        )
    except fastexcel.FastExcelError as failure:
        raise damaged(str(path), str(failure)) from None
    grid = pl.DataFrame([_with_all_digits(*pair) for pair in zip(text, numbers, strict=True)])
    filled = pl.any_horizontal(pl.all().str.strip_chars() != "").fill_null(False)
    rows = grid.select(filled).to_series().arg_true()
    if rows.is_empty():
        raise InputError(f"Sheet {quoted(name)} is empty.", "Choose another --sheet.", str(path))
    grid = grid[rows]
    layout = find_layout([[cell or "" for cell in row] for row in grid.head(120).rows()])
    body = grid.slice(layout.first_data_row)
    body.columns = layout.columns
    numbered = (rows.slice(layout.first_data_row) + 1).to_list()
    opened = in_memory(body, f"workbook, sheet {quoted(name)}", numbered)
    return replace(opened, has_header=layout.has_header, remarks=layout.remarks)


def _check_archive(path: Path) -> None:
    if not zipfile.is_zipfile(path):
        return
    with zipfile.ZipFile(path) as archive:
        if not {"[Content_Types].xml", "mimetype"} & set(archive.namelist()):
            raise InputError("This is a zip archive, not a table.", "Unpack it first.", str(path))
        if sum(entry.file_size for entry in archive.infolist()) > MAX_UNPACKED_BYTES:
            raise InputError(
                f"The workbook unpacks to more than {MAX_UNPACKED_BYTES >> 30} GB.",
                "Save the sheet as CSV or Parquet.",
                str(path),
            )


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


def _with_all_digits(text: pl.Series, numbers: pl.Series) -> pl.Series:
    """The library's text rounds fractions to nine places."""
    rounded = text.str.contains(r"^-?(\d+\.\d{6,9}|0)$") & (numbers % 1 != 0)
    return numbers.cast(pl.String).zip_with(rounded.fill_null(False), text)
