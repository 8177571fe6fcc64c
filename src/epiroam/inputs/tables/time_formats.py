"""How the times of a set of record files are spelled, by the bulk of their values."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence

import numpy as np
import polars as pl

from epiroam.core.errors import InputError, quoted
from epiroam.inputs.parsing import times
from epiroam.inputs.parsing.bulk import DECISIVE_SHARE, is_decisive, is_stray, mostly
from epiroam.inputs.parsing.date_order import find_date_order, short_dates
from epiroam.inputs.parsing.numbers import to_measures
from epiroam.inputs.parsing.time_text import as_text
from epiroam.inputs.settings import TIME_UNITS, DateOrder, TableSettings
from epiroam.inputs.tables.opening import Table

Columns = Sequence[tuple[Table, str]]
"""One column of each file."""

_DATES = "%y%m%d", "%d%m%y", "%m%d%y", "%d%m%Y", "%m%d%Y", "%Y%j"
_GAPS, _CLOCKS = (" ", "_", "T", "-", ""), ("%H%M%S", "%H%M", "%H:%M:%S", "%H:%M")
_ZONE_NAME = r":\d\d[.\d]* ([A-Z]{3,5}\b|[A-Z][a-z]+/[\w/-]+)"
_WITH_A_ZONE = "%Y-%m-%d %H:%M:%S {}", "%Y-%m-%d %H:%M:%S.%f {}", "%a %b %d %H:%M:%S {} %Y"
_PLAUSIBLE = 6.3e14, 4.1e15  # microseconds: the years 1990 to 2099
_CELLS_TRIED = 200
_WITH_COLONS = 0
_UNITS = ("days", 1), ("hours", 24), ("minutes", 1440), ("seconds", 86_400)
_CLOCK_NAMES = {2: "HH", 4: "HHMM", 6: "HHMMSS"}


def time_formats(columns: Columns, settings: TableSettings) -> list[times.TimeFormat]:
    """Each file has its own, except that day or month first is decided once."""
    stated = [times.stated_format(t.sample[name], settings.time_format) for t, name in columns]
    unstated = [column for column, found in zip(columns, stated, strict=True) if not found]
    order = settings.date_order or _date_order(unstated)
    formats = [
        found or _detected(table, name, order, settings.time_format)
        for (table, name), found in zip(columns, stated, strict=True)
    ]
    usual = next(filter(None, formats), None)
    rows = max(table.sample.height for table, _ in columns)
    settled = []
    for (table, name), found in zip(columns, formats, strict=True):
        found = found or (usual if is_stray(table.sample.height, rows) else None)
        if found is None:
            _refuse_named_zone(table, name)
            raise InputError(
                f"Column {quoted(name)} does not hold times that can be read.",
                "Name another with --time, or give their spelling, "
                f"{_spellings(table.sample[name])}.",
                table.name,
            )
        settled.append(found.from_1904() if table.format.dates_from_1904 else found)
    return settled


def _refuse_named_zone(table: Table, name: str) -> None:
    """As Trino, Java and Unix `date` write it. One abbreviation can stand for several zones."""
    cells = table.sample[name].drop_nulls().head(_CELLS_TRIED)
    zone = cells.dtype == pl.String and re.search(_ZONE_NAME, str(cells.first()))
    for codes in (each.format(zone[1]) for each in _WITH_A_ZONE) if zone else ():
        if mostly(
            times.parse_times(cells, times.fixed_format(codes, None, False))["micros"].is_not_null()
        ):
            source = (
                f" --source-timezone={zone[1]}"
                if zone and "/" in zone[1]
                else ", and --source-timezone"
            )
            raise InputError(
                f"The times in column {quoted(name)} name their zone, which is not read from them.",
                f'Set --time-format="{codes}"{source}.',
                table.name,
            )


def _spellings(values: pl.Series) -> str:
    """Those that fit, the one first that puts the records closest together."""
    spans: dict[tuple[int, ...], tuple[int, int, str]] = {}
    gaps = [gap for gap in _GAPS if gap in str(values.drop_nulls().first())]
    for codes in (date + gap + clock for date in _DATES for gap in gaps for clock in _CLOCKS):
        micros = times.parse_times(
            values.head(_CELLS_TRIED), times.fixed_format(codes, None, False)
        )["micros"]
        if mostly(micros.is_between(*_PLAUSIBLE)):
            spans.setdefault(
                tuple(micros), (np.ptp(micros.drop_nulls().to_numpy()), len(spans), codes)
            )
    fitting = [f'--time-format="{codes}"' for *_, codes in sorted(spans.values())]
    return (
        "which may be " + " or ".join(fitting[:3])
        if fitting
        else 'as in --time-format="%d%m%Y %H%M"'
    )


def _detected(
    table: Table, name: str, order: DateOrder | None, stated: str | None
) -> times.TimeFormat | None:
    found = times.detect_time_format(table.sample[name], order)
    if found and stated in TIME_UNITS and found.name in TIME_UNITS.values():
        raise InputError(
            f"The numbers in column {quoted(name)} look like {found.name}, not {stated}.",
            "Correct --time-format, or leave it out.",
            table.name,
        )
    return found


def _date_order(columns: Columns) -> DateOrder | None:
    counts = [short_dates(table.sample[name]).len() for table, name in columns]
    short = [column for column, count in zip(columns, counts, strict=True) if count]
    if not short:
        return None
    try:
        return find_date_order(_samples(short), short[0][0].name, _whole(short))
    except InputError:
        heights = [table.sample.height for table, _ in columns]
        if sum(counts) == 1 < sum(heights) or all(map(is_stray, counts, heights)):
            return None  # those rows are unreadable, and the others need no order
        raise


def clock_digits(columns: Columns) -> int:
    """Whether bare clock times are HH, HHMM or HHMMSS; 0 if none but stray ones are bare."""
    _refuse_counts_from_midnight(columns)
    votes = _clock_votes([_samples(columns)])
    bare = votes.total() - votes[_WITH_COLONS]
    if is_stray(bare, votes.total()) and votes[_WITH_COLONS]:
        return _WITH_COLONS
    # Leading zeros may be lost, so short values in the first rows rule nothing out.
    if not is_decisive(votes[6], bare):
        votes = _clock_votes(_whole(columns))
        bare = votes.total() - votes[_WITH_COLONS]
    for digits in (6, 4):
        if is_decisive(votes[digits], bare):
            return digits
        if votes[digits] > DECISIVE_SHARE * bare or not is_stray(votes[digits], bare):
            table, name = columns[0]
            raise InputError(
                f"A few clock times in column {quoted(name)} are {_CLOCK_NAMES[digits]}, and most "
                f"could be {_CLOCK_NAMES[digits - 2]}.",
                f"Set --clock-digits={digits} or --clock-digits={digits - 2}.",
                table.name,
            )
    return 2


def _refuse_counts_from_midnight(columns: Columns) -> None:
    """As a clock, 47700 would be 4:77:00; and 13.5 would be half past, or ten to."""
    table, name = columns[0]
    text = as_text(_samples(columns)).drop_nulls()
    numbers = to_measures(text).filter(~text.str.contains(r"^\d\d?\.[0-5]\d$")).drop_nulls()
    numbers = numbers.filter(numbers.is_between(0, _UNITS[-1][1]))
    unit = next(unit for unit, most in _UNITS if is_stray(int((numbers > most).sum()), text.len()))
    is_no_clock = (numbers % 1 != 0) | (numbers % 100 >= 60) | (numbers % 10_000 >= 6000)
    is_named = re.search("(?i)(sec|min).*(day|midnight)", name)
    if is_decisive(int(is_no_clock.sum()), text.len()) or (is_named and numbers.len()):
        raise InputError(
            f"The numbers in column {quoted(name)} are not HHMM or HHMMSS, and seem to count "
            f"{unit} since midnight.",
            f"If so, set --clock-unit={unit}. Otherwise name the clock times with --clock.",
            table.name,
        )


def _clock_votes(parts: Iterable[pl.Series]) -> Counter[int]:
    """How many rows need each number of digits. Zero, and what is no clock time, need none."""
    votes: Counter[int] = Counter()
    for part in parts:
        values, rows = part.alias("value").value_counts()
        undecided = as_text(values) != "0"
        for digits in (_WITH_COLONS, *_CLOCK_NAMES):
            read = undecided & times.parse_clock(values, digits).is_not_null()
            votes[digits] += int(rows.filter(read).sum())
            undecided &= ~read
    return votes


def _samples(columns: Columns) -> pl.Series:
    return pl.concat(_comparable(table.sample[name]) for table, name in columns)


def _whole(columns: Columns) -> Iterator[pl.Series]:
    for table, name in columns:
        for piece in table.pieces([name]):
            yield _comparable(piece().frame[name])


def _comparable(values: pl.Series) -> pl.Series:
    if values.dtype in (pl.Time, pl.Duration):
        return pl.repeat("0:00", values.len(), eager=True)
    return pl.Series(dtype=pl.String) if values.dtype.is_nested() else values.cast(pl.String)
