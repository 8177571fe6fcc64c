"""Recognises columns by name. A doubt is an error that names the candidates and the flag."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass

import polars as pl

from epiroam.core.errors import InputError, listed, quoted, suggestion
from epiroam.inputs.parsing import vocabulary

_ID_POSITION_OR_TIME = re.compile(r"\d{6}|[\da-fA-F]{12}|\d[.,]\d{3}|\d[:h]\d\d")
_NOT_SHOWN = "not shown, as their names look like data"


def normalise_name(name: str) -> str:
    """A name without case, accents, spaces or punctuation."""
    letters = unicodedata.normalize("NFKD", name.casefold())
    return "".join(letter for letter in letters if letter.isalnum())


@dataclass(frozen=True)
class ColumnSpec:
    """What a column is for. `names` are patterns for normalised names, the most telling first."""

    meaning: str
    flag: str
    names: tuple[str, ...]

    def candidates(self, columns: Sequence[str]) -> list[str]:
        for pattern in self.names:
            if matches := [name for name in columns if re.fullmatch(pattern, normalise_name(name))]:
                return matches
        return []

    def find(self, columns: Sequence[str], given: str | None, where: str) -> str | None:
        if given is not None:
            return column_named(given, columns, where)
        matches = self.candidates(columns)
        return self.require_one(matches, where) if matches else None

    def require_one(self, matches: Sequence[str], where: str) -> str:
        if len(matches) > 1:
            raise InputError(
                f"Several columns could hold {self.meaning}: {listed(matches)}.",
                self._remedy(f"the right one, as in {self.flag}={quoted(matches[0])}"),
                where,
            )
        return matches[0]

    def require(self, columns: Sequence[str], given: str | None, where: str) -> str:
        if (found := self.find(columns, given, where)) is None:
            raise InputError(
                f"No column was recognised as {self.meaning}. The columns are {shown(columns)}.",
                self._remedy(f"it with {self.flag}"),
                where,
            )
        return found

    def _remedy(self, ending: str) -> str:
        if self.flag:
            return f"Name {ending}."
        return f"Call the right column {quoted(self.names[0].split('|')[0])}, and no other."


def shown(columns: Sequence[str]) -> str:
    return _NOT_SHOWN if _look_like_data(columns) else listed(columns)


def _look_like_data(columns: Sequence[str]) -> bool:
    """A row that was taken for the header may be somebody's record, which no message may quote."""
    return any(_ID_POSITION_OR_TIME.search(name) for name in columns)


def column_named(given: str, columns: Sequence[str], where: str) -> str:
    """The column with this name in any spelling, or at this position counted from 1."""
    if given in columns:
        return given
    alike = [name for name in columns if normalise_name(name) == normalise_name(given)]
    if len(alike) == 1:
        return alike[0]
    if given.isdecimal() and 1 <= int(given) <= len(columns):
        return columns[int(given) - 1]
    hidden = _look_like_data(columns)
    remedy = f"The columns are {_NOT_SHOWN}." if hidden else suggestion(given, columns)
    raise InputError(f"There is no column {quoted(given)}.", remedy, where)


def as_ids(values: pl.Series) -> pl.Series:
    """Ids as trimmed text, null where empty. `007`, `NA` and 20 digits come through unchanged."""
    if values.dtype.is_nested():
        raise InputError(
            f"Column {quoted(values.name)} holds lists, not ids.", "Name another column."
        )
    if values.dtype.is_float():
        values = values.fill_nan(None)
        # pandas turns integers with gaps into floats.
        whole = (values % 1 == 0) & (values.abs() < 2**53)
        integers = values.cast(pl.Int64, strict=False).cast(pl.String)
        values = integers if whole.all() else integers.zip_with(whole, values.cast(pl.String))
    elif values.dtype == pl.Binary:
        values = values.bin.encode("hex")
    text = values.cast(pl.String).str.strip_chars()
    if text.str.starts_with("'").any():
        text = text.str.replace(r"^'([=@+-])", "${1}")
    return text.replace("", None)


def positions_among(values: pl.Series, *labels: list[str]) -> pl.Series:
    """The index of each value in the list of labels that knows the most of them; else null."""
    tries = (values.cast(pl.Enum(each), strict=False) for each in labels)
    return min(tries, key=pl.Series.null_count).to_physical().cast(pl.Int64)


LATITUDE = ColumnSpec(
    "the latitude",
    "--lat",
    (
        "lat|latitude|latitud|breitengrad",
        "(?!flat).*lat|.*latitude.*|lat(d|deg|degrees?|dd|dms|wgs84|\\d+)",
        "latitudine|breite|lintang|enlem|широта|纬度|緯度|위도|latt?itude",
    ),
)
LONGITUDE = ColumnSpec(
    "the longitude",
    "--lon",
    (
        "lon|lng|long|longitude|longitud|langengrad",
        ".*(lon|lng)|.*longitude.*|(lon|lng|long)(d|deg|degrees?|dd|dms|wgs84|\\d+)",
        "(site|cell|tower|bts|antenna|station|mast|gps|geo|pos|loc)long|longitudine|lange|bujur|"
        "boylam|долгота|经度|経度|經度|경도|long?titude",
    ),
)
EASTING = ColumnSpec("the x coordinate", "--lon", ("x|easting|(dev|pos|point|coord|utm)x|xcoord",))
NORTHING = ColumnSpec(
    "the y coordinate", "--lat", ("y|northing|(dev|pos|point|coord|utm)y|ycoord",)
)
GEOMETRY = ColumnSpec(
    "the geometry", "", ("geometry|geom|wkt|point", "thegeom|wkb|wkbgeometry|geomwkt|geometrywkt")
)
DATE = ColumnSpec(
    "the date",
    "--date-column",
    (
        "date|day|fecha|data|datum|dia|jour|tag",
        "week|weekend(ing)?|weekstart(ing)?|time|datetime|timestamp|timevalue",
        ".*date.*",
        vocabulary.DATE.pattern,
    ),
)
