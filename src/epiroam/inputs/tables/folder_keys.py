"""Hive keeps a column that it partitions by in the names of folders, as in `date=2024-03-12`."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from urllib.parse import unquote

import polars as pl

from epiroam.inputs.formats.base import Batch, Format, Piece
from epiroam.inputs.parsing.cell_kinds import is_spelled_as_dates
from epiroam.inputs.parsing.columns import normalise_name
from epiroam.inputs.tables.row_filter import column_in

_KEY = re.compile(r"([^\W\d][\w.-]*)=(.*)")
_EMPTY = "", "__HIVE_DEFAULT_PARTITION__"
_OF_THE_CALENDAR = re.compile(r"year|month|day|hour|week|date|dt|ds")
_Keys = dict[str, str | None]


def with_folder_keys(opened: Format, path: Path, where: Sequence[str], *, fixed: bool) -> Format:
    """A table with dates of its own gets those of its folders only for --where to select by.

    If `fixed`, its rows have no say in that.
    """
    keys = _keys_of(path)
    if not keys:
        return opened
    own = set(map(normalise_name, opened.sample.columns))
    keys = {name: value for name, value in keys.items() if normalise_name(name) not in own}
    if not fixed and any(map(_holds_dates, opened.sample)):
        asked = {normalise_name(column_in(text)) for text in where}
        unwanted = {
            n for n in keys if _OF_THE_CALENDAR.fullmatch(n.lower()) and n.lower() not in asked
        }
        keys = {name: value for name, value in keys.items() if name not in unwanted}
    pieces = partial(_pieces, opened.pieces, keys, opened.sample.columns[0])
    return replace(
        opened, sample=_with(opened.sample, keys), pieces=pieces, folder_keys=tuple(keys)
    )


def _keys_of(path: Path) -> _Keys:
    keys: _Keys = {}
    for folder in path.absolute().parents:
        if not (found := _KEY.fullmatch(folder.name)):
            break
        keys = {found[1]: None if found[2] in _EMPTY else unquote(found[2])} | keys
    parts = {name.lower(): value or "" for name, value in keys.items()}
    year, month, day = (parts.get(name, "") for name in ("year", "month", "day"))
    if (year + month).isdecimal() and day.isdecimal() and len(day) <= 2 and "date" not in parts:
        keys["date"] = f"{year}-{month:0>2}-{day:0>2}"
    return keys


def _holds_dates(values: pl.Series) -> bool:
    if values.dtype != pl.String:
        return values.dtype == pl.Date or isinstance(values.dtype, pl.Datetime)
    return is_spelled_as_dates(values)


def _with(frame: pl.DataFrame, keys: _Keys) -> pl.DataFrame:
    return frame.with_columns(pl.lit(value, pl.String).alias(name) for name, value in keys.items())


def _pieces(
    pieces: Callable[[Sequence[str]], Iterator[Piece]],
    keys: _Keys,
    any_own: str,
    columns: Sequence[str],
) -> Iterator[Piece]:
    wanted = {name: keys[name] for name in columns if name in keys}
    for piece in pieces([name for name in columns if name not in keys] or [any_own]):
        yield partial(_read, piece, wanted, list(columns)) if wanted else piece


def _read(piece: Piece, keys: _Keys, columns: list[str]) -> Batch:
    batch = piece()
    return replace(batch, frame=_with(batch.frame, keys)[columns])
