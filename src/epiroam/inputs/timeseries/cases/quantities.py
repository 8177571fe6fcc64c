"""Tells counts from rates and shares, for the commands that take all three.

Only counts add up over days and strata, and only they are found to be running totals.
"""

import re
from dataclasses import replace

import polars as pl

from epiroam.core.errors import InputError, quoted
from epiroam.core.results import Messages
from epiroam.inputs.parsing import numbers, vocabulary
from epiroam.inputs.parsing.bulk import mostly
from epiroam.inputs.parsing.vocabulary import Words, words_of
from epiroam.inputs.settings import QuantitySettings, SeriesSettings, ValuesAre
from epiroam.inputs.tables.loading import LoadedTable
from epiroam.inputs.timeseries.cases.kinds import Trend
from epiroam.inputs.timeseries.cases.reading import Reading
from epiroam.inputs.timeseries.dates.periods import with_steps
from epiroam.inputs.timeseries.panel import WHOLE, series_keys

UPPER_BOUNDS: dict[ValuesAre, int] = {"proportions": 1, "percentages": 100}
_PERCENT = Words("percent pct perc porcent pourcent prozent persen процент")
_SHARE = Words(
    "share. proportion prop fraction anteil positivity positividad доля 割合 陽性率 阳性率"
)
_PER_PEOPLE = r"\b(per|por|pour|pro|je) (\d|capita|million|thousand|hundred)|\b100 ?(k|000)\b"
_COUNTED = vocabulary.CASES | vocabulary.DEATHS | Words(
    "count. counts. admissions hospitalizations hospitalisations patients visits infections"
)  # fmt: skip
# All are assumed.
_NEAR_A_BOUND = 0.5
"""Below this part of a bound, forecasts seldom reach it, so it matters little if it is one."""
_CROWDED = 0.75
"""Values that are mostly above this part of 100, and never pass it, may be held by it."""
_LONGEST_RISE = 26


def without_percent_signs(
    loaded: LoadedTable, settings: SeriesSettings
) -> tuple[LoadedTable, list[str]]:
    """Makes numbers of the likes of "12.5%", and names the columns that had them."""
    if not isinstance(settings, QuantitySettings):
        return loaded, []
    signed = [
        cells.name
        for cells in loaded.frame.select(pl.col(pl.String))
        if (count := cells.str.ends_with("%").sum())
        and 2 * count > (~numbers.is_missing(cells)).sum()
    ]
    bare = loaded.frame.with_columns(pl.col(signed).str.strip_chars_end("% \u00a0\u202f"))
    return replace(loaded, frame=bare) if signed else loaded, signed


def with_named_quantity(reading: Reading, signed: list[str]) -> Reading:
    """What the flag, the signs or the name say, before any value is read."""
    settings = reading.settings
    if not isinstance(settings, QuantitySettings):
        return reading
    if settings.values_are:
        return replace(reading, values_are=settings.values_are)
    if set(signed) & {*reading.count_columns, *reading.layout.date_headers}:
        return replace(reading.given(values_are="percentages"), values_are="percentages")
    return replace(reading, values_are=_named(_name(reading)) or "counts")


def with_quantity(cells: pl.DataFrame, reading: Reading, messages: Messages) -> Reading:
    """Settles it by the values of `cells`, which have `group, date, value`."""
    if not isinstance(reading.settings, QuantitySettings):
        return reading
    cells = cells.drop_nulls("value")
    if reading.settings.values_are is None and not cells.is_empty():
        reading = replace(reading, values_are=_found(cells, reading, messages))
    if reading.values_are == "counts":
        return reading
    _refuse_impossible_values(cells, reading)
    if reading.values_are != "rates" and reading.settings.counts_are not in (None, "new"):
        raise InputError(
            f"{_called(reading)} holds {reading.values_are}, which are no running total.",
            "Leave out --counts-are, or set --values-are=rates.",
            reading.loaded.name,
        )
    if reading.settings.columns_are == "parts":
        messages.warn(
            f"{reading.loaded.name}: {reading.values_are} were added up, as asked. That is right "
            "only if all are of the same people."
        )
    is_called_cumulative = vocabulary.CUMULATIVE.occur_in(_name(reading))
    if reading.settings.counts_are or (is_called_cumulative and reading.values_are == "rates"):
        return reading
    return reading.given(counts_are="new")


def _name(reading: Reading) -> str:
    return " ".join(filter(None, (reading.measure, reading.count_column)))


def _called(reading: Reading) -> str:
    return quoted(reading.measure or reading.count_column or "the table")


def _named(name: str) -> ValuesAre | None:
    """A share of either scale is given as "proportions"."""
    words = words_of(name)
    text = " ".join(words)
    if "%" in name or _PERCENT.occur_in(name) or re.search(r"\bper (cent|100)\b(?! ?[0k])", text):
        return "percentages"
    # "Per" alone may be per week or per district, and "TX" is also Texas.
    is_rate = vocabulary.RATE.occur_in(" ".join(w for w in words if w not in ("per", "tx")))
    if re.search(_PER_PEOPLE, text):
        return "rates"
    if _SHARE.occur_in(name) or (is_rate and "positiv" in text):
        return "proportions"
    return "rates" if is_rate else None


def _found(cells: pl.DataFrame, reading: Reading, messages: Messages) -> ValuesAre:
    values = cells["value"]
    if reading.values_are in UPPER_BOUNDS:
        return _scale_of_shares(values, reading, messages)
    if reading.values_are == "rates":
        return "rates"
    if not 2 * (values % 1 != 0).sum() > (values != 0).sum():
        return "counts"
    name = _name(reading)
    is_total = reading.settings.counts_are not in (None, "new")
    is_total |= vocabulary.CUMULATIVE.occur_in(name)
    if "incid" in name.casefold():
        return "rates"
    if reading.published_kind or is_total or (values < 0).any():
        return "counts"
    if _COUNTED.occur_in(name) and (values > 1).any():
        messages.note(
            f"{reading.loaded.name}: {_called(reading)} has fractions, but by its name was taken "
            "as counts. If they are rates, set --values-are=rates."
        )
        return "counts"
    return _of_unnamed_fractions(cells, reading, messages)


def _scale_of_shares(values: pl.Series, reading: Reading, messages: Messages) -> ValuesAre:
    where = reading.loaded.name
    if (values > 100).any():
        messages.warn(f"{where}: {_called(reading)} passes 100, so it was taken as rates.")
        return "rates"
    if (values > 1).any():
        return "percentages"
    if reading.values_are == "percentages":
        if (values > _NEAR_A_BOUND).any():
            doubt = "is called per cent, but never passes 1"
            raise _unclear(reading, doubt, "percentages", "proportions")
        messages.warn(
            f"{where}: {_called(reading)} was taken as per cent by its name, though it stays below "
            "1. If 1 means all, set --values-are=proportions."
        )
    return reading.values_are


def _of_unnamed_fractions(cells: pl.DataFrame, reading: Reading, messages: Messages) -> ValuesAre:
    values = cells["value"]
    where = reading.loaded.name
    if (values <= 1).all():
        say = messages.warn if (values > _NEAR_A_BOUND).any() else messages.note
        say(
            f"{where}: {_called(reading)} stays within 0 and 1, and was taken as proportions. If "
            "it can pass 1, set --values-are=rates."
        )
        return "proportions"
    keys = series_keys(cells)
    steps = with_steps(cells.unique([*keys, "date"], keep="first").sort(*keys, "date"), keys, where)
    if mostly(steps["gap"].drop_nulls() < 7) and reading.settings.rolling_days in (None, 1):
        doubt = "has daily fractions, which add up to weeks if they are counts, and not otherwise"
        raise _unclear(reading, doubt, "counts", "rates", "percentages")
    trend = Trend(steps["rise"])
    rises_long = steps["date"].n_unique() > _LONGEST_RISE and trend.climbs and trend.gained
    if rises_long and reading.settings.counts_are is None:
        raise InputError(
            f"{_called(reading)} hardly ever falls, and may be rates or a running total.",
            "Set --values-are=rates or --counts-are=cumulative.",
            where,
        )
    if (values <= 100).all() and mostly(values > 100 * _CROWDED):
        raise _unclear(reading, "comes near 100, but never passes it", "percentages", "rates")
    messages.note(
        f"{where}: {_called(reading)} has fractions, and was taken as rates. If it is not, set "
        "--values-are=counts or --values-are=percentages."
    )
    return "rates"


def _unclear(reading: Reading, doubt: str, *readings: ValuesAre) -> InputError:
    flags = " or ".join(f"--values-are={each}" for each in readings)
    return InputError(f"{_called(reading)} {doubt}.", f"Set {flags}.", reading.loaded.name)


def _refuse_impossible_values(cells: pl.DataFrame, reading: Reading) -> None:
    upper = UPPER_BOUNDS.get(reading.values_are)
    wrong = cells.filter(~pl.col("value").is_between(0, upper or float("inf")))
    if wrong.height:
        cell = wrong.row(0, named=True)
        whose = "" if cell["group"] == WHOLE else f" for {quoted(cell['group'])}"
        bounds = f"lie within 0 and {upper}" if upper else "are never negative"
        raise InputError(
            f"{_called(reading)} is {cell['value']:g}{whose} on {cell['date']}, but "
            f"{reading.values_are} {bounds}.",
            "Correct it, empty the cell if it is unknown, or set --values-are to what they are.",
            reading.loaded.where(cell["row"]),
        )
