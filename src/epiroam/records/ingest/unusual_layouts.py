"""Records without a header, and layouts that are not read: what to tell their owner."""

import polars as pl

from epiroam.core.errors import InputError, quoted
from epiroam.core.results import Messages
from epiroam.inputs.parsing import times
from epiroam.inputs.parsing.bulk import is_stray, mostly
from epiroam.inputs.parsing.columns import ColumnSpec
from epiroam.inputs.parsing.numbers import to_measures
from epiroam.records.settings import RecordSettings

_USUAL_ORDER = {"user": "1", "time": "2", "lat": "3", "lon": "4"}
_ROWS_TRIED = 200
_GRIDS = {
    "H3 hexagons": ("h3.*|hex(agon)?(id)?", "^8[0-9a-f]{11}(fff|[0-9a-f]{2}f)$"),
    "geohashes": ("geohash.*", ""),
    "quadkeys": ("quadkey.*", ""),
    "S2 cells": ("s2(token|id)?", ""),
}
_DAY_NUMBER = ColumnSpec("", "", ("d|day|day(index|number|no|id)",))
SLOT = ColumnSpec("", "", ("t|(time)?(slot|bin|step)(index|id)?|timeindex",))
_MOST_SLOTS = 10_000


def by_position(
    sample: pl.DataFrame,
    settings: RecordSettings,
    with_towers: bool,
    where: str,
    messages: Messages,
) -> RecordSettings:
    """The options for a table without a header, whose `sample` shows what each column holds."""
    sample = sample.head(_ROWS_TRIED)
    guess = _guessed_positions(sample, settings, with_towers)
    fits = not with_towers and sample.width >= len(_USUAL_ORDER)
    fits = fits and _holds_times(sample.to_series(1), settings)
    fits = fits and all(_has_fractions(sample.to_series(j)) for j in (2, 3))
    if fits and guess.get("lon") == "3" and settings.lat is None:
        settings, fits = settings.model_copy(update={"time": None}), False
    return without_header(settings, with_towers, where, messages, fits=fits, guess=guess)


def without_header(
    settings: RecordSettings,
    with_towers: bool,
    where: str,
    messages: Messages,
    *,
    fits: bool,
    guess: dict[str, str] | None = None,
) -> RecordSettings:
    """The one common layout that has no header: id, time, latitude, longitude, as in Gowalla."""
    given = settings.model_dump(include=set(_USUAL_ORDER), exclude_none=True)
    usual = len(given) < len(_USUAL_ORDER) and given.items() <= _USUAL_ORDER.items()
    if fits and usual and settings.cell is None and not with_towers:
        messages.warn(
            "Records without a header were read as subscriber, time, latitude, longitude. If that "
            "is wrong, give their positions with --user, --time, --lat and --lon."
        )
        return settings.model_copy(update=_USUAL_ORDER)
    if "time" not in given:
        example = {"user": "1", "time": "2", "cell": "3"} if with_towers else _USUAL_ORDER
        flags = " ".join(f"--{key}={value}" for key, value in (guess or example).items())
        raise InputError(
            "The records have no header row.",
            f"Give the columns by position, as in {flags}.",
            where,
        )
    return settings


def _guessed_positions(
    sample: pl.DataFrame, settings: RecordSettings, with_towers: bool
) -> dict[str, str]:
    """Empty if the content does not tell. Only a latitude cannot exceed 90."""
    columns = {str(k): c for k, c in enumerate(sample, 1) if c.count() and not c.dtype.is_nested()}
    timed = [k for k, column in columns.items() if _holds_times(column, settings)]
    # Ids can pass for epoch or spreadsheet numbers, so the time is the one that varies most.
    timed.sort(key=lambda k: (not times.has_colons(columns[k]), -columns[k].n_unique()))
    clocks = [
        k
        for k, c in columns.items()
        if k not in timed and mostly(times.parse_clock(c, 0).is_not_null())
    ]
    when = dict(zip(("time", "clock"), timed[:1] + clocks, strict=False))
    rest = [k for k in columns if k not in when.values()]
    degrees = [k for k in rest if _has_fractions(columns[k])][:2]
    ids = [k for k in rest if k not in degrees]
    if not timed or len(ids) < 1 + with_towers or (len(degrees) < 2 and not with_towers):
        return {}
    if with_towers:
        return {"user": ids[0], **when, "cell": ids[-1]}
    axes = ("lon", "lat") if mostly(to_measures(columns[degrees[0]]).abs() > 90) else ("lat", "lon")
    return {"user": ids[0], **when, **dict(zip(axes, degrees, strict=True))}


def _holds_times(values: pl.Series, settings: RecordSettings) -> bool:
    return times.detect_time_format(values, settings.date_order, settings.time_format) is not None


def _has_fractions(values: pl.Series) -> bool:
    return not is_stray(int((to_measures(values) % 1 != 0).sum()), values.len())


def gives_cells(sample: pl.DataFrame, settings: RecordSettings) -> bool:
    """For a table without a header, when nothing says whether a tower table goes with it."""
    sample = sample.head(_ROWS_TRIED)
    return not (settings.lat or _guessed_positions(sample, settings, with_towers=False))


def refuse_grid_cells(sample: pl.DataFrame, where: str) -> None:
    for grid, (names, spelling) in _GRIDS.items():
        found = ColumnSpec("", "", (names,)).candidates(sample.columns)
        texts = sample.select(pl.selectors.string()).get_columns() if spelling else []
        found += [column.name for column in texts if mostly(column.str.contains(spelling))]
        if found:
            raise InputError(
                f"The places in column {quoted(found[0])} are {grid}, which are not decoded.",
                'Save their centres in a table with "cell", "lat" and "lon", give it with '
                f"--towers, and set --cell={quoted(found[0])}.",
                where,
            )


def refuse_time_slots(sample: pl.DataFrame, where: str) -> None:
    for name in SLOT.candidates(sample.columns):
        slots = to_measures(sample[name])
        if mostly((slots % 1 == 0) & slots.is_between(0, _MOST_SLOTS)):
            days = "".join(
                f" of the day in {quoted(n)}" for n in _DAY_NUMBER.candidates(sample.columns)[:1]
            )
            raise InputError(
                f"Column {quoted(name)} numbers time slots{days}, as gridded data such as "
                "YJMob100K do. The file does not say when they were.",
                'Add a column "time" with the date and time of each slot. If places are squares '
                'of a grid, save their centres with "x", "y", "lat" and "lon" as --towers, and set '
                '--cell="x+y".',
                where,
            )
