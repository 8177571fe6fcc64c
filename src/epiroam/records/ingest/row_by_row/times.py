"""The time of each record, from its own cells and the options."""

from collections.abc import Callable
from dataclasses import dataclass

import polars as pl

from epiroam.inputs.parsing import time_text, times
from epiroam.records.ingest.record_ends import seconds_in
from epiroam.records.ingest.row_by_row.headers import Header
from epiroam.records.settings import RecordSettings

CLOCK_DIGITS = {"HH": 2, "HHMM": 4, "HHMMSS": 6}
SHORT_DATE, UNCLEAR_DATE, NO_CLOCK = "short date", "unclear date", "no clock"

_LONGEST_DATE = len("2020-03-14")
_CLOCK_START = r"^\s*(1899-|1904-|\d{1,2}\s*[:.hHaApP]|\d{1,6}(\.0)?\s*$)"


@dataclass(frozen=True)
class RowTimeParser:
    settings: RecordSettings
    dates_from_1904: bool

    def of(self, frame: pl.DataFrame, header: Header) -> pl.DataFrame:
        """`micros` and `offset`, as of `times.parse_times`."""
        values = frame[header.time]
        if header.day is not None:
            clock = self._clock(values)
            apart = clock.is_not_null()
            # A bare number that is no clock time is no day number either.
            whole = self._stamps(_only(values, ~apart & _bare_digits(values).is_null()))
            dates = frame[header.day]
        elif header.clock is not None:
            clock = self._clock(frame[header.clock])
            whole = self._stamps(values)
            apart = _is_midnight(values, whole)
            dates = values
        else:
            return self._stamps(values)
        joined = self._midnights(_only(dates, apart)) + clock
        return whole.select(
            micros=pl.when(apart).then(joined).otherwise("micros"),
            offset=pl.when(~apart).then("offset"),
        )

    def seconds_lasted(
        self, frame: pl.DataFrame, header: Header, starts: pl.DataFrame
    ) -> pl.Series:
        if header.end is None:
            return pl.repeat(None, frame.height, dtype=pl.Float64, eager=True)
        values = frame[header.end.column]
        if header.end.kind == "duration":
            return seconds_in(values)
        by_clock = (self._clock(values) - starts["micros"]) % times.MICROSECONDS_A_DAY
        if not (header.day or header.clock):
            by_clock = _only(by_clock, _bare_digits(values).is_null())
        ends = self._stamps(values)
        lasts = ends["micros"] - starts["micros"] - (ends["offset"] - starts["offset"]).fill_null(0)
        return (
            by_clock.fill_null(_only(lasts, ends["offset"].is_null() == starts["offset"].is_null()))
            / 1e6
        )

    def spellings(self, frame: pl.DataFrame, header: Header) -> pl.DataFrame:
        """Labels, in `date` and `clock`, for the cells that an option may be needed for."""
        values = frame[header.time]
        dates = frame[header.day] if header.day else values
        clocks = frame[header.clock] if header.clock else values if header.day else None
        labels = pl.select(pl.repeat(None, frame.height, dtype=pl.String)).to_series()
        date, clock = labels, labels
        if not (self.settings.date_order or self.settings.time_format):
            short = _is_short(values) | _is_short(dates)
            unread = self.of(frame, header)["micros"].is_null() if short.any() else short
            date = labels.set(short, SHORT_DATE).set(short & unread, UNCLEAR_DATE)
        if clocks is None:
            clock = labels.set(self._is_date_alone(values), NO_CLOCK)
        elif not (self.settings.clock_digits or self.settings.clock_unit):
            digits = _bare_digits(clocks)
            names = {size: name for name, size in CLOCK_DIGITS.items()}
            clock = digits.replace_strict(names, default=None, return_dtype=pl.String)
        return pl.DataFrame({"date": date, "clock": clock})

    def _format(self) -> times.TimeFormat:
        stated = self.settings.time_format
        return times.fixed_format(stated, self.settings.date_order, self.dates_from_1904)

    def _stamps(self, values: pl.Series) -> pl.DataFrame:
        return times.parse_times(values, self._format())

    def _midnights(self, dates: pl.Series) -> pl.Series:
        def read(distinct: pl.Series) -> pl.Series:
            days = times.parse_dates(distinct, self._format()).cast(pl.Int64)
            return days * times.MICROSECONDS_A_DAY

        return _once_each(dates, read)

    def _clock(self, values: pl.Series) -> pl.Series:
        """Without --clock-digits, a bare number is HH, HHMM or HHMMSS by its own length."""

        def read(distinct: pl.Series) -> pl.Series:
            digits, unit = self.settings.clock_digits, self.settings.clock_unit
            micros = times.parse_clock(distinct, digits or 0, unit)
            for size in () if digits or unit else CLOCK_DIGITS.values():
                sized = _only(distinct, _bare_digits(distinct) == size)
                micros = micros.fill_null(times.parse_clock(sized, size))
            return micros

        if values.dtype == pl.String and not self.settings.clock_unit:
            return _once_each(_only(values, values.str.contains(_CLOCK_START)), read)
        return _once_each(values, read) if values.dtype.is_integer() else read(values)

    def _is_date_alone(self, values: pl.Series) -> pl.Series:
        if values.dtype != pl.String and not values.dtype.is_numeric():
            return pl.repeat(values.dtype == pl.Date, values.len(), eager=True)
        brief = (values.cast(pl.String).str.len_chars() <= _LONGEST_DATE).fill_null(False)
        if not brief.any():
            return brief
        read = self._stamps(values)
        midnight = (read["micros"] % times.MICROSECONDS_A_DAY == 0) & read["offset"].is_null()
        return (midnight & brief).fill_null(False)


def _only(values: pl.Series, kept: pl.Series) -> pl.Series:
    return pl.select(pl.when(kept).then(values)).to_series()


def _once_each(values: pl.Series, read: Callable[[pl.Series], pl.Series]) -> pl.Series:
    """Dates and clock times repeat, so only the distinct ones are read."""
    distinct = values.drop_nulls().unique()
    if distinct.is_empty():
        return pl.repeat(None, values.len(), dtype=pl.Int64, eager=True)
    return values.replace_strict(distinct, read(distinct), default=None, return_dtype=pl.Int64)


def _is_midnight(values: pl.Series, read: pl.DataFrame) -> pl.Series:
    """On its own clock or in UTC, as a date that was stored as a time is."""
    if isinstance(values.dtype, pl.Datetime):
        return (values.dt.time().cast(pl.Int64) == 0).fill_null(False)
    instants = read["micros"] - read["offset"].fill_null(0)
    midnight = instants % times.MICROSECONDS_A_DAY == 0
    if values.dtype == pl.String:
        midnight |= values.str.contains(r"[T ]00:00:00[.0]* ?[+-]")
    return midnight.fill_null(False)


def _is_short(values: pl.Series) -> pl.Series:
    if values.dtype != pl.String:
        return pl.repeat(False, values.len(), eager=True)
    return time_text.as_text(values).str.contains(time_text.SHORT_DATE).fill_null(False)


def _bare_digits(values: pl.Series) -> pl.Series:
    """2, 4 or 6 for a whole number that is short enough to be a clock time."""
    if values.dtype != pl.String and not values.dtype.is_numeric():
        return pl.repeat(None, values.len(), dtype=pl.UInt32, eager=True)
    digits = values.cast(pl.String).str.extract(r"^\s*([0-9]{1,6})(?:\.0)?\s*$").str.len_bytes()
    return digits + digits % 2
