"""What identifies a cell: one column or several, however their numbers are written."""

import re
from collections.abc import Sequence

import polars as pl

from epiroam.inputs.parsing.columns import as_ids, column_named, normalise_name

CELL_NAMES = (
    "cell|cellid|antenna|antennaid|locationid|loc|locid|cgi|ecgi",
    "tower|towerid|site|siteid|bts|btsid|location",
    ".*(antenna|cell|tower)(id)?",
    "ci|cid|eci|nci|ncgi|laci|lacci|laccid|cellidentity|cell(code|no|number|key)|cellule|celda|"
    "celula|(base)?station(id)?",
)

# A cell's number is unique only within these (3GPP TS 23.003), which come before it in this order.
NETWORK_PARTS = "mcc|mobilecountrycode", "mnc|net|mobilenetworkcode|plmn"
AREA_PARTS = (
    "(cell|a|first|start|orig|serving)?(lac|tac|lactac|taclac)(id|code|no|num|dec)?|lai|"
    "(loc|location|tracking)area(code|id)?|area",
    "(rnc|[eg]nb|[eg]?nodeb)(id)?",
)
_MOST_HEX_DIGITS = 15


def cell_columns(given: str, columns: list[str], where: str) -> list[str]:
    """One column, or several joined by plus signs, as in `mcc+net+area+cell`."""
    parts = [given] if given in columns else given.split("+")
    return [column_named(part.strip(), columns, where) for part in parts]


def cell_ids(frame: pl.DataFrame, columns: list[str]) -> pl.Series:
    parts = [as_ids(frame[name]) for name in columns]
    if len(parts) == 1:
        return parts[0]
    return pl.select(pl.concat_str(parts, separator="-")).to_series()


def part_among(pattern: str, columns: Sequence[str], preferred: str = "") -> str | None:
    """The column that holds one part of a cell's key."""
    found = [name for name in columns if re.fullmatch(pattern, normalise_name(name))]
    alike = [name for name in found if normalise_name(name) == normalise_name(preferred)]
    return next(iter(alike or found), None)


def parts_among(columns: Sequence[str]) -> list[str]:
    """All such columns, in the order of the key."""
    return list(filter(None, (part_among(part, columns) for part in (*NETWORK_PARTS, *AREA_PARTS))))


def plainly_written(ids: pl.Series, *, in_hex: bool = False) -> pl.Series:
    """One spelling for 11, 011, 11.0, 1.1e1 and 0x0B; and for 100-11, 100_11 and 0100:0011."""
    part = pl.element()
    digits = part.str.strip_prefix("0x")
    is_hex = (part.str.starts_with("0x") | in_hex) & (digits.str.len_bytes() <= _MOST_HEX_DIGITS)
    number = pl.when(is_hex).then(digits).str.to_integer(base=16, strict=False).cast(pl.String)
    plain = number.fill_null(part.str.replace(r"^0+(\d+)$", "${1}"))
    text = _without_exponents(ids.str.normalize("NFKC").str.to_lowercase())
    # 12.0 is a number, but in 100.12.0 the stops only separate.
    text = text.str.replace_all(r"(^|-)(\d+)[.,]0+(-|$)", "${1}${2}${3}")
    text = text.str.replace_all(r"(^|-)(\d+)[.,]0+(-|$)", "${1}${2}${3}")
    parts = text.str.strip_prefix("'").str.replace_all(r"\b[-_:/|. ]\b|_", "-").str.split("-")
    return parts.list.eval(plain).list.join("-").alias(ids.name)


def _without_exponents(text: pl.Series) -> pl.Series:
    """Only where every digit is still there: 6.2001E+14 stands for many cells."""
    parts = text.str.extract_groups(r"^(\d)\.(\d+)e\+?(\d\d?)$").struct.unnest()
    whole, fraction, exponent = parts
    complete = (fraction.str.len_bytes() == exponent.cast(pl.UInt32, strict=False)).fill_null(False)
    return (whole + fraction).zip_with(complete, text)
