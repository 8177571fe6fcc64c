"""Reads dates and times: typed, as epoch or spreadsheet numbers, or in the usual spellings."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import polars as pl

from epiroam.inputs.parsing.bulk import is_stray, mostly
from epiroam.inputs.parsing.numbers import is_missing, to_measures
from epiroam.inputs.parsing.time_text import SHORT_DATE, as_text, parse_text
from epiroam.inputs.settings import TIME_UNITS, DateOrder

MICROSECONDS_A_DAY = 86_400_000_000
DAYS_FROM_1900_TO_1904 = 1462
"""By how much a spreadsheet's day numbers are lower if it counts from 1904."""

SPREADSHEET_DAYS = TIME_UNITS["spreadsheet"]
# Name: (lowest and highest plausible number, microseconds per unit).
_NUMERIC = {
    SPREADSHEET_DAYS: (20_000, 80_000, MICROSECONDS_A_DAY),
    TIME_UNITS["spreadsheet-1904"]: (20_000, 80_000, MICROSECONDS_A_DAY),
    "epoch seconds": (5e8, 5e9, 1_000_000),
    "epoch milliseconds": (5e11, 5e12, 1_000),
    "epoch microseconds": (5e14, 5e15, 1),
    "epoch nanoseconds": (5e17, 5e18, 0.001),
}
_SPREADSHEET_DAYS_BEFORE_1970 = 25_569
_CLOCK_UNITS = {"seconds": 1, "minutes": 60, "hours": 3600, "days": 86_400}
_CELL_BY_CELL = "read one by one"
_CELLS_TRIED = 200
_QUICK_SHARE = 0.8  # of the cells, for a pattern to be worth trying first; assumed
_EARLIEST_QUICK_MICROS = -(10**16)  # in the year 1653
_FARTHEST_DAY = 3_000_000  # from 1970, or some 8,000 years
# As epoch seconds, YYYYMMDDHH from 1990 on would lie in 2033 or later.
_FIRST_COMPACT_HOUR = 1_990_000_000
_COMPACT = (
    r"^(?:19|20)\d\d(?:0[1-9]|1[0-2])[0-3]\d"
    r"(?:[0-2]\d(?:[0-5]\d){0,2}|[0-2]\d(?:[0-5]\d){2}(?:\d{3}|\d{6}|\.\d+))?$"
)
_QUICK_DATES = {
    None: ["%Y-%m-%d", "%Y/%m/%d"],
    "ymd": ["%Y-%m-%d", "%Y/%m/%d"],
    "dmy": ["%d/%m/%Y", "%d.%m.%Y", "%d-%m-%Y"],
    "mdy": ["%m/%d/%Y"],
}
_QUICK_CLOCKS = [
    f"{gap}%H:%M:%S{fraction}{zone}"
    for gap in " T"
    for fraction in ("", "%.f")
    for zone in ("", "Z", "%#z")
]


@dataclass(frozen=True)
class TimeFormat:
    """How one column spells its times."""

    name: str
    order: DateOrder | None = None
    quick: str | None = None
    """A strptime pattern that reads most cells, tried before the general parser."""
    pattern: str | None = None
    """The user's strptime codes. Nothing else is tried."""
    days: str = SPREADSHEET_DAYS
    """What day numbers are, where cells are read one by one."""

    def from_1904(self) -> "TimeFormat":
        """The same, in a workbook whose day numbers count from 1904."""
        days = TIME_UNITS["spreadsheet-1904"]
        return replace(self, name=days if self.name == SPREADSHEET_DAYS else self.name, days=days)


def fixed_format(stated: str | None, order: DateOrder | None, from_1904: bool) -> TimeFormat:
    """A spelling that needs no sample, so that no cell has a say in how another is read."""
    if stated is None:
        time_format = TimeFormat(_CELL_BY_CELL, order)
    elif stated in TIME_UNITS:
        time_format = TimeFormat(TIME_UNITS[stated])
    else:
        time_format = TimeFormat(f'text like "{stated}"', pattern=stated)
    return time_format.from_1904() if from_1904 else time_format


def stated_format(sample: pl.Series, stated: str | None) -> TimeFormat | None:
    """That of --time-format, if it fits more than stray cells. One option serves many files."""
    if stated is None or not _may_spell_times(sample):
        return None
    time_format = fixed_format(stated, None, False)
    cells = sample.filter(~is_missing(sample))
    if time_format.pattern:
        fitting = parse_times(cells, time_format)["micros"].count()
    else:
        fitting = int(to_measures(cells).is_between(*_NUMERIC[time_format.name][:2]).sum())
    return None if is_stray(fitting, cells.len()) else time_format


def detect_time_format(
    sample: pl.Series, order: DateOrder | None, stated: str | None = None, *, clocks: bool = True
) -> TimeFormat | None:
    """The spelling of the bulk of a column, or None if it does not hold times.

    Without `clocks`, only dates are wanted, for which no quick pattern need be sought.
    """
    if sample.dtype == pl.Date or isinstance(sample.dtype, pl.Datetime):
        return TimeFormat("typed times")
    if not _may_spell_times(sample):
        return None
    if time_format := stated_format(sample, stated):
        return time_format
    text = as_text(sample.filter(~is_missing(sample)))
    if text.is_empty():
        return None
    numbers = to_measures(text)
    if mostly(numbers.is_not_null()) and not mostly(text.str.contains(_COMPACT)):
        # 030120 is a date with its fields run together, and no day number.
        plain = ~text.str.starts_with("0")
        for name, (low, high, _) in _NUMERIC.items():
            if mostly(numbers.is_between(low, high) & plain):
                return TimeFormat(name)
        return None
    text = text.head(_CELLS_TRIED)
    readings = (parse_text(text, guess) for guess in ([order] if order else ["dmy", "mdy"]))
    expected = max(readings, key=lambda frame: frame["micros"].count())
    if _share(expected["micros"].is_not_null()) < 0.5:
        return None
    patterns = _quick_patterns(order) if clocks else []
    quick = next((p for p in patterns if _agrees(_quick(text, p), expected)), None)
    words = {"dmy": "text, day first", "mdy": "text, month first"}
    short = mostly(text.str.contains(SHORT_DATE))
    return TimeFormat(words.get(order or "", "text") if short else "text", order, quick)


def _may_spell_times(values: pl.Series) -> bool:
    return values.dtype == pl.String or values.dtype.is_numeric()


def _quick_patterns(order: DateOrder | None) -> list[str]:
    return [date + clock for date in _QUICK_DATES[order] for clock in _QUICK_CLOCKS]


def parse_times(values: pl.Series, time_format: TimeFormat) -> pl.DataFrame:
    """Columns `micros` since 1970 as written (null if unreadable) and `offset` from UTC.

    `offset` is in microseconds, and null for a time without a zone.
    """
    if values.dtype == pl.Date or isinstance(values.dtype, pl.Datetime):
        zoned = getattr(values.dtype, "time_zone", None) is not None
        return _frame(values.dt.epoch("us"), 0 if zoned else None)
    if not _may_spell_times(values):
        return _frame(pl.repeat(None, values.len(), dtype=pl.Int64, eager=True), None)
    if time_format.pattern:
        return _by_pattern(values, time_format.pattern)
    if time_format.name in _NUMERIC:
        return _numeric(values, time_format.name)
    if time_format.name == _CELL_BY_CELL:
        return _cell_by_cell(values, time_format)
    general = partial(parse_text, order=time_format.order)
    if time_format.quick is None or values.dtype != pl.String:
        return general(values)
    return _in_turn(values, [partial(_quick, pattern=time_format.quick), general])


_Reader = Callable[[pl.Series], pl.DataFrame]


def _in_turn(values: pl.Series, readers: list[_Reader]) -> pl.DataFrame:
    """Each reader gets the cells that those before it could not read."""
    times = readers[0](values)
    for read in readers[1:]:
        if times["micros"].null_count() == values.null_count():
            break
        again = (times["micros"].is_null() & values.is_not_null()).arg_true()
        times = _scattered(times, again, read(values.gather(again)))
    return times


def _scattered(times: pl.DataFrame, rows: pl.Series, part: pl.DataFrame) -> pl.DataFrame:
    return pl.DataFrame([column.scatter(rows, part[column.name]) for column in times])


def _cell_by_cell(values: pl.Series, time_format: TimeFormat) -> pl.DataFrame:
    """Readers agree on any cell that two can read, and all are tried, so order is only speed."""
    readers: list[_Reader] = [partial(_by_size, days=time_format.days)]
    if values.dtype == pl.String:
        readers += [partial(_quick, pattern=each) for each in _quick_patterns(time_format.order)]
    head = values.head(_CELLS_TRIED)
    best = max(readers, key=lambda read: read(head)["micros"].count())
    return _in_turn(values, [best, partial(_in_any_order, order=time_format.order), *readers])


def _in_any_order(values: pl.Series, order: DateOrder | None) -> pl.DataFrame:
    """Without an order, a date such as 13/03/2024 is still read, as it has only one reading."""
    if order:
        return parse_text(values, order)
    day_first = parse_text(values, "dmy")
    years = as_text(values).str.extract(SHORT_DATE, 3)
    if not years.count():
        return day_first
    month_first = parse_text(values, "mdy")
    two_ways = (day_first["micros"] != month_first["micros"]).fill_null(False)
    short_year = years.str.len_chars() == 2
    unclear = two_ways | (short_year & day_first["micros"].is_not_null()).fill_null(False)
    return pl.DataFrame(
        [each.fill_null(month_first[each.name]).set(unclear, None) for each in day_first]
    )


def _by_size(values: pl.Series, days: str) -> pl.DataFrame:
    """Numbers, each in the unit in which it is a plausible time."""
    numbers = to_measures(values)
    hours = numbers.is_between(_FIRST_COMPACT_HOUR, _NUMERIC["epoch seconds"][1]).fill_null(False)
    if hours.any():
        numbers = numbers.set(hours & as_text(values).str.contains(_COMPACT).fill_null(False), None)
    times = _frame(numbers.cast(pl.Int64, strict=False).clear(values.len()), None)
    for name in (days, *(name for name in _NUMERIC if name.startswith("epoch"))):
        rows = numbers.is_between(*_NUMERIC[name][:2]).arg_true()
        if rows.len() == values.len():
            return _numeric(values, name)
        if rows.len():
            times = _scattered(times, rows, _numeric(values.gather(rows), name))
    return times


def _by_pattern(values: pl.Series, codes: str) -> pl.DataFrame:
    text = _trimmed(values, codes)
    if re.search("%-?[HI]", codes) and not re.search("%-?M", codes):
        text += " 00"  # Polars takes no hour without minutes
        codes += " %M"
    if re.search(r"[^.]%f", codes):
        codes = codes.replace("%f", "%6f")
    return _quick(text, _polars_codes(codes))


def _polars_codes(codes: str) -> str:
    """Python's strptime codes as Polars spells them."""
    return codes.replace(".%f", "%.f").replace("%z", "%#z")


def _trimmed(values: pl.Series, codes: str) -> pl.Series:
    """As text. Digits that were stored as a number get their leading zero back."""
    text = as_text(values)
    if re.fullmatch("(%[YymdHMS])+", codes):
        width = len(codes) + 2 * codes.count("Y")
        return text.zip_with(text.str.len_chars() != width - 1, "0" + text).fill_null(text)
    return text


def parse_dates(values: pl.Series, time_format: TimeFormat) -> pl.Series:
    """The calendar date as written, whatever clock time or zone comes with it."""
    if isinstance(values.dtype, pl.Datetime):
        return values.dt.date()
    micros = _as_written(values, time_format)
    days = micros // MICROSECONDS_A_DAY
    return days.set(days.abs().fill_null(0) > _FARTHEST_DAY, None).cast(pl.Date).alias(values.name)


def _as_written(values: pl.Series, time_format: TimeFormat) -> pl.Series:
    """Microseconds, by none of the readers that take an offset off."""
    if values.dtype == pl.Date or not _may_spell_times(values):
        return parse_times(values, time_format)["micros"]
    if time_format.pattern and "%z" in time_format.pattern:
        codes = _polars_codes(time_format.pattern)
        return as_text(values).str.to_date(codes, strict=False).dt.epoch("us")
    if time_format.name == _CELL_BY_CELL:
        numbers = partial(_by_size, days=time_format.days)
        return _in_turn(values, [numbers, partial(_in_any_order, order=time_format.order)])[
            "micros"
        ]
    return parse_times(values, replace(time_format, quick=None))["micros"]


def has_colons(values: pl.Series) -> bool:
    if values.dtype != pl.String:
        return values.dtype in (pl.Time, pl.Duration)
    return mostly(values.drop_nulls().str.contains(":", literal=True))


def parse_clock(values: pl.Series, digits: int, unit: str | None = None) -> pl.Series:
    """Microseconds since midnight, from `06:15:53`, `6:15`, or `61553` with 6 `digits`.

    A bare number of more than `digits` is unreadable. With a `unit`, it counts from midnight.
    """
    if values.dtype == pl.Time:
        return values.cast(pl.Int64) // 1000
    if values.dtype == pl.Duration:
        return values.dt.total_microseconds()
    if not _may_spell_times(values):
        return pl.repeat(None, values.len(), dtype=pl.Int64, eager=True)
    if unit:
        counted = _scaled(values, _CLOCK_UNITS[unit] * 1000) * 1000
        counted = counted.set(~counted.is_between(0, MICROSECONDS_A_DAY).fill_null(False), None)
        return counted.fill_null(parse_clock(values, 0)) if counted.has_nulls() else counted
    # A workbook gives a clock cell the first day of its calendar.
    text = as_text(values).str.replace(r"^(1899-12-3[01]|1904-01-01) ", "")
    bare = text.str.contains(r"^\d+$").fill_null(False)
    padded = (
        text.str.zfill(digits)
        .str.pad_end(6, "0")
        .str.replace(r"^(\d\d)(\d\d)(\d\d)$", "${1}:${2}:${3}")
        .set((text.str.len_chars() > digits).fill_null(False), None)
    )
    times = parse_text("1970-01-01 " + padded.zip_with(bare, text), None)
    return times["micros"].set(times["offset"].is_not_null(), None)


def ends_of_iso_weeks(values: pl.Series) -> pl.Series | None:
    """Such as 2023-W01; None unless most values are. Any other stays as it is."""
    pattern = r"^\s*(\d{4})-?W(\d\d)\s*$"
    if values.dtype != pl.String:
        return None
    if not mostly(values.drop_nulls().head(_CELLS_TRIED).str.contains(pattern)):
        return None
    weeks = values.str.contains(pattern).fill_null(False)
    ends = values.str.replace(pattern, "${1}-${2}-7").str.to_date("%G-%V-%u", strict=False)
    return ends.cast(pl.String).set(~weeks, None).fill_null(values)


def _share(flags: pl.Series) -> float:
    return float(flags.sum()) / max(flags.len(), 1)


def _frame(micros: pl.Series, offset: int | None) -> pl.DataFrame:
    return micros.to_frame("micros").with_columns(offset=pl.lit(offset, pl.Int64))


def _agrees(quick: pl.DataFrame, general: pl.DataFrame) -> bool:
    def instants(times: pl.DataFrame) -> pl.Series:
        return times["micros"] - times["offset"].fill_null(0)

    same = (instants(quick) == instants(general)) & (
        quick["offset"].is_null() == general["offset"].is_null()
    )
    return bool(same.all()) and _share(same) > _QUICK_SHARE


def _quick(text: pl.Series, pattern: str) -> pl.DataFrame:
    times = text.str.to_datetime(pattern, time_unit="us", strict=False, cache=False)
    micros = times.dt.epoch("us")
    # strptime reads the year 20 where we mean 2020; the general parser gets those cells.
    early = (micros < _EARLIEST_QUICK_MICROS).fill_null(False)
    zoned = pattern.endswith("Z") or "%#z" in pattern
    return _frame(micros.set(early, None) if early.any() else micros, 0 if zoned else None)


def _numeric(values: pl.Series, name: str) -> pl.DataFrame:
    unit = _NUMERIC[name][2]
    if values.dtype.is_float() or values.dtype.is_decimal():
        micros = _scaled(values, unit)
    else:
        whole = values.cast(pl.Int64, strict=False)
        limit = min(int(9e18 / unit), 2**63 - 1)
        micros = whole // 1000 if unit < 1 else whole.clip(-limit, limit) * int(unit)
        if whole.null_count() > values.null_count():
            micros = micros.fill_null(_scaled(values, unit))
    if name.startswith("epoch"):
        return _frame(micros, 0)
    # A day number holds about a microsecond, and spreadsheets keep milliseconds.
    rounded = (micros.clip(-(10**18), 10**18) + 500) // 1000 * 1000
    days = _SPREADSHEET_DAYS_BEFORE_1970
    if name != SPREADSHEET_DAYS:
        days -= DAYS_FROM_1900_TO_1904
    return _frame(rounded - days * MICROSECONDS_A_DAY, None)


def _scaled(values: pl.Series, unit: float) -> pl.Series:
    return (to_measures(values) * unit).round().cast(pl.Int64, strict=False)
